package queues

import (
	"time"

	"github.com/shaperd/shaperd/internal/choice"
)

var dropHeadOptions = []choice.Option{
	ecnOption,
	{Name: "mark", Default: 0.5, Max: 1, Kind: choice.Percent, Help: "share of the buffer above which `ecn` marks"},
}

// dropHead makes room for a packet by dropping the oldest ones. A mark makes no
// room, so with ECN it marks before the buffer is full.
type dropHead struct {
	*dropTail
	markAbove float64
}

func newDropHead(b *backlog, o Options) discipline {
	return &dropHead{dropTail: fifoOf(b, o), markAbove: o.Discipline.values["mark"]}
}

func (q *dropHead) enqueue(p Packet) {
	for !q.fits(p) {
		oldest, _ := q.dropTail.dequeue(p.Arrival)
		q.drop(oldest, CauseBuffer)
	}
	q.dropTail.enqueue(p)
}

func (q *dropHead) dequeue(now time.Duration) (Packet, bool) {
	p, ok := q.dropTail.dequeue(now)
	if q.ecn && q.fullness() > q.markAbove {
		q.mark(&p)
	}
	return p, ok
}
