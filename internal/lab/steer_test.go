package lab

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/testenv"
)

func TestCPUsAreWrittenAsTheKernelReadsThem(t *testing.T) {
	for want, cpus := range map[string][]int{"1": {0}, "d": {0, 2, 3}, "1,0,80000000": {31, 64}} {
		if got := cpuMask(cpus); got != want {
			t.Errorf("%v gives %s, want %s", cpus, got, want)
		}
	}
}

func TestEveryPortOfEveryHostReceivesWhereItIsTold(t *testing.T) {
	testenv.NeedRoot(t)
	c, err := NewChain(ChainOptions{Gaps: 2})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	if err := c.ReceiveOn([]int{0}); err != nil {
		t.Fatal(err)
	}
	for node, ports := range []int{1, 2, 1} {
		read := exec.CommandContext(t.Context(), "nsenter", "--net=/proc/self/fd/3", "unshare", "--mount", "sh", "-c",
			"mount -t sysfs sysfs /sys && cat /sys/class/net/[bf]*/queues/rx-0/rps_cpus")
		read.ExtraFiles = []*os.File{c.Nodes[node].Namespace}
		out, err := read.CombinedOutput()
		masks := strings.Fields(strings.ReplaceAll(string(out), ",", ""))
		if err != nil || len(masks) != ports {
			t.Fatalf("host %d: %s, %v", node, out, err)
		}
		for _, mask := range masks {
			if cpus, _ := strconv.ParseUint(mask, 16, 64); cpus != 1 {
				t.Errorf("host %d receives on %s", node, mask)
			}
		}
	}
}
