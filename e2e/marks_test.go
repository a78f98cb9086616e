package e2e

import (
	"encoding/binary"
	"net"
	"net/netip"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/lab"
)

func eachProxy(t *testing.T, test func(t *testing.T, r *rig, proxies uint64)) {
	for mode, proxies := range map[string]uint64{"lan": 1, "wan": 1, "both": 2} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			test(t, newRig(t).start(quickLink+"--proxy "+mode), proxies)
		})
	}
}

func TestTagsAndPrioritiesAreKeptAndVLANsDoNotCollide(t *testing.T) {
	eachProxy(t, func(t *testing.T, r *rig, proxies uint64) {
		networks := []*rig{r.vlan([]uint16{0xa007}, []uint16{0x3007}), r.vlan([]uint16{0x2007, 0x6008}, []uint16{0x0007, 0xc008}), r}
		for _, server := range []netip.Addr{r.Server.IPv4, r.Server.IPv6} {
			var clients, servers []*net.TCPConn
			for _, port := range []int{0, 4000 + server.BitLen()} { // ports of their own, and then the same in each network
				for i, n := range networks {
					listener := n.listenAt(n.Server, netip.AddrPortFrom(server, uint16(max(port, 100+i))))
					client, err := n.dial(n.Client, net.Dialer{LocalAddr: &net.TCPAddr{Port: port}}, listener.Addr().String())
					check(t, err)
					clients, servers = append(clients, client), append(servers, n.accept(listener))
				}
			}
			for i := range clients {
				write(t, clients[i], noise(uint64(i), 5000))
				write(t, servers[i], noise(uint64(10+i), 5000))
			}
			for i := range clients {
				check(t, clients[i].CloseWrite())
				wantStream(t, servers[i], noise(uint64(i), 5000))
				check(t, servers[i].Close())
				wantStream(t, clients[i], noise(uint64(10+i), 5000))
			}
		}
		if s := r.status().Proxy; s.FlowsTotal != 2*4*proxies || s.Bypassed["other_vlan"] != 2*2*proxies || s.BypassedTotal != 2*2*proxies {
			t.Errorf("%+v", s)
		}
	})
}

func TestDSCPAndTTLAreKeptAsTheyChange(t *testing.T) {
	eachProxy(t, func(t *testing.T, r *rig, proxies uint64) {
		for _, address := range []netip.Addr{r.Server.IPv4, r.Server.IPv6} {
			client, server := r.connect(r.Client, r.Server, address)
			for to, from := range map[*lab.Host]*net.TCPConn{&r.Server: client, &r.Client: server} {
				for _, want := range [][2]int{{46 << 2, 255}, {8 << 2, 3}} {
					level, options := unix.SOL_IP, [2]int{unix.IP_TOS, unix.IP_TTL}
					if address.Is6() {
						level, options = unix.SOL_IPV6, [2]int{unix.IPV6_TCLASS, unix.IPV6_UNICAST_HOPS}
					}
					for i, option := range options {
						onDescriptor(t, from, func(fd int) error { return unix.SetsockoptInt(fd, level, option, want[i]) })
					}
					captured := r.capture(*to, 1, "tcp and greater 500")
					write(t, from, make([]byte, 500))
					var got [2]int
					switch ip := gopacket.NewPacket(captured()[0], layers.LayerTypeEthernet, gopacket.Default).NetworkLayer().(type) {
					case *layers.IPv4:
						got = [2]int{int(ip.TOS &^ 3), int(ip.TTL)}
					case *layers.IPv6:
						got = [2]int{int(ip.TrafficClass &^ 3), int(ip.HopLimit)}
					}
					if got != want {
						t.Errorf("from %v: the class and hop limit %v arrive as %v", from.LocalAddr(), want, got)
					}
				}
			}
		}
		if s := r.status().Proxy; s.Flows != 2*proxies {
			t.Errorf("%+v", s)
		}
	})
}

func TestAFlowLabelIsKept(t *testing.T) {
	eachProxy(t, func(t *testing.T, r *rig, _ uint64) {
		client, server := r.connect(r.Client, r.Server, r.Server.IPv6)
		const filter = "tcp and greater 500"
		sent, arrived := r.captureWay(r.Client, "out", 1, filter), r.capture(r.Server, 1, filter)
		transfer(t, client, server, 500)
		label := func(f []byte) uint32 { return binary.BigEndian.Uint32(f[14:]) & 0xfffff }
		if want, got := label(sent()[0]), label(arrived()[0]); got != want || want == 0 {
			t.Errorf("%#x arrives as %#x", want, got)
		}
	})
}
