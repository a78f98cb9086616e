package downloads

import (
	"container/heap"
	"encoding/binary"
	"net"
	"net/netip"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

const (
	ms  = time.Millisecond
	mss = 1448
)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// A rig is a site in virtual time: senders, a provider's drop-tail link, the governor, and hosts.
type rig struct {
	t failer
	*Governor
	now    time.Duration
	events events

	rate   shaper.Rate
	buffer int
	// A link that polices has a burst of so many frames, and no queue.
	polices bool
	// finder, if not nil, sets the governor's rate.
	finder *autorate.Finder
	// jitter, if not nil, makes a delay longer, on the way up or down.
	jitter func(way int, delay time.Duration) time.Duration
	// free is when the provider's link will have sent all that it holds.
	free  time.Duration
	conns map[uint16]*conn
	// gone has frames go round the governor.
	gone bool
	// toLose is the number of frames that the link is to lose next.
	toLose int
	// record, if not nil, is shown each frame before the governor is.
	record func(raw []byte, fromLAN bool)
	tally
}

// A tally counts from the last call of measure.
type tally struct {
	began                   time.Duration
	bytes, packets, dropped int
	longestQueue            time.Duration
	hostACKs, wireACKs      int
}

type event struct {
	at     time.Duration
	number int
	do     func()
}

type events struct {
	all   []event
	count int
}

func (e *events) Len() int { return len(e.all) }
func (e *events) Less(i, j int) bool {
	return e.all[i].at < e.all[j].at || e.all[i].at == e.all[j].at && e.all[i].number < e.all[j].number
}
func (e *events) Swap(i, j int) { e.all[i], e.all[j] = e.all[j], e.all[i] }
func (e *events) Push(x any)    { e.all = append(e.all, x.(event)) }
func (e *events) Pop() any {
	last := e.all[len(e.all)-1]
	e.all = e.all[:len(e.all)-1]
	return last
}

func paced(t failer, down, up shaper.Rate) Options {
	t.Helper()
	mode, err := ParseMode(Paced)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return Options{Mode: mode, Down: Way{Rate: down}, Up: Way{Rate: up}}
}

// newRig has the governor at 98% of a provider's 40 Mbit/s.
func newRig(t failer, buffer int) *rig {
	r := &rig{t: t, Governor: New(), rate: 40e6, buffer: buffer, conns: map[uint16]*conn{}}
	r.Change(paced(t, 39.2e6, 39.2e6), 0)
	return r
}

// findRate has the rate down found, as a gateway does under auto.
func (r *rig) findRate() *rig {
	r.finder = new(autorate.Finder)
	r.finder.Change([2]autorate.Options{autorate.Down: {Bounds: autorate.Bounds{}.Within(1e9)}}, r.now)
	var follow func()
	follow = func() {
		r.finder.Update(r.now)
		r.finder.Unused(r.Unused(r.now), r.now)
		r.SetRates(r.finder.Estimate(autorate.Down).Rate, r.options.Up.Rate, r.now)
		r.after(5*ms, follow)
	}
	follow()
	return r
}

func (r *rig) jittered(way int, delay time.Duration) time.Duration {
	if r.jitter == nil {
		return delay
	}
	return r.jitter(way, delay)
}

func (r *rig) after(d time.Duration, do func()) {
	r.events.count++
	heap.Push(&r.events, event{r.now + d, r.events.count, do})
}

func (r *rig) run(d time.Duration) {
	r.t.Helper()
	for end, atOnce := r.now+d, 0; ; {
		due, next := r.Due(), shaper.Never
		if r.gone {
			due = shaper.Never
		}
		if r.events.Len() > 0 {
			next = r.events.all[0].at
		}
		switch {
		case min(due, next) > end:
			r.now = end
			return
		case next <= due:
			r.now, atOnce = next, 0
			heap.Pop(&r.events).(event).do()
		default:
			r.now = max(r.now, due)
			buf := make([]byte, frame.MaxBuilt)
			length, _ := r.Emit(buf, r.now)
			atOnce++
			if length == 0 && r.Due() <= r.now || atOnce > 10000 {
				r.t.Fatalf("at %v a frame is due, and %d have come, the last of %d bytes", r.now, atOnce, length)
			}
			if length > 0 {
				r.checkNoFalseLoss(buf[:length])
				r.up(buf[:length])
			}
		}
	}
}

// measure runs for a time, and returns what the link did in it.
func (r *rig) measure(d time.Duration) (utilisation float64, counted tally) {
	r.tally = tally{began: r.now}
	r.run(d)
	return float64(r.bytes) / float64(r.rate.In(d)), r.tally
}

// down offers a frame to the provider's link.
func (r *rig) down(raw []byte, arrived, lost func()) {
	wait := max(r.free-r.now, 0)
	if wait > time.Duration(r.buffer)*r.rate.TimeFor(fullFrame) || r.toLose > 0 {
		r.dropped++
		r.toLose = max(r.toLose-1, 0)
		lost()
		return
	}
	r.free = r.now + wait + r.rate.TimeFor(shaper.Bytes(len(raw)))
	crossing := r.free - r.now
	if r.polices {
		wait, crossing = 0, 0
	}
	r.longestQueue = max(r.longestQueue, wait)
	r.after(r.jittered(autorate.Down, crossing), func() {
		r.bytes += len(raw)
		r.packets++
		if r.record != nil {
			r.record(raw, false)
		}
		if !r.gone {
			r.In(raw, r.now)
		}
		if r.finder != nil {
			r.finder.In(raw, r.now)
		}
		arrived()
	})
}

// out takes a host's frame.
func (r *rig) out(raw []byte) {
	r.hostACKs++
	if r.record != nil {
		r.record(raw, true)
	}
	if r.gone || r.Out(raw, r.now) {
		r.up(raw)
	}
}

// up takes a frame that leaves the wan port, and checks that it promises no more than its host has.
func (r *rig) up(raw []byte) {
	if r.wireACKs++; r.finder != nil {
		r.finder.Out(raw, r.Grant(), r.now)
	}
	p, h := read(r.t, raw)
	source, _ := p.Ends()
	c := r.conns[source.Port()]
	if c == nil {
		return
	}
	if !h.Flags.Has(frame.SYN) {
		ack := c.position(h.Ack)
		if edge := ack + int64(h.Window)<<c.scale; ack > c.hostAcked || edge > c.hostFurthest || h.Stamped && int32(h.TSval-c.clock()) > 0 {
			r.t.Fatalf("at %v: ACK %d and edge %d, where the host has said %d and %d", r.now, ack, edge, c.hostAcked, c.hostFurthest)
		}
		if ack > c.mended[0] && ack < c.mended[1] {
			r.t.Fatalf("at %v: ACK %d ends inside %v, which waited for a retransmission", r.now, ack, c.mended)
		}
	}
	r.after(r.jittered(autorate.Up, c.rtt), func() { c.onACK(h) })
}

// checkNoFalseLoss takes an ACK that the governor has made. FreeBSD would retransmit at the third with one number, whatever their windows.
func (r *rig) checkNoFalseLoss(raw []byte) {
	p, h := read(r.t, raw)
	source, _ := p.Ends()
	c := r.conns[source.Port()]
	if c == nil {
		return
	}
	if h.Ack != c.lastMade || len(c.beyond) > 0 || c.sent == c.acked {
		c.lastMade, c.repeats = h.Ack, 0
		return
	}
	c.repeats++
	c.mostRepeats = max(c.mostRepeats, c.repeats)
}

func read(t failer, raw []byte) (p frame.Packet, h frame.Header) {
	t.Helper()
	if !p.Parse(raw) || !p.Intact() {
		t.Fatalf("a broken frame: %x", raw)
	}
	segment, _ := p.Segment()
	h.Read(segment)
	return p, h
}

// udp sends datagrams down at a rate, until a time.
func (r *rig) udp(rate shaper.Rate, until time.Duration) {
	raw := make([]byte, 1250)
	if r.now < until {
		r.down(raw, func() {}, func() {})
		r.after(rate.TimeFor(1250), func() { r.udp(rate, until) })
	}
}

func serialise(t failer, from, to netip.AddrPort, tcp layers.TCP, data int) []byte {
	ethernet := layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}, EthernetType: layers.EthernetTypeIPv4}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	if from.Addr().Is6() {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolTCP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	}
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(from.Port()), layers.TCPPort(to.Port())
	buf := gopacket.NewSerializeBuffer()
	err := tcp.SetNetworkLayerForChecksum(ip)
	if err == nil {
		err = gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, &ethernet, ip, &tcp, gopacket.Payload(make([]byte, data)))
	}
	if err != nil {
		t.Fatalf("%v", err)
	}
	return buf.Bytes()
}

func option(kind layers.TCPOptionKind, words ...uint32) layers.TCPOption {
	o := layers.TCPOption{OptionType: kind}
	for _, word := range words {
		o.OptionData = binary.BigEndian.AppendUint32(o.OptionData, word)
	}
	return o
}
