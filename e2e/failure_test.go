package e2e

import (
	"encoding/binary"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"github.com/shaperd/shaperd/internal/namespace"
)

const failOpen = quickLink + "--on-failure pass "

// crosses reports whether one datagram, sent now, gets to the server and back.
func (r *rig) crosses(wait time.Duration) bool {
	r.t.Helper()
	sender, receiver := r.udp(r.Server.IPv4)
	_, err := sender.Write([]byte("?"))
	check(r.t, err)
	check(r.t, receiver.SetDeadline(time.Now().Add(wait)))
	_, from, err := receiver.ReadFrom(make([]byte, 1))
	if err != nil {
		return false
	}
	_, err = receiver.WriteTo([]byte("!"), from)
	check(r.t, err)
	check(r.t, sender.SetDeadline(time.Now().Add(wait)))
	_, err = sender.Read(make([]byte, 1))
	return err == nil
}

func (r *rig) isLit() bool  { return r.crosses(10 * time.Second) }
func (r *rig) isDark() bool { return !r.crosses(300 * time.Millisecond) }

// freeze stops the gateway where it is, as a hang would.
func (r *rig) freeze(signal syscall.Signal) {
	r.t.Cleanup(func() { _ = r.gateway.send(syscall.SIGCONT) })
	r.gateway.signal(signal)
	eventually(r.t, "the signal has acted", func() bool { return !r.gateway.runs() })
}

func (r *rig) detach(flags string) *process {
	return spawn(r.t, r.Gateway, "%s detach --config /dev/null %s", r.binary, flags)
}

func TestTheWireOutlivesTheGateway(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		for _, policy := range []string{"pass", "block"} {
			t.Run(signal.String()+" "+policy, func(t *testing.T) {
				t.Parallel()
				r := newRig(t).hush()
				run(t, r.Gateway, "ethtool -K lan gro on")
				run(t, r.Gateway, "ip link set wan down")
				before := r.snapshot()
				r.start(quickLink + "--on-failure " + policy).freeze(signal)
				time.Sleep(100 * time.Millisecond)
				if policy == "block" && !r.isDark() || policy == "pass" && !r.isLit() {
					t.Fatal("the wire does not " + policy)
				}
				if signal == syscall.SIGSTOP {
					refused(t, r.detach(""), 1, "another gateway is running")
					r.gateway.signal(syscall.SIGCONT)
					if s := r.status(); (s.Up.PacketsUnshaped == 1 && s.Down.PacketsUnshaped == 1) != (policy == "pass") {
						t.Errorf("%d and %d frames passed unshaped", s.Up.PacketsUnshaped, s.Down.PacketsUnshaped)
					}
				} else {
					r.start(quickLink).gateway.await("took the port over")
				}
				if r.carriesTCPAndUDP(r.Server.IPv4); r.status().Proxy.FlowsTotal != 1 {
					t.Errorf("the gateway is not back: %+v", r.status())
				}
				r.stop()
				if signal == syscall.SIGKILL && policy == "pass" {
					if !r.isLit() {
						t.Error("a wire that was found forwarding is left dark")
					}
					r.detach("").succeed()
				}
				r.unchanged(before)
			})
		}
	}
}

func TestDetachReleasesWhatACrashLeft(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	run(t, r.Gateway, "ethtool -K lan gro on")
	run(t, r.Gateway, "tc qdisc add dev wan ingress")
	run(t, r.Gateway, "ip link add third type veth peer fourth")
	before := r.snapshot()
	for _, flags := range []string{"", "--lan lan --wan wan", r.file("lan: wan\nwan: lan\nrate: 1mbit\n")} {
		r.start(failOpen).gateway.signal(syscall.SIGKILL).wait()
		check(t, os.Remove(r.socket))
		left := r.snapshot()
		if flags == "" {
			refused(t, r.launch("--rtt 10ms --wan third"), 1, `joined to "wan"`, "shaperd detach")
			refused(t, r.detach("--lan eth8 --wan eth9"), 2, `"eth8"`, "choose")
			refused(t, spawn(t, r.Gateway, "setpriv --bounding-set -net_admin %s detach --config /dev/null", shaperd), 1, "CAP_NET_ADMIN")
			r.unchanged(left)
		}
		if got := r.detach(flags).succeed(); got != "Released lan, wan.\n" || !r.isDark() {
			t.Errorf("detach %s: %s", flags, got)
		}
		r.unchanged(before)
	}
	if got := r.detach("").succeed(); !strings.Contains(got, "No gateway") {
		t.Error(got)
	}
}

func TestAPortThatHasLostItsRecordIsStillKnown(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for range 2 {
		r.start(failOpen).carriesTCPAndUDP(r.Server.IPv4)
		r.gateway.signal(syscall.SIGKILL).wait()
		run(t, r.Gateway, "tc qdisc del dev wan clsact")
	}
	if got := r.detach("").succeed(); got != "Released lan, wan.\n" || strings.Contains(r.snapshot(), "prog/xdp") {
		t.Error(got, r.snapshot())
	}
}

func TestAnotherProgramsXDPIsLeftAlone(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "firewall", Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 2), asm.Return()}})
	check(t, err)
	r.closeLater(program)
	check(t, namespace.Do(r.Gateway, func() error {
		return netlink.LinkSetXdpFd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "wan"}}, program.FD())
	}))
	before := r.snapshot()
	refused(t, r.launch(quickLink), 1, "already has an XDP program", "xdp off")
	r.detach("").succeed()
	r.unchanged(before)
}

// A numbered is a stream of datagrams, one each millisecond.
type numbered struct {
	sent     []time.Time
	arrivals map[uint32]time.Time
	stop     func()
}

func (r *rig) numbered() *numbered {
	sender, receiver := r.udp(r.Server.IPv4)
	onDescriptor(r.t, receiver, func(fd int) error {
		return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUFFORCE, 16<<20)
	})
	n := &numbered{arrivals: map[uint32]time.Time{}}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			at := time.Now()
			if _, err := sender.Write(binary.BigEndian.AppendUint32(nil, uint32(len(n.sent)))); err != nil {
				return
			}
			n.sent = append(n.sent, at)
			time.Sleep(time.Millisecond)
		}
	})
	running.Go(func() {
		for number := make([]byte, 4); ; n.arrivals[binary.BigEndian.Uint32(number)] = time.Now() {
			if _, err := receiver.Read(number); err != nil {
				return
			}
		}
	})
	n.stop = func() {
		_ = sender.Close()
		_ = receiver.SetDeadline(time.Now().Add(time.Second))
		running.Wait()
	}
	return n
}

func TestARestartThatKeepsTheWireLosesNoFrame(t *testing.T) {
	t.Parallel()
	const flags = "--rate 100mbit --delay 20ms --keep-wire "
	r := newRig(t).hush().start(flags + "--on-failure pass")
	stream := r.numbered()
	for _, policy := range []string{"block", "pass", "pass"} {
		time.Sleep(100 * time.Millisecond)
		r.stop()
		r.start(flags + "--on-failure " + policy)
	}
	stream.stop()
	lost, most := len(stream.sent)-len(stream.arrivals), 0
	if s := r.status(); s.LAN.ZeroCopy || s.WAN.ZeroCopy {
		// The driver restarts a queue whenever a socket comes or goes, and empties it.
		most = len(stream.sent) / 20
		t.Logf("zero-copy has lost %d of %d in three restarts", lost, len(stream.sent))
	}
	if len(stream.sent) < 100 || lost > most {
		t.Errorf("%d of %d datagrams arrived", len(stream.arrivals), len(stream.sent))
	}
}

func TestAHangDelaysAStreamAndNoMore(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(failOpen + "--proxy both")
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	var done sync.WaitGroup
	done.Go(func() {
		time.Sleep(100 * time.Millisecond)
		r.gateway.signal(syscall.SIGSTOP)
		time.Sleep(time.Second)
		r.gateway.signal(syscall.SIGCONT)
	})
	exchangeAtOnce(t, client, server, 20e6)
	done.Wait()
	r.gateway.await("frames passed unshaped")
}

func TestAHangEndsNoConnectionThatIsOpeningOrClosing(t *testing.T) {
	hang := func(r *rig, meanwhile func()) {
		r.freeze(syscall.SIGSTOP)
		meanwhile()
		time.Sleep(200 * time.Millisecond)
		r.gateway.signal(syscall.SIGCONT)
	}
	for name, test := range map[string]func(*testing.T, *rig){
		"the last ACK of the handshake is in the link": func(t *testing.T, r *rig) {
			listener := r.listen(r.Server, r.Server.IPv6)
			client, err := r.dial(r.Client, net.Dialer{}, listener.Addr().String())
			check(t, err)
			hang(r, func() { time.Sleep(100 * time.Millisecond); write(t, client, []byte("!")) })
			check(t, client.CloseWrite())
			wantStream(t, r.accept(listener), []byte("!"))
		},
		"the SYN waits, and its repeat passes": func(t *testing.T, r *rig) {
			var client, server *net.TCPConn
			hang(r, func() { client, server = r.connect(r.Client, r.Server, r.Server.IPv4) })
			time.Sleep(time.Second)
			halfClose(t, client, server)
		},
		"the server has long gone": func(t *testing.T, r *rig) {
			r.sysctl(r.Server, "ipv4.tcp_fin_timeout", "1")
			listener := r.listen(r.Server, r.Server.IPv4)
			client, err := r.dial(r.Client, net.Dialer{Control: withOption(syscall.SOL_SOCKET, syscall.SO_RCVBUF, 10e3)}, listener.Addr().String())
			check(t, err)
			server, data := r.accept(listener), noise(1, 60e3)
			write(t, server, data)
			check(t, server.Close())
			time.Sleep(3 * time.Second)
			hang(r, func() {
				time.Sleep(100 * time.Millisecond)
				n, err := client.Read(make([]byte, len(data))) // sends a window update
				check(t, err)
				data = data[n:]
			})
			wantStream(t, client, data)
		},
	} {
		for _, mode := range []string{"lan", "both"} {
			t.Run(name+" "+mode, func(t *testing.T) { t.Parallel(); test(t, newRig(t).start(failOpen+"--delay 100ms --proxy "+mode)) })
		}
	}
}

// BenchmarkFailover measures the longest silence in a datagram a millisecond.
func BenchmarkFailover(b *testing.B) {
	for name, signal := range map[string]syscall.Signal{"ms-kill": syscall.SIGKILL, "ms-hang": syscall.SIGSTOP} {
		var longest time.Duration
		for range 20 {
			r := newRig(b).hush().start(failOpen)
			stream := r.numbered()
			time.Sleep(100 * time.Millisecond)
			r.freeze(signal)
			time.Sleep(300 * time.Millisecond)
			stream.stop()
			last := stream.arrivals[0]
			for n := range uint32(len(stream.sent)) {
				if at, ok := stream.arrivals[n]; ok {
					longest, last = max(longest, at.Sub(last)), at
				}
			}
			_ = r.gateway.send(syscall.SIGKILL) // it may be dead already
		}
		b.ReportMetric(longest.Seconds()*1e3, name)
	}
}
