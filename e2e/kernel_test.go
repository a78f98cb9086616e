package e2e

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/cc"
)

// make test-kernels runs the tests in this file in a guest that has only shaperd and busybox.

func kernelIsAtLeast(t testing.TB, major, minor int) bool {
	var name unix.Utsname
	check(t, unix.Uname(&name))
	var is [2]int
	_, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &is[0], &is[1])
	check(t, err)
	return is[0] > major || is[0] == major && is[1] >= minor
}

const gentleLink = "--rate 10mbit --delay 5ms --buffer 10p "

func TestOnAnyKernelEachControllerWorksOrSaysWhyNot(t *testing.T) {
	kernels := []string{"reno", "cubic", "bbr"}
	for i, name := range append(kernels, cc.Names()...) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			if i >= len(kernels) && !kernelIsAtLeast(t, 6, 4) {
				refused(t, r.launch(gentleLink+"--cc "+name), 1, "load the controller "+name, "Linux 6.4", "--cc cubic", "--proxy off")
				return
			}
			b := r.start(gentleLink + "--loss 1% --seed 1 --cc " + name).upload(80)
			eventually(t, "data and losses have crossed", func() bool { return b.received.Load() > 3e5 && r.flow(b).Retransmissions > 0 })
			if got := r.flow(b).Controller; got != name {
				t.Errorf("the flow runs %s", got)
			}
		})
	}
}

func TestOnAnyKernelTheEmulatorAndTheWireWork(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(gentleLink + "--proxy off --on-failure pass")
	client, server := r.connect(r.Client, r.Server, r.Server.IPv6)
	r.freeze(syscall.SIGKILL)
	time.Sleep(100 * time.Millisecond)
	halfClose(t, client, server)
	client, server = r.start(gentleLink+"--proxy off --keep-wire").connect(r.Client, r.Server, r.Server.IPv4)
	exchange(t, client, server, 1e5)
	r.stop()
	if got := r.detach("").succeed(); got != "Released lan, wan.\n" || !r.isDark() {
		t.Error(got)
	}
}

func TestOnAnyKernelJumboFramesWorkOrTheLimitIsNamed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	if r.setMTU(9000); !kernelIsAtLeast(t, 6, 6) {
		refused(t, r.launch(gentleLink+"--proxy off --log-level error"), 1, "MTU 9000", "limit of 3806")
		return
	}
	client, server := r.start(gentleLink+"--cc reno").connect(r.Client, r.Server, r.Server.IPv4)
	if exchange(t, client, server, 3e5); r.status().Up.BytesOut/r.status().Up.PacketsOut < 2000 {
		t.Errorf("%+v", r.status().Up)
	}
}
