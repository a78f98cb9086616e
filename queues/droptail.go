package queues

import (
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

// dropTail serves packets in order, and drops a packet that finds no room.
type dropTail struct {
	*backlog
	waiting fifo.Ring[Packet]
	drop    func(Packet, Cause)
}

func newDropTail(b *backlog, o Options) discipline {
	return &dropTail{backlog: b, waiting: fifo.Make[Packet](o.Reserve), drop: o.Drop}
}

func (q *dropTail) enqueue(p Packet) {
	if !q.fits(p) {
		q.drop(p, CauseBuffer)
		return
	}
	q.add(p)
	q.waiting.Push(p)
}

func (q *dropTail) dequeue(time.Duration) (Packet, bool) {
	if q.packets == 0 {
		return Packet{}, false
	}
	p := q.waiting.Pop()
	q.remove(p)
	return p, true
}
