package queues

import (
	"time"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/fifo"
)

const stepOption = "step"

var dualPI2Options = []choice.Option{
	{Name: "target", Default: 0.015, Min: 1e-6, Max: 60, Kind: choice.Time, Help: "delay to steer the classic queue to"},
	{Name: "update", Default: 0.016, Min: 1e-4, Max: 10, Kind: choice.Time, Help: "time between updates of the probability"},
	{Name: "alpha", Default: 0.16, Min: 0.001, Max: 1000, Help: "gain on the distance from the target, in Hz"},
	{Name: "beta", Default: 3.2, Max: 1000, Help: "gain on the change of delay, in Hz"},
	{Name: "coupling", Default: 2, Min: 1, Max: 100, Help: "L4S packets are marked with this times the probability"},
	{Name: stepOption, Default: 0.001, Min: 1e-6, Max: 60, Kind: choice.Time, Help: "wait above which every L4S packet is marked"},
	{Name: "classic", Default: 0.1, Min: 0.01, Max: 0.99, Kind: choice.Percent, Help: "share of the link that the classic queue keeps"},
}

// dualPI2 is the coupled AQM of RFC 9332, appendix A, with the overload of A.2 and a step for the L4S queue.
type dualPI2 struct {
	*backlog
	l4s, classic          dualQueue
	target, period, step  time.Duration
	alpha, beta, coupling float64
	classicShare          float64
	// owed is what the classic queue is due, in bytes, of what was sent while both had packets.
	owed float64

	// probability is p′. oldDelay was that at the last update.
	probability    float64
	oldDelay, next time.Duration
}

type dualQueue struct {
	waiting fifo.Ring[Packet]
	// These sum up the likelihoods of a drop and of a mark.
	drops, marks float64
}

// recurs is true as often as a likelihood says, at even intervals.
func recurs(sum *float64, likelihood float64) bool {
	*sum += likelihood
	if *sum < 1 {
		return false
	}
	*sum--
	return true
}

func (q *dualQueue) delay(now time.Duration) time.Duration {
	if q.waiting.Len() == 0 {
		return 0
	}
	return max(now-q.waiting.At(0).Arrival, 0)
}

func newDualPI2(b *backlog, o Options) discipline {
	v := o.Discipline.values
	b.ecn = true
	return &dualPI2{
		backlog: b, l4s: dualQueue{waiting: fifo.Make[Packet](o.Reserve)}, classic: dualQueue{waiting: fifo.Make[Packet](o.Reserve)},
		target: v.Duration("target"), period: v.Duration("update"), step: v.Duration(stepOption),
		alpha: v["alpha"], beta: v["beta"], coupling: v["coupling"], classicShare: v["classic"],
	}
}

func (q *dualPI2) enqueue(p Packet) {
	q.catchUp(p.Arrival)
	if !q.fits(p) {
		q.drop(p, CauseBuffer)
		return
	}
	q.keep(p)
}

func (q *dualPI2) keep(p Packet) {
	q.add(p)
	if p.ECN == Scalable {
		q.l4s.waiting.Push(p)
	} else {
		q.classic.waiting.Push(p)
	}
}

func (q *dualPI2) take(from *dualQueue) Packet {
	p := from.waiting.Pop()
	q.remove(p)
	return p
}

func (q *dualPI2) surrender() (Packet, bool) {
	if q.packets == 0 {
		return Packet{}, false
	}
	return q.take(q.choose()), true
}

// choose serves the L4S queue first, unless the classic one is short of its share.
func (q *dualPI2) choose() *dualQueue {
	switch {
	case q.classic.waiting.Len() == 0:
		q.owed = 0
		return &q.l4s
	case q.l4s.waiting.Len() == 0, q.owed >= float64(q.classic.waiting.At(0).Size):
		return &q.classic
	}
	return &q.l4s
}

func (q *dualPI2) dequeue(now time.Duration) (Packet, bool) {
	q.catchUp(now)
	for q.packets > 0 {
		from := q.choose()
		p := q.take(from)
		if !q.passes(&p, from, now) {
			q.drop(p, CauseAQM)
			continue
		}
		if from == &q.classic {
			q.owed = max(q.owed-float64(p.Size), 0)
		} else if q.classic.waiting.Len() > 0 {
			q.owed += float64(p.Size) * q.classicShare / (1 - q.classicShare)
		}
		return p, true
	}
	return Packet{}, false
}

// passes reports whether a packet is to be sent, and may mark it.
func (q *dualPI2) passes(p *Packet, from *dualQueue, now time.Duration) bool {
	squared, coupled := q.probability*q.probability, min(q.coupling*q.probability, 1)
	isOverloaded := coupled == 1
	if from == &q.classic {
		return !recurs(&from.drops, squared) || !isOverloaded && q.mark(p)
	}
	if isOverloaded && recurs(&from.drops, squared) {
		return false
	}
	// On a slow link one packet takes longer than the step, so a lone one is spared.
	if now-p.Arrival > q.step && from.waiting.Len() > 0 || recurs(&from.marks, coupled) {
		q.mark(p)
	}
	return true
}

// catchUp runs the updates that a timer would have.
func (q *dualPI2) catchUp(now time.Duration) {
	for ; q.next <= now; q.next += q.period {
		isIdle := q.packets == 0 && q.oldDelay == 0 && q.probability == 0
		isStuck := q.packets > 0 && q.probability == 1 && q.oldDelay > q.target
		if isIdle || isStuck { // further updates would change nothing
			q.next += (now - q.next) / q.period * q.period
		}
		delay := max(q.l4s.delay(q.next), q.classic.delay(q.next))
		q.probability += q.alpha*(delay-q.target).Seconds() + q.beta*(delay-q.oldDelay).Seconds()
		q.probability, q.oldDelay = min(max(q.probability, 0), 1), delay
	}
}
