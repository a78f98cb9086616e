package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func (r *rig) awaitWAN(state string) {
	r.t.Helper()
	eventually(r.t, "the wan port is "+state, func() bool { return r.status().WAN.State == state })
}

// staysCalm sends frames at a port that cannot take them, and checks that this sets no loop spinning.
func (r *rig) staysCalm() {
	r.t.Helper()
	r.sendRaw(r.Client, slices.Repeat([][]byte{ethernet(0x88b5, nil)}, 20)...)
	most := 0.2
	if r.guest != nil {
		most = 0.6 // under emulation an idle gateway takes a tenth or more, and one that spins all
	}
	if load := r.gateway.load(func() { time.Sleep(500 * time.Millisecond) }); load > most {
		r.t.Errorf("the gateway uses %.0f%% of a core", 100*load)
	}
}

func TestAPortIsDownAtTheStartAndFlaps(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	r.setWANCable(false)
	r.start(failOpen).awaitWAN("down")
	r.staysCalm()
	r.setWANCable(true)
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	for range 2 {
		run(t, r.Gateway, "ip link set wan down")
		r.awaitWAN("down")
		r.staysCalm()
		run(t, r.Gateway, "ip link set wan up")
		r.awaitWAN("up")
	}
	if exchange(t, client, server, 2e6); r.status().Up.Drops.Overload < 3*20 {
		t.Errorf("the frames for a port that was down are not counted: %+v", r.status().Up)
	}
}

func TestAPortVanishesAndReturns(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 200mbit --delay 2ms --buffer 200p --on-failure pass")
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	began := r.status().Process
	returns := 10 // more often than the memory could stand, were each return to lose a ring's worth
	if r.guest != nil && !r.status().WAN.ZeroCopy {
		returns = 2 // its rings are used as a veth's are
	}
	for range returns {
		restore := r.remove("wan")
		r.awaitWAN("gone")
		restore()
		r.awaitWAN("up")
	}
	r.carriesTCPAndUDP(r.Server.IPv4)

	elsewhere := spawn(t, r.Gateway, "unshare --net sh %s", r.write("elsewhere", "echo there; exec sleep 200")).await("there").pid()
	run(t, r.Gateway, "ip link set wan netns %d", elsewhere)
	r.awaitWAN("gone")
	r.staysCalm()
	run(t, r.Gateway, "nsenter --target %d --net ip link set wan netns %d", elsewhere, r.gateway.pid())
	r.awaitWAN("up")
	exchange(t, client, server, 2e6)
	eventually(t, "no descriptor is left over", func() bool { return r.status().Process.Descriptors <= began.Descriptors })

	r.freeze(syscall.SIGKILL)
	if time.Sleep(100 * time.Millisecond); !r.isLit() {
		t.Error("the kernel does not forward to the port that returned")
	}
}

func TestAPortThatCannotBeBoundAgainLeavesTheWireUp(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start(failOpen + "--proxy off")
	address := fmt.Sprint("address ", r.port(r.Server).HardwareAddr)
	var limit unix.Rlimit
	pid := r.gateway.cmd.Process.Pid
	check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, nil, &limit))
	check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(r.status().Process.Descriptors + 20), Max: limit.Max}, nil))
	run(t, r.Gateway, "ip link delete wan")
	r.replug("wan", address+" numrxqueues 64 numtxqueues 64") // too many for its descriptors
	r.gateway.await("cannot be used")
	if r.awaitWAN("failed"); !r.isLit() {
		t.Error("the wire is dark")
	}
	eventually(t, "what the kernel passes is counted", func() bool { return r.status().Up.PacketsUnshaped > 0 })
	if said := r.tell("status").succeed(); !strings.Contains(said, "ONLY THE KERNEL FORWARDS") {
		t.Error(said)
	}
	if said := r.gateway.stderr.String(); !strings.Contains(said, "fewer than its 64 queues with ethtool -L") {
		t.Error(said)
	}
	check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, &limit, nil))
	r.awaitWAN("up")
}

func TestTheMTUChanges(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	largest := 9000
	if r.guest != nil && r.guest.lan == igb && r.guest.xdp != "generic" {
		largest = 3000 // and its driver lets no MTU rise above 1500 while it has an XDP program
		r.setMTU(largest)
	}
	if r.guest != nil && r.guest.lan == vmxnet3 {
		largest = 3000 // after a later change QEMU's card calls longer frames damaged, under a bridge too
	}
	r.start(quickLink + "--proxy both")
	for _, mtu := range []int{largest, 1300, 576, 1500} {
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		r.setMTU(mtu)
		eventually(t, "the MTU is known", func() bool { s := r.status(); return s.LAN.MTU == mtu && s.WAN.MTU == mtu })
		r.awaitUp()
		exchange(t, client, server, 1e6)
		captured := r.capture(r.Server, 1, fmt.Sprintf("tcp and greater %d", mtu+14))
		r.carriesTCPAndUDP(r.Server.IPv4)
		captured()
	}
	for _, h := range r.ports() { // which they lost with IPv6 itself
		run(t, h.Namespace, "ip address add %v/64 dev eth0 nodad", h.IPv6)
	}
	if r.carriesTCPAndUDP(r.Server.IPv6); r.status().Proxy.FlowsTotal != 2*9 {
		t.Errorf("%+v", r.status().Proxy)
	}
	if r.guest == nil { // most cards take no such MTU
		r.setMTU(12000)
		r.gateway.await("above the limit")
	}
}

func TestJumboFramesMeetEveryImpairment(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	mtu := 9000
	if r.guest != nil {
		mtu = r.guest.mtu
	}
	r.setMTU(mtu)
	r.start("--rate 500mbit --delay 1ms --buffer 40p --duplicate 2% --corrupt 1% --loss 1% --proxy both --cc cubic --pcap " + r.write("capture", ""))
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	exchange(t, client, server, 20e6)
	if s := r.status().Up; s.BytesOut/s.PacketsOut < uint64(mtu/3) || s.PacketsDuplicated == 0 || s.PacketsCorrupted == 0 || s.Drops.Overload != 0 {
		t.Errorf("%+v", s)
	}
}
