package queues

import (
	"math"
	"time"

	"github.com/shaperd/shaperd/internal/choice"
)

const coDelTarget, coDelInterval = 5 * time.Millisecond, 100 * time.Millisecond

var coDelOptions = []choice.Option{
	ecnOption,
	{Name: "target", Default: coDelTarget.Seconds(), Min: 1e-6, Max: 60, Kind: choice.Time, Help: "queueing delay that may stand"},
	{Name: "interval", Default: coDelInterval.Seconds(), Min: 1e-5, Max: 60, Kind: choice.Time, Help: "how long it may be exceeded: about the longest RTT"},
}

// coDel is Controlled Delay, RFC 8289.
type coDel struct {
	*dropTail
	law   coDelLaw
	state coDelState
}

func newCoDel(b *backlog, o Options) discipline {
	return &coDel{dropTail: fifoOf(b, o), law: newCoDelLaw(b, o)}
}

func (q *coDel) dequeue(now time.Duration) (Packet, bool) {
	return q.law.dequeue(&q.state, q.dropTail, now)
}

// A coDelLaw runs any number of queues, each with a state of its own.
type coDelLaw struct {
	*backlog
	target, interval time.Duration
	fullFrame        Bytes
}

// A coDelState has the variables of section 5.2.
type coDelState struct {
	firstAboveTime, dropNext time.Duration
	count, lastCount         int
	dropping                 bool
}

// A source hands out its oldest packet.
type source interface {
	dequeue(now time.Duration) (Packet, bool)
}

func newCoDelLaw(b *backlog, o Options) coDelLaw {
	v := o.Discipline.values
	return coDelLaw{backlog: b, target: v.Duration("target"), interval: v.Duration("interval"), fullFrame: o.FullFrame}
}

// dequeue is section 5.5. A marked packet counts as a drop, and is sent.
func (c *coDelLaw) dequeue(s *coDelState, from source, now time.Duration) (Packet, bool) {
	p, ok, late := c.take(s, from, now)
	if !s.dropping {
		if !late {
			return p, ok
		}
		// A spell soon after the last starts at the rate that ended it.
		delta := s.count - s.lastCount
		if s.count = 1; delta > 1 && now-s.dropNext < 16*c.interval {
			s.count = delta
		}
		s.dropping, s.dropNext, s.lastCount = true, c.after(now, s.count), s.count
		if !c.mark(&p) {
			c.drop(p, CauseAQM)
			p, ok, _ = c.take(s, from, now)
		}
		return p, ok
	}
	for s.dropping = late; s.dropping && now >= s.dropNext && p.ECN != Marked; {
		if s.count++; !c.mark(&p) {
			c.drop(p, CauseAQM)
			p, ok, s.dropping = c.take(s, from, now)
		}
		if s.dropping {
			s.dropNext = c.after(s.dropNext, s.count)
		}
	}
	return p, ok
}

// take is dodequeue of section 5.6. A packet is late once the delay has been at
// or above the target for an interval.
func (c *coDelLaw) take(s *coDelState, from source, now time.Duration) (p Packet, ok, late bool) {
	p, ok = from.dequeue(now)
	switch {
	case !ok, now-p.Arrival < c.target, c.bytes <= c.fullFrame:
		s.firstAboveTime = 0
	case s.firstAboveTime == 0:
		s.firstAboveTime = now + c.interval
	default:
		late = now >= s.firstAboveTime
	}
	return p, ok, late
}

// after is the control law.
func (c *coDelLaw) after(t time.Duration, count int) time.Duration {
	return t + time.Duration(float64(c.interval)/math.Sqrt(float64(count)))
}
