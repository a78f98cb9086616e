package proxy

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

// retryAfter is how much more a connection sends, when it could not be split, before the next attempt.
const retryAfter = 64 << 10

// staleAfter is less than half the cycle of a timestamp clock that ticks each microsecond. If we
// used an older value in the far host's name, PAWS would drop that host's own segments.
const staleAfter = 30 * time.Minute

// steerUnsplit follows a segment of an open connection, and takes that over once it has sent enough.
func (t *table) steerUnsplit(f *flow, a *arrival) tap.Place {
	h, sender := &a.header, &f.hosts[near]
	if h.Unusual || a.packet.HasOptions() {
		t.bar(f, oddity(a))
		return a.onwards()
	}
	finishes := a.from == near && h.Flags.Has(frame.FIN)
	inTurn := a.from == near && h.Seq == sender.next && h.Data > 0 && !after(h.End(), f.hosts[far].furthest)
	enough := f.progress >= int64(t.proxy.options.Load().SplitAfter)
	justOpened := !f.counted && f.progress == 0
	if a.from == near && h.Data > 0 {
		f.sending.note(h, len(a.segment)-tcpHeaderLen, !before(h.Seq, sender.next))
		f.progress += int64(max(distance(sender.next, h.End()), 0))
	}
	f.stale = a.from == near && (f.stale || t.now()-f.place.Since >= staleAfter)
	start := sender.next
	news := f.follow(a.from, &a.packet, h, t.now())
	if enough && (inTurn || justOpened) && !finishes && !f.barred && !f.stale {
		if !t.takeOver(f, start) || !inTurn {
			return a.onwards()
		}
		f.split.untold = news
		return t.take(f, a)
	}
	if finishes || f.barred {
		t.forget(f) // nothing is left to split
	} else {
		t.touch(f)
	}
	return a.onwards()
}

func oddity(a *arrival) reason {
	if a.packet.HasOptions() {
		return ipOptions
	}
	return irregular
}

// takeOver splits the near host's stream from start on, and reports whether it did. What lies
// before that stays the host's to deliver.
func (t *table) takeOver(f *flow, start uint32) bool {
	p := t.proxy
	o := p.options.Load()
	controller := t.controllerFor(f, o)
	why := byRule
	if controller != nil {
		why = p.noRoom(t.memory)
	}
	if why != none {
		t.count(f, why)
		f.progress = -retryAfter
		return false
	}
	s := &split{
		controller: controller, paced: controller.Feedback() != nil, nonce: rand.Uint32(), mss: f.segmentSize(o.MTU),
		start: start, taken: start, sent: start, told: f.hosts[far].acked, legAcked: start, highest: start,
		dataTemplate: f.hosts[near].template, nearHeard: t.now(), waitingSince: t.now(),
	}
	plan := f.plan(s)
	s.legEdge = start + uint32(plan.promised)
	s.intake = newIntake(f.hosts[near].trip.least, plan.cwnd*s.mss, t.now())
	s.stamps.shown = f.hosts[near].tsval
	var ctx context.Context
	ctx, s.closeLegs = context.WithCancel(context.Background())
	f.split = s
	t.move(f, &t.splitting)

	first := !f.wasSplit
	f.counted, f.wasSplit = true, true
	p.use(controller, 1)
	p.open.Add(1)
	t.serve(ctx, plan, first, func(err error) { t.post(func() { t.legsMade(f, s, err) }) })
	return true
}

// controllerFor applies the present rules to the flow's SYN.
func (t *table) controllerFor(f *flow, o *Options) *cc.Controller {
	if len(o.Rules) == 0 {
		return o.Controller
	}
	var syn frame.Packet
	syn.Parse(f.frameFrom(f.terms.client, frame.Header{Flags: frame.SYN}))
	syn.SetMarks(frame.Marks{DSCP: f.terms.dscp})
	return o.controllerFor(&syn)
}

// count puts a flow among the bypassed, unless it has been counted.
func (t *table) count(f *flow, why reason) {
	if !f.counted {
		f.counted = true
		t.proxy.bypassed[why].Add(1)
	}
}

// segmentSize returns the most data and options that the far leg may put in a packet.
func (f *flow) segmentSize(mtu int) int {
	headers := ipv6HeaderLen + tcpHeaderLen
	if f.ends[near].Addr().Is4() {
		headers = ipv4HeaderLen + tcpHeaderLen
	}
	size := min(f.terms.mss, mtu-headers)
	if f.sending.fullSize != 0 {
		size = min(size, f.sending.fullSize)
	}
	return size
}

// plan describes the legs that a new split needs.
func (f *flow) plan(s *split) *legPlan {
	receiver := &f.hosts[far]
	// In slow start the host would send twice as much in the next round trip. After a loss it would not.
	cwnd := 2 * distance(receiver.acked, s.start) / s.mss
	if f.sending.retransmitted {
		cwnd /= 4
	}
	return &legPlan{
		ends: f.ends, terms: f.terms, controller: s.controller, flow: uint32(f.hash),
		nonce: s.nonce, start: s.start, mss: s.mss, cwnd: max(cwnd, initialWindow),
		promised: min(max(distance(s.start, receiver.furthest), leastPromise), legBuffer/2),
		window:   max(distance(s.start, receiver.edge), 0), scale: receiver.scale, tsval: receiver.tsval, rtt: receiver.trip.least,
	}
}

// hold keeps a segment for the near leg until that is there. It is dropped if too many wait.
func (s *split) hold(raw []byte) {
	const most = 4096
	if len(s.held) < most {
		s.held = append(s.held, slices.Clone(raw))
	}
}

// legsMade lets the frames that were held go to the near leg, or on their way if there are no legs.
func (t *table) legsMade(f *flow, s *split, err error) {
	if f.split != s {
		return
	}
	if err != nil {
		t.proxy.bypassed[failed].Add(1)
		t.release(f)
		f.progress = -retryAfter
		return
	}
	s.ready = true
	for _, raw := range s.held {
		a := arrival{from: near, buf: raw}
		a.packet.Parse(raw)
		a.segment, _ = a.packet.Segment()
		a.header.Read(a.segment)
		t.send(s.forNearLeg(&a), a.frame())
	}
	s.held = nil
	if t.join(f) {
		t.owe(f, farLegACK) // its window may have moved meanwhile
	}
}

// join has steering answer the near host from now on, if the far host has all that lies before
// the split. Until then the far host's own ACKs pass, and clock the near host as before.
func (t *table) join(f *flow) (joined bool) {
	s, receiver := f.split, &f.hosts[far]
	if s.joined || !s.ready || before(receiver.acked, s.start) {
		return s.joined
	}
	s.joined = true
	// The one time that a window shrinks: the far host's may be worth many seconds of the link.
	s.told, s.edge, s.shown = receiver.acked, receiver.acked, receiver.edge
	s.advanceEdge(receiver, t.proxy.options.Load(), t.now())
	if s.ackable(receiver) != s.told {
		t.owe(f, nearHostACK)
	}
	return true
}
