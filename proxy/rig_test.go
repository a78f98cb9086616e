package proxy

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

var (
	hosts = ends{netip.MustParseAddrPort("192.0.2.1:1000"), netip.MustParseAddrPort("192.0.2.2:80")}
	macs  = [...][]byte{{2, 0, 0, 0, 0xa, 1}, {2, 0, 0, 0, 0xb, 2}}
	// The near host's stream wraps after its first 2000 bytes.
	firstBytes = [...]uint32{1<<32 - 2000, 1<<31 - 100}
)

const (
	mss, scale = 1000, 2
	hostWindow = 60_000
	vlan       = 7
)

// A seg is a segment in numbers that count from the first byte of each stream. Its window is in bytes.
type seg struct {
	seq, ack, data, window int
	flags                  string
	tsval, tsecr           uint32
	sack                   [2]int
}

// A sent is a seg that has left steering.
type sent struct {
	to tap.Place
	seg
}

// A rig plays the hosts and the legs against a table, in virtual time. Its frames are gopacket's work.
type rig struct {
	testing.TB
	*table
	clock time.Duration
	macs  [len(sides)][]byte
	// plan and made are those of the latest split, and legs ends with it.
	plan *legPlan
	made func(error)
	legs context.Context
	// last is the latest frame that has left.
	last []byte
}

func newRig(t testing.TB, o Options) *rig {
	o.Controller, o.MTU, o.MaxFlows, o.MaxHandshakes = &cc.Controller{}, 1500, 10, 10
	r := &rig{TB: t, table: newTable(&Proxy{primes: true, users: map[*cc.Controller]int{}}), clock: time.Second, macs: macs}
	r.proxy.table = r.table
	r.proxy.options.Store(&o)
	r.UseClock(func() time.Duration { return r.clock })
	r.Start(func() {})
	r.serve = func(ctx context.Context, plan *legPlan, _ bool, made func(error)) {
		r.legs, r.plan, r.made = ctx, plan, made
	}
	return r
}

// opened has seen a handshake from the near host, with round trips of 40 ms to the far one and 1 ms back.
func opened(t testing.TB, o Options) *rig {
	r := newRig(t, o)
	r.passes(near, seg{seq: -1, flags: "S", window: hostWindow, tsval: 100})
	r.clock += 40 * time.Millisecond
	r.passes(far, seg{seq: -1, flags: "SA", window: hostWindow, tsval: 500, tsecr: 100})
	r.clock += time.Millisecond
	r.passes(near, seg{flags: "A", window: hostWindow, tsval: 141, tsecr: 500})
	return r
}

// relaying is split, and its legs are made.
func relaying(t testing.TB) *rig {
	r := opened(t, Options{})
	r.made(nil)
	r.drain()
	return r
}

func packet(from side, protocol layers.IPProtocol, rest ...gopacket.SerializableLayer) []byte {
	ip := &layers.IPv4{Version: 4, Protocol: protocol, SrcIP: net.IP(hosts[from].Addr().AsSlice()), DstIP: net.IP(hosts[from.other()].Addr().AsSlice())}
	if tcp, ok := rest[0].(*layers.TCP); ok {
		_ = tcp.SetNetworkLayerForChecksum(ip)
	}
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append([]gopacket.SerializableLayer{ip}, rest...)...); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

func words(values ...uint32) (raw []byte) {
	for _, v := range values {
		raw = binary.BigEndian.AppendUint32(raw, v)
	}
	return raw
}

// encode returns an IP packet in the name of a host, whose streams start as first says.
func (s seg) encode(from side, first [len(sides)]uint32, shift uint8, more ...layers.TCPOption) []byte {
	has := func(flag byte) bool { return slices.Contains([]byte(s.flags), flag) }
	theirs := first[from.other()]
	tcp := layers.TCP{
		SrcPort: layers.TCPPort(hosts[from].Port()), DstPort: layers.TCPPort(hosts[from.other()].Port()),
		Seq: first[from] + uint32(s.seq), Ack: theirs + uint32(s.ack), Window: uint16(s.window >> shift),
		SYN: has('S'), ACK: has('A'), FIN: has('F'), RST: has('R'), URG: has('U'), ECE: has('E'), CWR: has('C'),
		Options: append([]layers.TCPOption{{OptionType: 8, OptionData: words(s.tsval, s.tsecr)}}, more...),
	}
	if s.sack != [2]int{} {
		tcp.Options = append(tcp.Options, layers.TCPOption{OptionType: 5, OptionData: words(theirs+uint32(s.sack[0]), theirs+uint32(s.sack[1]))})
	}
	if tcp.SYN {
		tcp.Window = uint16(s.window)
		tcp.Options = append(tcp.Options, []layers.TCPOption{{OptionType: 2, OptionData: words(mss + frame.StampsLen)[2:]}, {OptionType: 3, OptionData: []byte{scale}}, {OptionType: 4}}...)
	}
	return packet(from, layers.IPProtocolTCP, &tcp, gopacket.Payload(make([]byte, s.data)))
}

// firsts returns where the streams start for a host or a leg.
func (r *rig) firsts(at tap.Place) [len(sides)]uint32 {
	if (at == tap.NearLeg || at == tap.FarLeg) && r.plan != nil {
		return [...]uint32{firstBytes[near], r.plan.nonce}
	}
	return firstBytes
}

// decode fails the test for a frame whose checksums are wrong.
func (r *rig) decode(to tap.Place, raw []byte) sent {
	r.last = slices.Clone(raw)
	var p frame.Packet
	if !p.Parse(raw) || p.Protocol != frame.TCP || p.Fragment {
		return sent{to: to}
	}
	if !p.Intact() {
		r.Fatalf("a wrong checksum in %x", raw)
	}
	tcp := gopacket.NewPacket(raw, layers.LayerTypeEthernet, gopacket.Default).TransportLayer().(*layers.TCP)
	from := far
	if uint16(tcp.SrcPort) == hosts[near].Port() {
		from = near
	}
	first := r.firsts(to)
	s := seg{seq: distance(first[from], tcp.Seq), data: len(tcp.Payload), window: int(tcp.Window)}
	if tcp.ACK {
		s.ack = distance(first[from.other()], tcp.Ack)
	}
	if !tcp.SYN {
		s.window <<= scale
	}
	for i, set := range []bool{tcp.SYN, tcp.FIN, tcp.RST, tcp.ACK, tcp.URG, tcp.ECE, tcp.CWR} {
		if set {
			s.flags += "SFRAUEC"[i : i+1]
		}
	}
	for _, o := range tcp.Options {
		switch be := binary.BigEndian; o.OptionType {
		case 8:
			s.tsval, s.tsecr = be.Uint32(o.OptionData), be.Uint32(o.OptionData[4:])
		case 5:
			s.sack = [2]int{distance(first[from.other()], be.Uint32(o.OptionData)), distance(first[from.other()], be.Uint32(o.OptionData[4:]))}
		}
	}
	return sent{to, s}
}

// onWire frames a packet as its host sends it.
func (r *rig) onWire(from side, vlan byte, ip []byte) []byte {
	return slices.Concat(r.macs[from.other()], r.macs[from], []byte{0x81, 0, 0, vlan, 8, 0}, ip)
}

// steer returns all that leaves because of a frame.
func (r *rig) steer(from tap.Place, raw []byte) (left []sent) {
	const headroom = 64
	buf := append(make([]byte, headroom), raw...)
	if to, start := r.Steer(from, buf, headroom); to != tap.Nowhere {
		left = append(left, r.decode(to, buf[start:]))
	}
	return append(left, r.drain()...)
}

func (r *rig) drain() (left []sent) {
	buf := make([]byte, 2048)
	for to, n := r.Emit(buf); to != tap.Nowhere; to, n = r.Emit(buf) {
		left = append(left, r.decode(to, buf[:n]))
	}
	return left
}

// wait lets time pass, a second at a time.
func (r *rig) wait(d time.Duration) (left []sent) {
	for end := r.clock + d; r.clock < end; left = append(left, r.drain()...) {
		r.clock = min(r.clock+time.Second, end)
	}
	return left
}

func (r *rig) host(from side, s seg, more ...layers.TCPOption) []sent {
	return r.steer(from.host(), r.onWire(from, vlan, s.encode(from, firstBytes, scale, more...)))
}

func (r *rig) leg(at side, s seg) []sent {
	ip := s.encode(at.other(), r.firsts(at.leg()), legScale)
	return r.steer(at.leg(), slices.Concat(outerMAC[:], innerMAC[:], []byte{8, 0}, ip))
}

func (r *rig) want(got []sent, want ...sent) {
	r.Helper()
	if !slices.Equal(got, want) {
		r.Fatalf("\n got %+v\nwant %+v", got, want)
	}
}

// wantPlaces checks only where the frames went.
func (r *rig) wantPlaces(got []sent, want ...tap.Place) {
	r.Helper()
	if !slices.EqualFunc(got, want, func(s sent, to tap.Place) bool { return s.to == to }) {
		r.Fatalf("\n got %+v\nwant %v", got, want)
	}
}

// passes checks that a host's segment crosses as it is, and that nothing else does.
func (r *rig) passes(from side, s seg) {
	r.Helper()
	r.want(r.host(from, s), sent{from.other().host(), s})
}

func (r *rig) isSplit() bool { f := r.flows[hosts]; return f != nil && f.split != nil }

// counts returns those of the proxy's that are not 0.
func (r *rig) counts() string {
	var all []string
	for kind, counts := range map[string]map[string]uint64{"bypassed": r.proxy.Bypassed(), "back": r.proxy.HandedBack(), "reset": {"": r.proxy.resets.Load()}} {
		for name, n := range counts {
			if n != 0 {
				all = append(all, fmt.Sprint(kind, " ", name, " ", n))
			}
		}
	}
	slices.Sort(all)
	return fmt.Sprint(all)
}

func (r *rig) wantCounts(want string) {
	r.Helper()
	if got := r.counts(); got != want {
		r.Errorf("counted %s, want %s", got, want)
	}
}

// The usual segments of a flow that sends one way.

func data(seq, length int) seg {
	return seg{seq: seq, data: length, flags: "A", window: hostWindow, tsval: 141, tsecr: 500}
}

func ack(n int) seg { return seg{ack: n, flags: "A", window: hostWindow, tsval: 500, tsecr: 141} }

func legACK(n int) seg { return seg{ack: n, flags: "A", window: 1 << 20, tsval: 9, tsecr: 141} }

func (s seg) with(change func(*seg)) seg { change(&s); return s }

func (s seg) flagged(flags string) seg { s.flags = flags; return s }

// relay has the near host send a full segment, the near leg acknowledge it, and the far leg send it.
func (r *rig) relay(seq int) {
	r.Helper()
	r.wantPlaces(r.host(near, data(seq, mss)), tap.NearLeg)
	r.leg(near, legACK(seq+mss))
	r.leg(far, data(seq, mss))
}
