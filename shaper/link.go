// Package shaper models one direction of a link: a buffer, a serialiser and a
// delay line, in that order.
//
// The package is pure. Times are offsets on the caller's clock, and every
// departure follows from arrival times alone, so a caller that comes late gets
// the same packets, drops and due times as one that is punctual.
package shaper

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/queues"
)

// Rate is a number of bits per second.
type Rate = units.Rate

// Bytes is a size in bytes.
type Bytes = units.Bytes

// Unlimited is the rate of a link that serialises in no time.
const Unlimited = units.Unlimited

// Never is the due time of a link that holds nothing.
const Never = time.Duration(math.MaxInt64)

// Options describe a link.
type Options struct {
	// Rate must be positive.
	Rate  Rate
	Delay time.Duration
	// ClassDelays adds ClassDelays[n-1] to the delay of packets of class n. Class 0 has none.
	ClassDelays []time.Duration
	Overhead    Overhead
	// Buffer limits the packets that wait for the serialiser.
	Buffer queues.Limit
	Queue  queues.Discipline
	// Seed and Stream together fix every random choice. Links that share a seed
	// stay independent by differing in Stream.
	Seed, Stream uint64
	// Capacity, if not zero, is the most packets that the caller can store. The
	// link then allocates nothing after New, and counts any excess as overload.
	Capacity int
}

// A Packet is a frame that is offered to a link, which works out its Size.
type Packet = queues.Packet

// LeastDelay returns the shortest time that a packet spends after the serialiser.
func (o Options) LeastDelay() time.Duration { return o.Delay }

// GreatestDelay returns the longest.
func (o Options) GreatestDelay() time.Duration {
	return o.Delay + slices.Max(append([]time.Duration{0}, o.ClassDelays...))
}

// A Departure is a packet leaving the link.
type Departure struct {
	Ref uint64
	// Due is when the packet should reach the far end.
	Due time.Duration
	Len uint32
}

// A Link carries packets one way. It owns a packet from Arrive until it returns
// it from Depart or discards it. It is not safe for concurrent use.
type Link struct {
	options Options
	discard func(ref uint64)

	buffer *queues.Queue
	// The serialiser is busy until free plus fraction/Rate nanoseconds. Carrying
	// the fraction keeps the rate exact.
	free     time.Duration
	fraction uint64
	// line holds the packet being serialised and those in propagation.
	line       line
	leastDelay time.Duration

	clock time.Duration // the model has been replayed up to here
	stats Stats
}

// New returns an idle link. It calls discard with the Ref of each packet it drops.
func New(o Options, discard func(ref uint64)) *Link {
	l := &Link{options: o, discard: discard, line: newLine(o), leastDelay: o.LeastDelay()}
	l.buffer = queues.New(queues.Options{
		Discipline: o.Queue,
		Limit:      o.Buffer,
		Reserve:    min(o.Capacity, o.BufferPackets(1)),
		Rand:       rand.New(rand.NewPCG(o.Seed, o.Stream)),
		Drop:       l.drop,
	})
	return l
}

// Arrive offers a packet. An arrival dated before the time that the link has
// already reached counts as arriving then.
func (l *Link) Arrive(p Packet) {
	l.advance(p.Arrival)
	l.stats.PacketsIn++
	p.Size, p.Arrival = l.options.Overhead.Charge(p.Len), l.clock
	if l.options.Capacity != 0 && l.held() >= l.options.Capacity {
		l.drop(p, queues.CauseOverload)
		return
	}
	if l.free < l.clock {
		l.free, l.fraction = l.clock, 0 // an idle link saves up no credit
	}
	l.buffer.Enqueue(p)
	l.advance(l.clock)
}

// advance replays the serialiser up to time to. Afterwards it is busy, or the
// buffer is empty.
func (l *Link) advance(to time.Duration) {
	l.clock = max(l.clock, to)
	for l.free <= l.clock && l.buffer.Len() > 0 {
		if p, ok := l.buffer.Dequeue(l.free); ok {
			l.serialise(p)
		}
	}
}

func (l *Link) serialise(p queues.Packet) {
	l.stats.QueueDelay.Add(l.free - p.Arrival)
	if rate := uint64(l.options.Rate); l.options.Rate != Unlimited {
		work := uint64(p.Size)*8e9 + l.fraction
		l.free += time.Duration(work / rate)
		l.fraction = work % rate
	}
	delay := l.options.Delay
	if p.Class != 0 {
		delay += l.options.ClassDelays[p.Class-1]
	}
	l.line.push(Departure{Ref: p.Ref, Len: p.Len, Due: l.free + delay})
}

// Depart returns the next packet that is due by now, if there is one.
func (l *Link) Depart(now time.Duration) (Departure, bool) {
	// Replaying no further than needed lets arrivals be reported up to LeastDelay
	// late and still be judged at their true time.
	for l.nextTurn() <= min(now, l.line.due()) && l.buffer.Len() > 0 {
		l.advance(l.free)
	}
	if l.line.due() > now {
		return Departure{}, false
	}
	d := l.line.pop()
	l.stats.PacketsOut++
	l.stats.BytesOut += uint64(l.options.Overhead.Charge(d.Len))
	return d, true
}

// nextTurn returns the earliest that a packet now in the buffer could be due.
func (l *Link) nextTurn() time.Duration {
	if l.buffer.Len() == 0 {
		return Never
	}
	return l.free + l.leastDelay
}

// Due returns when Depart should next be called, or Never. No packet is due before then.
func (l *Link) Due() time.Duration { return min(l.line.due(), l.nextTurn()) }

func (l *Link) held() int { return l.buffer.Len() + l.line.len() }

func (l *Link) drop(p queues.Packet, cause queues.Cause) {
	l.stats.Drops.count(cause)
	l.discard(p.Ref)
}
