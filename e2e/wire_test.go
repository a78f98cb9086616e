package e2e

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/internal/lab"
)

func noise(seed uint64, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

func TestAnyFramePassesUnchanged(t *testing.T) {
	for _, proxy := range []string{"off", "both"} {
		t.Run("proxy "+proxy, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start("--rate 1gbit --delay 1ms --buffer 1000p --proxy " + proxy)
			data := r.segment(layers.TCP{SrcPort: 1000, DstPort: 2000, ACK: true}, "of a flow older than the gateway")
			wrongChecksum := slices.Clone(data)
			wrongChecksum[len(data)-1]++
			sent := [][]byte{
				ethernet(0x88b5, nil),
				ethernet(0x88b5, noise(1, 1500)),
				ethernet(0x88b5, noise(2, 1500), 100),
				ethernet(0x88b5, noise(3, 100), 0xa064, 200),
				ethernet(46, noise(4, 46)), // 802.3, with a length for a type
				append([]byte{1, 0x80, 0xc2, 0, 0, 0x0e}, ethernet(0x88cc, noise(5, 50))[6:]...), // LLDP, which a bridge keeps
				ethernet(0x0800, data),
				ethernet(0x0800, data, 7),
				ethernet(0x0800, wrongChecksum),
				ethernet(0x0800, data[:30]),
				ethernet(0x0800, append(slices.Clone(data), 1, 2, 3)),
				ethernet(0x0800, r.segment(layers.TCP{SrcPort: 1000, DstPort: 2001, SYN: true}, "data in a SYN")),
			}
			for i := range 200 {
				sent = append(sent, ethernet([]uint16{0x0800, 0x86dd, 0x0806}[i%3], noise(uint64(i), 1+7*i)))
			}
			for _, way := range [][2]lab.Host{{r.Client, r.Server}, {r.Server, r.Client}} {
				captured := r.capture(way[1], len(sent), "")
				r.sendRaw(way[0], sent...)
				for i, got := range captured() {
					if !bytes.Equal(got, sent[i]) {
						t.Fatalf("frame %d to %v\nsent %x\n got %x", i, way[1].IPv4, sent[i], got)
					}
				}
			}
			if s := r.status(); s.Up.PacketsOut != uint64(len(sent)) || s.Down.PacketsOut != uint64(len(sent)) {
				t.Errorf("sent %d frames each way, and status counts %d and %d", len(sent), s.Up.PacketsOut, s.Down.PacketsOut)
			}
		})
	}
}

// exchange sends a different stream each way, and ends both.
func exchange(t testing.TB, a, b *net.TCPConn, size int) {
	t.Helper()
	streams := [2][]byte{noise(1, size), noise(2, size)}
	ends := [2]*net.TCPConn{a, b}
	for i, end := range ends {
		go func() { _, _ = end.Write(streams[i]); _ = end.CloseWrite() }() // the reader finds any failure
	}
	for i, end := range ends {
		got, err := io.ReadAll(end)
		if check(t, err); !bytes.Equal(got, streams[1-i]) {
			t.Fatalf("a stream of %d bytes arrived as %d other ones", size, len(got))
		}
	}
}

// carriesTCPAndUDP depends on right checksums, for the hosts drop any others.
func (r *rig) carriesTCPAndUDP(server netip.Addr) {
	r.t.Helper()
	client, accepted := r.connect(r.Client, r.Server, server)
	exchange(r.t, client, accepted, 2e6)
	sender, receiver := r.udp(server)
	for _, size := range []int{0, 1, 999, 5000} { // the last one in fragments
		_, err := sender.Write(noise(9, size))
		check(r.t, err)
		got := make([]byte, 6000)
		n, err := receiver.Read(got)
		if check(r.t, err); !bytes.Equal(got[:n], noise(9, size)) {
			r.t.Fatalf("a datagram of %d bytes arrived as %d other ones", size, n)
		}
	}
}

func TestVethsAtTheirDefaultOffloads(t *testing.T) {
	t.Parallel()
	r := newRig(t).start("--rate 1gbit --buffer 1000p --proxy off")
	if s := r.status(); s.LAN.XDP != "native" || s.LAN.ZeroCopy || !strings.Contains(r.gateway.stdout.String(), "native XDP, copy mode") {
		t.Errorf("a veth has native XDP and no zero-copy, but: %+v\n%s", s.LAN, &r.gateway.stdout)
	}
	if features := run(t, r.Client.Namespace, "ethtool -k eth0"); !strings.Contains(features, "tx-checksumming: on") {
		t.Fatal("the client finishes its own checksums, so this test shows nothing")
	}
	for _, h := range [2]lab.Host{r.Client, r.Server} { // so that ARP and NDP must cross too
		run(t, h.Namespace, "ip neigh flush nud permanent dev eth0")
	}
	r.carriesTCPAndUDP(r.Server.IPv4)
	r.carriesTCPAndUDP(r.Server.IPv6)

	for i, h := range [2]lab.Host{r.Client, r.Server} {
		run(t, h.Namespace, "ip link add tunnel up type vxlan id 5 dstport 4789 dev eth0 remote 192.0.2.%d", 2-i)
		run(t, h.Namespace, "ip address add 198.51.100.%d/24 dev tunnel", 1+i)
	}
	r.carriesTCPAndUDP(netip.MustParseAddr("198.51.100.2"))
}

func TestEveryQueueIsServed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for port, h := range map[string]lab.Host{"lan": r.Client, "wan": r.Server} {
		const queues = "numrxqueues 4 numtxqueues 4"
		run(t, r.Gateway, "ip link delete %s", port)
		run(t, r.Gateway, "ip link add %s %s type veth peer eth0 %s netns %s", port, queues, queues, pathOf(h.Namespace))
		run(t, h.Namespace, "ip address add %v/24 dev eth0", h.IPv4)
		run(t, h.Namespace, "ip link set eth0 up")
	}
	if r.start("--rate 1gbit --buffer 1000p"); r.status().LAN.Queues != 4 {
		t.Fatalf("4 queues, but: %+v", r.status().LAN)
	}
	for range 64 { // flows are hashed over the queues
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		exchange(t, client, server, 5000)
	}
	if counters := run(t, r.Gateway, "ethtool -S lan"); strings.Count(counters, "xdp_redirect: ") != 4 || strings.Contains(counters, "xdp_redirect: 0\n") {
		t.Errorf("some queue carried nothing:\n%s", counters)
	}
}

func TestGenericXDPServesOtherDrivers(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for port, h := range map[string]lab.Host{"lan": r.Client, "wan": r.Server} {
		run(t, r.Gateway, "ip link add %s2 link %s type macvlan mode passthru", port, port)
		run(t, h.Namespace, "ethtool -K eth0 tso off gso off") // as on a real wire, no frame is above the MTU
	}
	r.start("--lan lan2 --wan wan2 --rate 1gbit --buffer 1000p")
	if s := r.status(); s.LAN.XDP != "generic" || !strings.Contains(r.gateway.stdout.String(), "generic XDP") {
		t.Errorf("a macvlan has no XDP of its own, but: %+v", s.LAN)
	}
	r.carriesTCPAndUDP(r.Server.IPv4)
}
