package shaper

import (
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

// A line holds packets until they are due. Those due together leave in the order
// that they came in.
//
// Packets that come in order of due time cost a push and a pop on a ring. Only
// those that overtake others go into a heap.
type line struct {
	inOrder fifo.Ring[Departure]
	// overtakers is a binary heap. Each came after, and is due before, the last of inOrder.
	overtakers []overtaker
	count      uint64
	// postponed is added to the due time of all that is stored.
	postponed time.Duration
}

type overtaker struct {
	Departure
	number uint64
}

func (a *overtaker) before(b *overtaker) bool {
	return a.Due < b.Due || a.Due == b.Due && a.number < b.number
}

func newLine(o *Options) line {
	l := line{inOrder: fifo.Make[Departure](o.Capacity)}
	if o.LeastDelay() != o.GreatestDelay() {
		l.overtakers = make([]overtaker, 0, o.Capacity)
	}
	return l
}

func (l *line) len() int { return l.inOrder.Len() + len(l.overtakers) }

func (l *line) push(d Departure) {
	d.Due -= l.postponed
	if n := l.inOrder.Len(); n == 0 || l.inOrder.At(n-1).Due <= d.Due {
		l.inOrder.Push(d)
		return
	}
	l.count++
	l.overtakers = append(l.overtakers, overtaker{d, l.count})
	for h, i := l.overtakers, len(l.overtakers)-1; i > 0 && h[i].before(&h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
}

func (l *line) overtaken() bool {
	return len(l.overtakers) > 0 && l.overtakers[0].Due < l.inOrder.At(0).Due
}

func (l *line) due() time.Duration {
	switch {
	case l.inOrder.Len() == 0:
		return Never
	case l.overtaken():
		return l.overtakers[0].Due + l.postponed
	}
	return l.inOrder.At(0).Due + l.postponed
}

func (l *line) pop() Departure {
	d := l.remove()
	d.Due += l.postponed
	return d
}

func (l *line) remove() Departure {
	if !l.overtaken() {
		return l.inOrder.Pop()
	}
	h, last := l.overtakers, len(l.overtakers)-1
	d := h[0].Departure
	h[0], l.overtakers = h[last], h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].before(&h[child]) {
			child++
		}
		if !h[child].before(&h[i]) {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	return d
}
