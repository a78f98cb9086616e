package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/internal/lab"
)

func noise(seed uint64, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

// everyFrame returns frames of every kind, up to an MTU.
func (r *rig) everyFrame(mtu int) [][]byte {
	data := r.segment(layers.TCP{SrcPort: 1000, DstPort: 2000, ACK: true}, "of a flow older than the gateway")
	wrongChecksum := slices.Clone(data)
	wrongChecksum[len(data)-1]++
	frames := [][]byte{
		ethernet(0x88b5, nil),
		ethernet(0x88b5, noise(1, mtu)),
		ethernet(0x88b5, noise(2, mtu), 100),
		ethernet(0x88b5, noise(3, 100), 0xa064, 200),
		ethernet(46, noise(4, 46)), // 802.3, with a length for a type
		ethernet(0x0800, data),
		ethernet(0x0800, data, 7),
		ethernet(0x0800, wrongChecksum),
		ethernet(0x0800, data[:30]),
		ethernet(0x0800, append(slices.Clone(data), 1, 2, 3)),
		ethernet(0x0800, r.segment(layers.TCP{SrcPort: 1000, DstPort: 2001, SYN: true}, "data in a SYN")),
	}
	// What a bridge keeps to itself: STP, pause, LACP, 802.1X, PTP and LLDP.
	for _, c := range [][2]uint16{{0, 38}, {1, 0x8808}, {2, 0x8809}, {3, 0x888e}, {0xe, 0x88f7}, {0xe, 0x88cc}} {
		frames = append(frames, append([]byte{1, 0x80, 0xc2, 0, 0, byte(c[0])}, ethernet(c[1], noise(5, 50))[6:]...))
	}
	for i := range 200 {
		frames = append(frames, ethernet([]uint16{0x0800, 0x86dd, 0x0806}[i%3], noise(uint64(i), 1+i*(mtu/200))))
	}
	for _, chunk := range []int{2048, 4096, 6144, 8192} { // around the lengths that just fill one
		for size := chunk - 280; size < min(chunk-268, mtu); size++ {
			frames = append(frames, ethernet(0x88b5, noise(6, size)))
		}
	}
	if r.guest != nil && (r.guest.lan.parsesIP || r.guest.wan.parsesIP) {
		// A virtio card pads nothing, and so would hand such a card an IP header that is cut short.
		frames = padded(slices.DeleteFunc(frames, hasBrokenIPHeader))
	}
	return frames
}

// hasBrokenIPHeader knows those of everyFrame's: too short for IPv4, or with made-up IPv6 extensions.
func hasBrokenIPHeader(f []byte) bool {
	extensions := []byte{0, 43, 44, 51, 60, 135}
	return len(f) > 20 && (f[12] == 0x08 && f[13] == 0 && f[14]&0xf < 5 || f[12] == 0x86 && slices.Contains(extensions, f[20]))
}

// padded makes short frames as long as a card does.
func padded(frames [][]byte) (longer [][]byte) {
	for _, f := range frames {
		longer = append(longer, slices.Concat(f, make([]byte, max(60-len(f), 0))))
	}
	return longer
}

// asOnACable pads frames and sorts them: a card's queues keep only a flow's order.
func asOnACable(frames [][]byte) [][]byte {
	return slices.SortedFunc(slices.Values(padded(frames)), bytes.Compare)
}

// passesUnchanged sends the frames each way.
func (r *rig) passesUnchanged(sent [][]byte) {
	r.t.Helper()
	for _, way := range [][2]lab.Host{{r.Client, r.Server}, {r.Server, r.Client}} {
		captured := r.capture(way[1], len(sent), "")
		r.sendRaw(way[0], sent...)
		want, arrived := sent, captured()
		if r.guest != nil {
			want, arrived = asOnACable(want), asOnACable(arrived)
		}
		for i, got := range arrived {
			if !bytes.Equal(got, want[i]) {
				r.t.Fatalf("frame %d to %v\nsent %d: %.64x\n got %d: %.64x", i, way[1].IPv4, len(want[i]), want[i], len(got), got)
			}
		}
	}
}

func TestAnyFramePassesUnchanged(t *testing.T) {
	for proxy, mtu := range map[string]int{"off": 1500, "both": 1500, "lan": 9900} {
		t.Run(fmt.Sprint("proxy ", proxy, " MTU ", mtu), func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush()
			if r.guest != nil {
				mtu = min(mtu, r.guest.mtu)
			}
			r.setMTU(mtu)
			sent := r.everyFrame(mtu)
			r.start("--rate 1gbit --delay 1ms --buffer 1000p --keep-wire --proxy " + proxy).passesUnchanged(sent)
			if s := r.status(); s.Up.PacketsOut != uint64(len(sent)) || s.Down.PacketsOut != uint64(len(sent)) {
				t.Errorf("sent %d frames each way, and status counts %d and %d", len(sent), s.Up.PacketsOut, s.Down.PacketsOut)
			}
			r.stop()
			r.passesUnchanged(sent) // through the kernel
		})
	}
}

// exchange sends a different stream each way, and ends both. It leaves one unread until the other has
// ended, so a reader that stalls must not hold up the other direction.
func exchange(t testing.TB, a, b *net.TCPConn, size int) {
	t.Helper()
	for _, read := range startStreams(a, b, size) {
		check(t, read())
	}
}

// exchangeAtOnce reads both streams at the same time. Any goroutine may call it.
func exchangeAtOnce(t testing.TB, a, b *net.TCPConn, size int) {
	var reading sync.WaitGroup
	for _, read := range startStreams(a, b, size) {
		reading.Go(func() {
			if err := read(); err != nil {
				t.Error(err)
			}
		})
	}
	reading.Wait()
}

// startStreams returns a function for each end, which reads and checks what comes to it.
func startStreams(a, b *net.TCPConn, size int) (readers [2]func() error) {
	streams := [2][]byte{noise(1, size), noise(2, size)}
	for i, end := range [2]*net.TCPConn{a, b} {
		go func() { _, _ = end.Write(streams[i]); _ = end.CloseWrite() }() // the reader finds any failure
		readers[i] = func() error {
			got, err := io.ReadAll(end)
			if err != nil || !bytes.Equal(got, streams[1-i]) {
				return errors.Join(fmt.Errorf("a stream of %d bytes arrived as %d other ones", size, len(got)), err)
			}
			return nil
		}
	}
	return readers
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

	r.tunnel()
	r.carriesTCPAndUDP(netip.MustParseAddr("198.51.100.2"))
}

func TestEveryQueueIsServed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for port := range r.ports() {
		run(t, r.Gateway, "ip link delete %s", port)
		r.replug(port, "numrxqueues 4 numtxqueues 4")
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

func TestAQueueThatIsAddedIsServed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	run(t, r.Gateway, "ip link delete lan")
	r.replug("lan", "numrxqueues 4 numtxqueues 4")
	r.hush()
	run(t, r.Client.Namespace, "ethtool -L eth0 tx 1")
	run(t, r.Gateway, "ethtool -L lan rx 1")
	run(t, r.Server.Namespace, "ip neigh flush nud permanent dev eth0")
	run(t, r.start(quickLink).Gateway, "ethtool -L lan rx 4")
	eventually(t, "the queues are bound anew", func() bool { s := r.status().LAN; return s.Queues == 4 && s.State == "up" })
	run(t, r.Client.Namespace, "ethtool -L eth0 tx 4")
	for range 32 {
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		exchange(t, client, server, 5000)
	}
	if r.status().Up.Drops.Overload != 0 {
		t.Errorf("%+v", r.status().Up)
	}
}

func TestGenericXDPServesOtherDrivers(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for port, h := range r.ports() {
		run(t, r.Gateway, "ip link add %s2 link %s type macvlan mode passthru", port, port)
		run(t, h.Namespace, "ethtool -K eth0 tso off gso off") // as on a real wire, no frame is above the MTU
	}
	r.start("--lan lan2 --wan wan2 --rate 1gbit --buffer 1000p")
	if s := r.status(); s.LAN.XDP != "generic" || !strings.Contains(r.gateway.stdout.String(), "generic XDP") {
		t.Errorf("a macvlan has no XDP of its own, but: %+v", s.LAN)
	}
	r.carriesTCPAndUDP(r.Server.IPv4)
}
