package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"

	"github.com/shaperd/shaperd/internal/namespace"
)

// The tests here look for what drivers do wrong. They run on veth too.

func TestPingsOfEverySizeCross(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 1gbit --buffer 100p")
	var socket net.PacketConn
	check(t, namespace.Do(r.Client.Namespace, func() (err error) { socket, err = net.ListenPacket("ip4:icmp", ""); return err }))
	r.closeLater(socket)
	answer := make([]byte, 2000)
	for size := range 1500 - 28 + 1 {
		ping, err := (&icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{Seq: size, Data: noise(uint64(size), size)}}).Marshal(nil)
		check(t, err)
		_, err = socket.WriteTo(ping, &net.IPAddr{IP: r.Server.IPv4.AsSlice()})
		check(t, err)
		check(t, socket.SetDeadline(time.Now().Add(patience/4)))
		if n, _, err := socket.ReadFrom(answer); err != nil || !bytes.Equal(answer[4:n], ping[4:]) {
			t.Fatalf("a ping of %d bytes came back as %d: %v", size, n-8, err)
		}
	}
}

// load sends datagrams up, until the returned function is called or a minute is over.
func (r *rig) load(perMillisecond int) (stop func()) {
	ctx, cancel := context.WithTimeout(r.t.Context(), time.Minute)
	var running sync.WaitGroup
	sender, _ := r.udp(r.Server.IPv4)
	running.Go(func() {
		for payload := make([]byte, 18); ctx.Err() == nil; time.Sleep(time.Millisecond) {
			for range perMillisecond {
				_, _ = sender.Write(payload) // it is meant to be lost
			}
		}
	})
	return func() { cancel(); running.Wait() }
}

// quiet waits until no frame is on its way to either host.
func (r *rig) quiet() {
	eventually(r.t, "the wire is quiet", func() bool {
		_, up := r.receiving(r.Server, 100*time.Millisecond)
		_, down := r.receiving(r.Client, 100*time.Millisecond)
		return up+down == 0
	})
}

func TestTheWireTakesOverUnderLoad(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush()
			if r.guest != nil {
				spawn(t, r.Gateway, "ethtool -L lan combined 8").wait() // for short rings, where the driver allows it
			}
			stop := r.start(failOpen).load(40)
			eventually(t, "the load crosses", func() bool { return r.status().Up.PacketsOut > 200 })
			r.freeze(signal)
			time.Sleep(100 * time.Millisecond)
			stop()
			r.quiet()
			r.passesUnchanged(r.everyFrame(1500))
			if !r.isLit() {
				t.Error("the wire is dark")
			}
			if signal == syscall.SIGSTOP {
				r.gateway.signal(syscall.SIGCONT)
				t.Logf("%+v", r.status().LAN)
			}
		})
	}
}

const speak = `ping -c 1 -W 1 192.0.2.77 & ping -c 1 -W 1 -b 192.0.2.255 & ping -c 1 -W 1 -6 ff02::1%lan & wait`

func TestTheMachineSendsNothingOfItsOwn(t *testing.T) {
	for _, flags := range []string{"", "--xdp generic"} {
		if flags != "" && guestFor(t) != nil {
			continue
		}
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start(failOpen + flags)
			run(t, r.Gateway, "sh -e %s", r.write("address", `echo 0 >/proc/sys/net/ipv6/conf/lan/disable_ipv6
				ip address add 192.0.2.9/24 dev lan; ip address add fe80::9/64 dev lan nodad`))
			heard := func() uint64 {
				client, _ := r.counters(r.Client)
				server, _ := r.counters(r.Server)
				return client.RxPackets + server.RxPackets
			}
			speaks := func() bool {
				before := heard()
				run(t, r.Gateway, "sh %s", r.write("speak", speak))
				return heard() != before
			}
			if speaks() || strings.Contains(r.gateway.stderr.String(), "attached anew") {
				t.Error("it does while the gateway runs\n", &r.gateway.stderr)
			}
			if r.gateway.signal(syscall.SIGKILL).wait(); speaks() || !r.isLit() {
				t.Error("it does while the kernel forwards, or that has stopped")
			}
			r.detach("").succeed()
			eventually(t, "the port is the machine's again", speaks)
		})
	}
}

func TestNoStaleFrameLeavesWhenTheCarrierReturns(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start(quickLink + "--proxy off")
	sender, receiver := r.udp(r.Server.IPv4)
	check(t, receiver.SetReadBuffer(1<<20))
	r.setWANCable(false)
	sendNumbered(t, sender, 100, time.Millisecond) // the first come before the gateway knows
	r.awaitWAN("down")
	r.settled(100)
	time.Sleep(time.Second)
	for { // those that were in time
		_ = receiver.SetDeadline(time.Now().Add(10 * time.Millisecond))
		if _, err := receiver.Read(make([]byte, 1)); err != nil {
			break
		}
	}
	r.setWANCable(true)
	r.awaitWAN("up")
	r.ping("-c 1 -w 20 -i 0.1")
	check(t, receiver.SetDeadline(time.Now().Add(patience/4)))
	_, err := sender.Write(binary.BigEndian.AppendUint32(nil, 256))
	if check(t, err); readNumbers(t, receiver, 1)[0] != 256 || r.status().WAN.Drops.Unsent == 0 {
		t.Errorf("a stale frame came first, or none is counted: %+v", r.status().WAN)
	}
}

// The client's MTU is above the port's. Each of its frames must arrive whole or not at all.
func TestFramesThatAreTooLongAreCounted(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	if r.guest != nil && r.guest.lan == igb {
		r.setMTU(2000) // above 1500 the card takes any length, and spreads it over buffers
	}
	r.start(quickLink + "--proxy off")
	if r.guest == nil { // a veth's sender sees its own drops
		check(t, setMTU(r.Gateway, "lan", 9000))
	}
	check(t, setMTU(r.Client.Namespace, "eth0", 9000))
	long, last := ethernet(0x88b5, noise(1, 8000)), ethernet(0x88b5, noise(2, 100))
	captured := r.capture(r.Server, 1, "")
	r.sendRaw(r.Client, append(slices.Repeat([][]byte{long}, 5), last, last)...)
	for _, got := range captured() {
		if bytes.Equal(got, long) {
			return
		}
		if !bytes.Equal(got, last) {
			t.Fatalf("a piece of %d bytes has crossed", len(got))
		}
	}
	eventually(t, "the loss is reported", func() bool {
		s := r.status()
		return s.LAN.Drops.TooLong+s.LAN.Errors+s.WAN.Drops.Unsent+s.WAN.Errors >= 5 && s.Behind != ""
	})
}

// A macvlan does not say how many queues it has, and its frames keep the queue of the veth below.
func TestQueuesThatADriverDoesNotReportAreServed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	run(t, r.Gateway, "ip link delete lan")
	r.replug("lan", "numrxqueues 4 numtxqueues 4")
	run(t, r.Server.Namespace, "ip neigh flush nud permanent dev eth0")
	run(t, r.Client.Namespace, "ethtool -K eth0 tso off gso off")
	run(t, r.Gateway, "ethtool -K lan gro on")
	run(t, r.Gateway, "ip link set lan up")
	run(t, r.Gateway, "ip link add lan2 numrxqueues 4 link lan type macvlan mode passthru")
	r.start(quickLink + "--lan lan2 --proxy off").spreadsOverQueues()
	if s := r.status().LAN; s.Queues != 4 {
		t.Errorf("%+v", s)
	}
}

// spreadsOverQueues sends a datagram in each of many flows.
func (r *rig) spreadsOverQueues() {
	for range 32 {
		if !r.isLit() {
			r.t.Fatalf("a flow is lost: %+v", r.status().LAN)
		}
	}
}

func TestEveryQueueOfACardIsServed(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start(quickLink)
	r.spreadsOverQueues()
	if spawn(t, r.Gateway, "ethtool -L lan combined 8").wait() == 0 { // most drivers refuse
		eventually(t, "the queues are bound anew", func() bool { s := r.status().LAN; return s.Queues == 8 && s.State == "up" })
		r.spreadsOverQueues()
	}
}

func TestCheckPrintsCommandsThatMendThePort(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	run(t, r.Gateway, "tc qdisc add dev lan ingress")
	want := []string{"tc qdisc del"}
	if r.guest != nil {
		for _, spoil := range []string{"-L lan combined 8", "-G lan rx 128", "-C lan rx-usecs 3", "-A lan autoneg off rx on tx on"} {
			if spawn(t, r.Gateway, "ethtool %s", spoil).wait() == 0 && (spoil[1] != 'C' || r.guest.lan != vmxnet3) {
				want = append(want, "ethtool "+spoil[:6])
			}
		}
	}
	commands := r.cures(r.Gateway)
	for _, start := range want {
		if !slices.ContainsFunc(commands, func(command string) bool { return strings.HasPrefix(command, start) }) {
			t.Errorf("%s is missing from %q", start, commands)
		}
	}
	t.Logf("%q", commands)
	run(t, r.Gateway, "sh -e %s", r.write("cures", strings.Join(commands, "\n")))
	if left := r.cures(r.Gateway); left != nil {
		t.Errorf("after %q it still says %q", commands, left)
	}
}

// cures returns the commands that check prints.
func (r *rig) cures(ns *os.File) (commands []string) {
	for line := range strings.Lines(run(r.t, ns, "%s check --config /dev/null --lan lan --wan wan --rate 1mbit --proxy off", shaperd)) {
		if _, command, found := strings.Cut(line, "run: "); found {
			commands = append(commands, strings.TrimSpace(command))
		}
	}
	return commands
}

// vmxnet3 forgets its XDP program in a reset.
func TestShapingOutlastsAResetOfThePort(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start(failOpen)
	before, _ := r.counters(r.Server)
	run(t, r.Gateway, "ip link set lan down")
	run(t, r.Gateway, "ip link set lan up")
	eventually(t, "frames cross the link again", func() bool { r.crosses(time.Second); return r.status().Up.PacketsOut > 0 })
	arrived, _ := r.counters(r.Server)
	eventually(t, "all that has arrived is counted", func() bool {
		up := r.status().Up
		return up.PacketsOut+up.PacketsUnshaped == arrived.RxPackets-before.RxPackets
	})
}

// The guest's console is read at its end.
func TestStartsAndStopsLeaveTheKernelWhole(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	before := r.snapshot()
	for range 3 {
		r.start(quickLink).spreadsOverQueues()
		r.stop()
		r.unchanged(before)
	}
	r.remove("lan")()
}
