package shaper

import (
	"math"
	"time"

	"github.com/shaperd/shaperd/queues"
)

// withBurst returns the options with the buffer that a policer's own burst stands for.
func (o Options) withBurst() Options {
	if size, err := ParseBufferSize(o.Queue.Burst()); err == nil {
		o.Buffer = size.Limit(Load{Rate: o.Rate, FullFrame: o.FullFrame})
	}
	return o
}

// police lets a packet through at once, if a token bucket as deep as the buffer allows.
// The serialiser keeps the tokens: the time until it is free is what the bucket lacks.
func (l *Link) police(p Packet, at time.Duration) {
	lacking := Bytes(0)
	if l.free > at {
		lacking = Bytes(l.bookedAfter(at))
	}
	if l.free >= forever || lacking > 0 && lacking+Bytes(p.Size) > l.buffer.Size(l.options.FullFrame) {
		l.drop(p, queues.CauseBuffer)
		return
	}
	l.stats.QueueDelay.Add(0)
	l.occupy(p.Size)
	// Bytes count as sent when their tokens are back, so that the link is never more than full.
	l.sending, l.lastRef = uint32(min(lacking+Bytes(p.Size), math.MaxUint32)), math.MaxUint64
	l.propagate(&p, at)
}
