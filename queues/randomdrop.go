package queues

import (
	"math/rand/v2"
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

// randomDrop serves packets in order. When a packet finds no room, a victim is
// drawn uniformly from the waiting packets and the newcomer, until the newcomer
// fits or is drawn itself.
//
// A victim leaves a hole, a slot of Size 0. Holes are swept out once they
// outnumber the packets, so a drop costs the same in a buffer of any length.
type randomDrop struct {
	*backlog
	slots  fifo.Ring[Packet]
	random *rand.Rand
}

func newRandomDrop(b *backlog, o Options) discipline {
	return &randomDrop{backlog: b, slots: fifo.Make[Packet](2*o.Reserve + 1), random: o.Rand}
}

func (q *randomDrop) enqueue(p Packet) {
	for !q.fits(p) {
		drawn := q.random.IntN(q.slots.Len() + 1)
		if drawn == q.slots.Len() {
			q.drop(p, CauseBuffer)
			return
		}
		// Drawing again after a hole keeps the choice uniform.
		if victim := q.slots.At(drawn); victim.Size != 0 {
			q.remove(*victim)
			q.drop(*victim, CauseBuffer)
			victim.Size = 0
		}
	}
	q.keep(p)
}

func (q *randomDrop) surrender() (Packet, bool) { return q.dequeue(0) }

func (q *randomDrop) keep(p Packet) {
	q.add(p)
	q.slots.Push(p)
	if q.slots.Len() > 2*q.packets {
		q.sweep()
	}
}

func (q *randomDrop) sweep() {
	kept := 0
	for i := range q.slots.Len() {
		if p := q.slots.At(i); p.Size != 0 {
			*q.slots.At(kept) = *p
			kept++
		}
	}
	q.slots.Truncate(kept)
}

func (q *randomDrop) dequeue(time.Duration) (Packet, bool) {
	for q.slots.Len() > 0 {
		if p := q.slots.Pop(); p.Size != 0 {
			q.remove(p)
			return p, true
		}
	}
	return Packet{}, false
}
