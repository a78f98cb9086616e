package queues

import (
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

// dropTail serves packets in order, and drops a packet that finds no room.
type dropTail struct {
	*backlog
	waiting fifo.Ring[Packet]
}

func newDropTail(b *backlog, o Options) discipline { return fifoOf(b, o) }

// fifoOf returns the queue that the other first-in, first-out disciplines build on.
func fifoOf(b *backlog, o Options) *dropTail {
	return &dropTail{backlog: b, waiting: fifo.Make[Packet](o.Reserve)}
}

func (q *dropTail) enqueue(p Packet) {
	if !q.fits(p) {
		q.drop(p, CauseBuffer)
		return
	}
	q.keep(p)
}

func (q *dropTail) keep(p Packet) {
	q.add(p)
	q.waiting.Push(p)
}

func (q *dropTail) surrender() (Packet, bool) { return q.dequeue(0) }

func (q *dropTail) dequeue(time.Duration) (Packet, bool) {
	if q.packets == 0 {
		return Packet{}, false
	}
	p := q.waiting.Pop()
	q.remove(p)
	return p, true
}
