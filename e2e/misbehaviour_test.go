package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/lab"
)

// These tests are of routers and hosts that misbehave. Each runs unsplit too, which shows that it expects the right thing.

// splitOrNot runs a test with each of the given flags, and with the proxy off.
func splitOrNot(t *testing.T, link string, test func(t *testing.T, r *rig), variants ...string) {
	cases := map[string]string{}
	for _, flags := range append(variants, "--proxy off", "--proxy lan") {
		cases[flags] = link + " " + flags
	}
	sideBySide(t, cases, func(t *testing.T, flags string) {
		r := newRig(t).start(flags)
		test(t, r)
		if s := r.status().Proxy; (s.FlowsTotal == 0) != (s.Side == "off") || s.ResetTotal != 0 {
			t.Errorf("%+v", s)
		}
	})
}

func tcpInfo(t testing.TB, conn *net.TCPConn) (info *unix.TCPInfo) {
	t.Helper()
	onDescriptor(t, conn, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
		return err
	})
	return info
}

// awaitAcknowledged returns once the writer's TCP has nothing left to send, or to send again.
func awaitAcknowledged(conn *net.TCPConn) error {
	raw, err := conn.SyscallConn()
	for began, left := time.Now(), 1; err == nil && left > 0; time.Sleep(2 * time.Millisecond) {
		err = errors.Join(raw.Control(func(fd uintptr) { left, err = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) }), err)
		if time.Since(began) > patience {
			return errors.New("the data was never acknowledged")
		}
	}
	return err
}

// transfer sends some bytes on an open connection, which stays open.
func transfer(t testing.TB, from, to net.Conn, size int) {
	t.Helper()
	data, got := noise(uint64(size), size), make([]byte, size)
	go func() { _, _ = from.Write(data) }() // the reader finds any failure
	if n, err := io.ReadFull(to, got); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("%d of %d bytes arrived, or wrong ones: %v", n, size, err)
	}
}

// One connection is sending all the while. The other's only write is made in the silence, and its host then has no more to say.
func TestANextHopReturnsWithAnotherEthernetAddress(t *testing.T) {
	t.Parallel()
	for name, moves := range map[string]func(*rig) lab.Host{"far": func(r *rig) lab.Host { return r.Server }, "near": func(r *rig) lab.Host { return r.Client }} {
		t.Run(name, func(t *testing.T) {
			splitOrNot(t, "--rate 4mbit --delay 10ms --buffer 20p", func(t *testing.T, r *rig) {
				for _, h := range r.ports() {
					run(t, h.Namespace, "ip neigh flush nud permanent dev eth0")
					r.sysctl(h, "ipv4.conf.eth0.arp_notify", "1")
					r.sysctl(h, "ipv6.conf.eth0.ndisc_notify", "1")
				}
				busy := r.send(r.Client, r.Server, 0, 1e6)
				client, server := r.connect(r.Client, r.Server, r.Server.IPv6)
				eventually(t, "the upload runs", func() bool { return busy.received.Load() > 1e5 })
				r.drop(moves(r), "meta l4proto tcp")
				write(t, client, []byte("in the silence"))
				time.Sleep(1500 * time.Millisecond)
				run(t, moves(r).Namespace, "ip link set eth0 address %v", strangerB)
				r.stopDropping(moves(r))
				check(t, server.SetReadDeadline(time.Now().Add(patience/4)))
				_, err := io.ReadFull(server, make([]byte, len("in the silence")))
				check(t, err)
				eventually(t, "the upload ends", func() bool { return busy.received.Load() == 1e6 })
			}, "--proxy both")
		})
	}
}

func TestAPathDropsLongPacketsWithoutAWord(t *testing.T) {
	t.Parallel()
	for _, longest := range []int{1420, 700} {
		t.Run(fmt.Sprint(longest), func(t *testing.T) {
			splitOrNot(t, quickLink, func(t *testing.T, r *rig) {
				r.sysctl(r.Client, "ipv4.tcp_mtu_probing", "1")
				dropped := r.drop(r.Server, fmt.Sprint("meta length > ", longest))
				client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
				transfer(t, client, server, 1e6)
				if dropped() == 0 {
					t.Error("no packet was too long")
				}
			}, "--split-after 64kB")
		})
	}
}

// The host has found the path's MTU by ICMP before the split, and no further error gets through.
func TestALegKeepsToTheSizeThatItsHostHasFound(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink + "--split-after 200kB")
	inside := r.route(r.Client, r.Server, 0).host
	client, server := r.connect(r.Client, inside, inside.IPv4)
	transfer(t, client, server, 1e5)
	tooLong := r.drop(r.Server, "meta length > 1280")
	transfer(t, client, server, 1e6)
	if s := r.status().Proxy; tooLong() != 0 || s.Flows != 1 {
		t.Errorf("%d packets were too long: %+v", tooLong(), s)
	}
}

func TestHostsThatNeverAskForECNSendNone(t *testing.T) {
	splitOrNot(t, quickLink, func(t *testing.T, r *rig) {
		var counts []func() int
		for _, h := range r.ports() {
			r.sysctl(h, "ipv4.tcp_ecn", "2")
			counts = append(counts, r.drop(h, "tcp flags & (ecn | cwr) != 0", "ip ecn != not-ect", "ip6 ecn != not-ect"))
		}
		for _, address := range []netip.Addr{r.Server.IPv4, r.Server.IPv6} {
			client, server := r.connect(r.Client, r.Server, address)
			exchange(t, client, server, 3e5)
		}
		if n := counts[0]() + counts[1](); n != 0 {
			t.Errorf("%d packets had ECN", n)
		}
	}, "--proxy both", "--proxy both --cc bbr")
}

func TestHostsThatAskForECNGetMarksInPlaceOfLosses(t *testing.T) {
	splitOrNot(t, "--rate 10mbit --delay 5ms --buffer 1000p --queue codel:ecn=on", func(t *testing.T, r *rig) {
		r.hush().sysctl(r.Client, "ipv4.tcp_ecn", "1")
		r.sysctl(r.Server, "ipv4.tcp_ecn", "2")
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		transfer(t, client, server, 3e6)
		// A sender that ignored the marks would fill the buffer, which takes over a second.
		if s := r.status().Up; s.PacketsMarked == 0 || s.Drops.AQM != 0 || s.QueueDelay.MaxSeconds > 0.8 {
			t.Errorf("%+v", s)
		}
	}, "--proxy both --cc cubic", "--split-after 64kB")
}

func TestHandshakesThatNeverCompleteReachNoApplication(t *testing.T) {
	splitOrNot(t, quickLink, func(t *testing.T, r *rig) {
		listener := r.listenAt(r.Client, netip.AddrPortFrom(r.Client.IPv4, 80))
		answers := r.drop(r.Server, "tcp dport 2000-2019")
		for port := 2000; port < 2020; port++ {
			r.knock(port, netip.AddrPortFrom(r.Client.IPv4, 80), r.Server)
		}
		eventually(t, "each has been answered", func() bool { return answers() >= 20 })
		caller, err := r.dial(r.Server, net.Dialer{}, listener.Addr().String())
		check(t, err)
		first := r.accept(listener)
		if first.RemoteAddr().String() != caller.LocalAddr().String() {
			t.Fatalf("%v was accepted", first.RemoteAddr())
		}
		exchange(t, caller, first, 100)
	}, "--proxy both")
}

// knock sends one SYN, and gives up.
func (r *rig) knock(fromPort int, to netip.AddrPort, from lab.Host) {
	impatient := net.Dialer{LocalAddr: &net.TCPAddr{Port: fromPort}, Deadline: time.Now().Add(50 * time.Millisecond)}
	if _, err := r.dial(from, impatient, to.String()); !timedOut(err) {
		r.t.Fatalf("a knock was answered: %v", err)
	}
}

func TestEachKnockArrivesOnce(t *testing.T) {
	splitOrNot(t, quickLink, func(t *testing.T, r *rig) {
		knocks := r.drop(r.Server, "tcp dport 7000-7002")
		for port := range uint16(3) {
			r.knock(0, netip.AddrPortFrom(r.Server.IPv4, 7000+port), r.Client)
		}
		time.Sleep(6 * time.Second) // until the proxy has forgotten them
		r.carriesTCPAndUDP(r.Server.IPv4)
		if knocks() != 3 {
			t.Errorf("%d packets arrived", knocks())
		}
	}, "--proxy both")
}

func TestTheHandshakeCrossesUntouched(t *testing.T) {
	splitOrNot(t, quickLink, func(t *testing.T, r *rig) {
		var sent, arrived []func() [][]byte
		for from, to := range map[*lab.Host]lab.Host{&r.Client: r.Server, &r.Server: r.Client} {
			const filter = "tcp[tcpflags]&tcp-syn!=0"
			run(t, from.Namespace, "ethtool -K eth0 tx off")
			sent, arrived = append(sent, r.captureWay(*from, "out", 1, filter)), append(arrived, r.capture(to, 1, filter))
		}
		r.carriesTCPAndUDP(r.Server.IPv4)
		for i := range sent {
			if a, b := sent[i]()[0], arrived[i]()[0]; !bytes.Equal(a, b) {
				t.Errorf("%x arrived as %x", a, b)
			}
		}
	}, "--proxy both")
}

func TestFastOpenSavesItsRoundTrip(t *testing.T) {
	splitOrNot(t, quickLink, func(t *testing.T, r *rig) {
		const synDataAcknowledged = 32 // TCPI_OPT_SYN_DATA
		r.sysctl(r.Client, "ipv4.tcp_fastopen", "1")
		r.sysctl(r.Server, "ipv4.tcp_fastopen", "1026")
		listener := r.listen(r.Server, r.Server.IPv4)
		for i := range 3 {
			client, err := r.dial(r.Client, net.Dialer{Control: withOption(unix.SOL_TCP, unix.TCP_FASTOPEN_CONNECT, 1)}, listener.Addr().String())
			check(t, err)
			write(t, client, []byte("request"))
			server := r.accept(listener)
			transfer(t, server, client, 1e5)
			_, err = io.ReadFull(server, make([]byte, len("request")))
			check(t, err)
			if saved := tcpInfo(t, client).Options&synDataAcknowledged != 0; saved != (i > 0) {
				t.Errorf("connection %d: data in the SYN was accepted: %v", i, saved)
			}
			exchange(t, client, server, 1e5)
		}
	}, "--proxy both")
}

func TestWhatWasAcknowledgedArrivesBeforeAReset(t *testing.T) {
	splitOrNot(t, "--rate 64kbit --delay 10ms --buffer 10p", func(t *testing.T, r *rig) {
		var all sync.WaitGroup
		for size, idle := range map[int]time.Duration{200e3: 2 * time.Second, 20e3: 0} {
			client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
			data := noise(7, size)
			all.Go(func() {
				_, err := client.Write(data)
				if err = errors.Join(err, awaitAcknowledged(client)); err != nil {
					t.Error(err)
				}
				time.Sleep(idle)
				abort(client)
			})
			all.Go(func() {
				// The reset can be lost in the link.
				err := server.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: time.Second, Count: 60})
				got, end := io.ReadAll(server)
				if wantError(t, end, syscall.ECONNRESET); err != nil || !bytes.Equal(got, data) {
					t.Errorf("%d of %d bytes arrived: %v", len(got), size, err)
				}
			})
		}
		all.Wait()
	})
}

// What is acknowledged and not yet in flight is how much later a byte behind a bulk upload comes.
func TestTheRelayHoldsAShortTimeOfData(t *testing.T) {
	sideBySide(t, map[string]float64{"9.6 kbit": 9600, "256 kbit": 256e3, "1 Mbit": 1e6, "20 Mbit": 20e6}, func(t *testing.T, rate float64) {
		const flows, segment = 2, 1448
		r := newRig(t).hush().start(fmt.Sprintf("--rate %.0fbit --delay 10ms --buffer 5p", rate))
		for range flows {
			r.upload(0)
		}
		// The handshake has promised the first window, and at the least rate that is 12 s of data.
		bound := int(rate/8*0.5) + flows*3*segment
		if rate < 1e5 {
			bound += flows * 10 * segment
		}
		time.Sleep(3 * time.Second)
		for range 20 {
			if unsent := r.unsent(); unsent > bound {
				t.Fatalf("%d bytes wait, and %d would be half a second", unsent, bound)
			}
			time.Sleep(100 * time.Millisecond)
		}
		if s := r.status().Proxy; s.Flows != flows || s.MemoryBytes == 0 {
			t.Errorf("%+v", s)
		}
	})
}

func TestAReaderThatStallsHoldsUpOnlyItsOwnDirection(t *testing.T) {
	const clients, rounds = 12, 10
	r := newRig(t).hush().start("--rate 1gbit --delay 500us --buffer 1000p")
	for _, h := range r.ports() {
		r.sysctl(h, "ipv4.tcp_rmem", "4096 131072 1000000000")
	}
	for range rounds {
		var all sync.WaitGroup
		for range clients {
			client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
			go func() {
				for i, data, err := 0, make([]byte, 65000), error(nil); err == nil; i++ { // until it is closed
					_, err = client.Write(data[:map[bool]int{true: 65000, false: 1448}[i%20 == 0]])
				}
			}()
			time.AfterFunc(1800*time.Millisecond, func() { _, _ = server.Write(make([]byte, 3e6)) }) // the reader finds any failure
			all.Go(func() {
				_ = client.SetReadDeadline(time.Now().Add(patience / 4))
				if n, err := io.ReadFull(client, make([]byte, 3e6)); err != nil {
					t.Errorf("%d bytes arrived, and then: %v", n, err)
				}
				abort(client)
			})
		}
		all.Wait()
	}
	if s := r.status().Proxy; s.FlowsTotal != clients*rounds {
		t.Errorf("%+v", s)
	}
}

func TestALegSendsNoOptionThatItsHostsLack(t *testing.T) {
	splitOrNot(t, quickLink, func(t *testing.T, r *rig) {
		for _, option := range []string{"tcp_timestamps", "tcp_sack", "tcp_window_scaling"} {
			r.sysctl(r.Server, "ipv4."+option, "0")
		}
		for address, full := range map[netip.Addr]int{r.Server.IPv4: 1460, r.Server.IPv6: 1440} {
			client, server := r.connect(r.Client, r.Server, address)
			captured := r.capture(r.Server, 50, "tcp and greater 200")
			transfer(t, client, server, 2e5)
			longest := 0
			for _, f := range captured() {
				tcp := gopacket.NewPacket(f, layers.LayerTypeEthernet, gopacket.Default).TransportLayer().(*layers.TCP)
				if longest = max(longest, len(tcp.Payload)); len(tcp.Options) > 0 {
					t.Fatalf("a segment has %v", tcp.Options)
				}
			}
			if longest != full {
				t.Errorf("the longest segment to %v has %d bytes", address, longest)
			}
		}
	})
}

// The machine's table of neighbours has room for 1024.
func TestManyRemoteAddressesNeedNoNeighbours(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink)
	r.ip(r.Server, "route add local 198.51.100.0/24 dev lo")
	r.ip(r.Client, "route add 198.51.100.0/24 via %v", r.Server.IPv4)
	listener := r.listenAt(r.Server, netip.MustParseAddrPort("0.0.0.0:80"))
	for last := 1; last <= 20; last++ {
		client, err := r.dial(r.Client, net.Dialer{}, fmt.Sprintf("198.51.100.%d:80", last))
		check(t, err)
		transfer(t, client, r.accept(listener), 100)
	}
	if known := run(t, r.gateway.namespaces()[0], "ip -4 neigh show nud all"); bytes.Contains([]byte(known), []byte("198.51.100.")) || r.status().Proxy.Flows != 20 {
		t.Error(known)
	}
}
