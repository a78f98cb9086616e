package autorate

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

const (
	ms   = time.Millisecond
	mss  = 1448
	step = 100 * time.Microsecond
)

var awaited = Grant{IsGrant: true, IsAwaited: true}

// A rig is a site in virtual time: senders that take all that the finder gives, a provider's two ways, and remote hosts.
type rig struct {
	*Finder
	now       time.Duration
	providers [2]shaper.Options
	links     [2]*shaper.Link
	inFlight  map[uint64]packet
	count     uint64
	flows     []*flow
	// credit is what each way may send, and turn the flow that is next.
	credit [2]float64
	turn   [2]int
	// unused is the share of the rate that the senders fail to take.
	unused float64
	// left counts the bytes down that no sender has wanted.
	left float64
	// udp is offered besides.
	udp, udpCredit [2]float64
	rises          [2][]time.Duration
	// record, if not nil, is shown each frame of the port.
	record func(raw []byte, way int)
	grant  Grant
	buf    [1600]byte
}

type packet struct {
	*flow // nil for UDP or a ping
	frame.Header
	block  [2]uint32
	isPing bool
	sent   time.Duration
}

// A flow sends one way. Nothing is sent again, and its window is twice what the link carried lately.
type flow struct {
	way int
	// tick is that of the remote clock, or -1 for no timestamps.
	tick time.Duration
	// far, if not 0, is the rate of a deep buffer on its way alone, and farLoss one in how many packets is lost there.
	far     shaper.Rate
	farLoss int
	// most, if not 0, limits its window.
	most float64
	// ackTimer, if not 0, is how long the remote host waits for a second segment.
	ackTimer time.Duration
	// An old flow was open before the finder began.
	stopped, isOld bool

	port           uint16
	isOpen         bool
	farFree, ackAt time.Duration
	delayed        fifo.Ring[packet]
	next, granted  uint32
	front, acked   uint32
	echo, hostEcho uint32
	unacked, sent  int
	window         float64
	heard          time.Duration
	received       int
}

func provider(rate shaper.Rate, buffer string) shaper.Options {
	size, _ := shaper.ParseBufferSize(buffer)
	return shaper.Options{Rate: rate, Delay: 22 * ms, FullFrame: 1514, Buffer: size.Limit(shaper.Load{Rate: rate, FullFrame: 1514}), Seed: 1}
}

func queue(t *testing.T, name string) queues.Discipline {
	d, err := queues.Parse(name)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func jitter(t *testing.T, text string) shaper.Jitter {
	j, err := shaper.ParseJitter(text)
	if err != nil {
		t.Fatal(err)
	}
	return j
}

func newRig(up, down shaper.Options) *rig {
	r := &rig{Finder: new(Finder), providers: [2]shaper.Options{up, down}, inFlight: map[uint64]packet{}, now: step, grant: awaited}
	for way, o := range r.providers {
		o.Stream = uint64(way)
		r.links[way] = shaper.New(o, func(ref uint64) { delete(r.inFlight, ref) })
	}
	o := Options{Bounds: Bounds{}.Within(1e9)}
	r.Change([2]Options{o, o}, 0)
	return r
}

func (r *rig) start(n int, like flow) (last *flow) {
	for range n {
		f := like
		f.port, f.tick, f.window = uint16(1+len(r.flows)), cmp.Or(f.tick, ms), 10
		f.heard = r.now
		r.flows, last = append(r.flows, &f), &f
		if f.isOpen = f.isOld; !f.isOld {
			r.enter(Up, packet{flow: &f, Header: frame.Header{Flags: frame.SYN, Stamped: f.tick > 0, TSval: uint32(r.now/ms) + 1}})
		}
	}
	return last
}

func (r *rig) run(d time.Duration) {
	for end := r.now + d; r.now < end; r.now += step {
		for way, l := range r.links {
			for d, ok := l.Depart(r.now); ok; d, ok = l.Depart(r.now) {
				p := r.inFlight[d.Ref]
				delete(r.inFlight, d.Ref)
				r.arrive(way, p)
			}
			if r.now%(10*ms) == 0 {
				r.enter(way, packet{isPing: true})
			}
			r.send(way)
		}
		for _, f := range r.flows {
			f.isOpen = f.isOpen || r.now-f.heard > time.Second
			if f.ackTimer != 0 && f.unacked > 0 && r.now >= f.ackAt {
				reply := r.reply(f)
				f.unacked, f.acked, reply.Ack = 0, f.next, f.next
				r.enter(Down, reply)
			}
			for f.delayed.Len() > 0 && f.delayed.At(0).sent <= r.now {
				if p := f.delayed.Pop(); f.way == Up {
					r.atRemote(p)
				} else {
					r.enter(Down, p)
				}
			}
		}
		if r.Update(r.now) {
			r.Unused(shaper.Bytes(r.left), r.now)
		}
	}
}

// send gives the flows their turns: to send, or to grant.
func (r *rig) send(way int) {
	rate := float64(r.Estimate(way).Rate) / 8 * (1 - r.unused)
	credit := r.credit[way] + rate*step.Seconds()
	if r.credit[way] = min(credit, max(fullFrame, 2*rate*step.Seconds())); way == Down {
		r.left += credit - r.credit[way] + r.unused/(1-r.unused)*rate*step.Seconds()
	}
	for r.udpCredit[way] += r.udp[way] / 8 * step.Seconds(); r.udpCredit[way] > 0; r.udpCredit[way] -= fullFrame {
		if way == Down || r.credit[way] > 0 {
			r.credit[way] = max(r.credit[way]-fullFrame, -2*fullFrame)
			r.enter(way, packet{Header: frame.Header{Data: mss}})
		}
	}
	for idle := 0; r.credit[way] > 0 && idle < len(r.flows); idle++ {
		r.turn[way] = (r.turn[way] + 1) % len(r.flows)
		f := r.flows[r.turn[way]]
		if f.way != way || f.stopped || !f.isOpen {
			continue
		}
		if r.now-f.heard > time.Second { // a timeout
			f.front, f.heard = f.granted, r.now
		}
		if float64(f.granted-f.front) >= min(f.window, cmp.Or(f.most, f.window))*mss {
			continue
		}
		r.credit[way], f.granted, idle = r.credit[way]-fullFrame, f.granted+mss, -1
		if way == Up {
			r.fromHost(f, mss)
		} else {
			r.fromHost(f, 0)
		}
	}
}

func (r *rig) fromHost(f *flow, data int) {
	h := frame.Header{Flags: frame.ACK, Data: data, Stamped: f.tick > 0, TSval: uint32(r.now/ms) + 1, TSecr: f.hostEcho}
	if f.way == Up {
		h.Seq = f.granted - mss
	} else {
		h.Ack = f.granted // with no window, this is the edge
	}
	r.enter(Up, packet{flow: f, Header: h})
}

func (r *rig) enter(way int, p packet) {
	if way == Up && !p.isPing {
		r.Out(r.frameOf(&p, Up), r.grant, r.now)
		if p.Data == 0 {
			r.credit[Up] -= 66
		}
	}
	r.count++
	p.sent = r.now
	r.inFlight[r.count] = p
	r.links[way].Arrive(shaper.Packet{Ref: r.count, Len: uint32(66 + p.Data), Arrival: r.now})
}

func (r *rig) arrive(way int, p packet) {
	f := p.flow
	switch {
	case p.isPing:
		base := r.providers[way].Delay
		if s := r.providers[way].Schedule; s != nil && s.Delays != nil {
			base = s.Delays[s.Row(p.sent)]
		}
		r.rises[way] = append(r.rises[way], r.now-p.sent-base)
	case way == Down:
		r.In(r.frameOf(&p, Down), r.now)
		if f != nil {
			r.atHost(p)
		}
	case f == nil:
	case f.way == Up && p.Data > 0:
		r.goFar(p)
	default:
		r.atRemote(p)
	}
}

func (r *rig) goFar(p packet) {
	f := p.flow
	if f.sent++; f.farLoss != 0 && f.sent%f.farLoss == 0 {
		return
	}
	if p.sent = r.now; f.far != 0 {
		f.farFree = max(f.farFree, r.now) + f.far.TimeFor(fullFrame)
		p.sent = f.farFree
	}
	f.delayed.Push(p)
}

func (r *rig) reply(f *flow) packet {
	return packet{flow: f, Header: frame.Header{Flags: frame.ACK, Stamped: f.tick > 0, TSval: 77 + uint32(r.now/f.tick.Abs()), TSecr: f.echo}}
}

func (r *rig) atRemote(p packet) {
	f := p.flow
	if f.unacked == 0 {
		f.echo, f.ackAt = p.TSval, r.now+f.ackTimer
	}
	reply := r.reply(f)
	if p.Flags.Has(frame.SYN) {
		reply.Flags |= frame.SYN
		r.enter(Down, reply)
		return
	}
	if f.way == Down {
		for reply.Data = mss; int32(p.Ack-f.next) > 0; f.next += mss {
			reply.Seq = f.next
			r.goFar(reply)
		}
		return
	}
	f.received++
	isGap := p.Seq != f.next
	if isGap {
		f.acked = f.next
	}
	if f.next = p.End(); isGap {
		reply.block = [2]uint32{p.Seq, f.next}
	} else if f.unacked++; f.unacked < 2 {
		return
	} else {
		f.acked = f.next
	}
	f.unacked, reply.Ack = 0, f.acked
	r.enter(Down, reply)
}

func (r *rig) atHost(p packet) {
	f, front := p.flow, max(p.Ack, p.block[1])
	if p.Flags.Has(frame.SYN) {
		f.isOpen = true
	} else if f.way == Down {
		front = p.End()
		f.received++
	}
	if int32(front-f.front) > 0 {
		pipe := float64(r.Estimate(f.way).Rate.In(2*r.providers[Up].Delay)) / fullFrame
		f.window = min(f.window+float64(front-f.front)/mss, [...]float64{Up: 2, Down: 1.75}[f.way]*pipe*min(2/float64(r.active(f.way)), 1)+[...]float64{Up: 10, Down: 4}[f.way])
		f.front = front
	}
	f.hostEcho, f.heard = p.TSval, r.now
}

func (r *rig) active(way int) (n int) {
	for _, f := range r.flows {
		if f.way == way && !f.stopped {
			n++
		}
	}
	return max(n, 1)
}

func (r *rig) frameOf(p *packet, way int) []byte {
	const ip = frame.HeaderLen
	e, port := frame.Envelope{Ethernet: []byte{12: 8, 13: 0}}, uint16(0)
	if p.flow != nil {
		port = p.port
	}
	e.From, e.To = netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 1}), port), netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, byte(port)}), 443)
	if way == Down {
		e.From, e.To = e.To, e.From
	}
	if p.block != [2]uint32{} {
		p.SACK = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, p.block[0]), p.block[1])
	}
	frame.Build(r.buf[:], &e, &p.Header)
	length := 66 + p.Data + len(p.SACK)*3/2
	binary.BigEndian.PutUint16(r.buf[ip+2:], binary.BigEndian.Uint16(r.buf[ip+2:])+uint16(p.Data))
	if p.flow == nil {
		r.buf[ip+9] = 17
	}
	if r.record != nil {
		r.record(r.buf[:length], way)
	}
	return r.buf[:length]
}

// A result is how a provider's way has fared: how full it was, its loss, and a ping's rise.
type result struct {
	full, loss  float64
	median, p95 time.Duration
}

func (r *rig) measure(d time.Duration) (results [2]result) {
	r.rises = [2][]time.Duration{}
	from, before := r.now, [2]shaper.Stats{r.links[Up].Stats(r.now), r.links[Down].Stats(r.now)}
	r.run(d)
	for way, l := range r.links {
		s, o, rises := l.Stats(r.now), &r.providers[way], slices.Concat(r.rises[way], []time.Duration{0})
		slices.Sort(rises)
		results[way] = result{
			full:   float64(s.BytesSent-before[way].BytesSent) / (o.BytesBy(r.now) - o.BytesBy(from)),
			loss:   float64(s.Drops.Total()-before[way].Drops.Total()) / float64(s.PacketsIn-before[way].PacketsIn),
			median: rises[len(rises)/2], p95: rises[len(rises)*95/100],
		}
	}
	return results
}
