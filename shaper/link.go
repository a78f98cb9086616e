// Package shaper models one direction of a link: a scheduler if it has one, a buffer, a serialiser,
// impairments and a delay line, in that order.
//
// The package is pure. Times are offsets on the caller's clock, and every
// departure follows from arrival times alone, so a caller that comes late gets
// the same packets, drops and due times as one that is punctual.
package shaper

import (
	"math"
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

// MaxDelay is the longest delay that a setting may give.
const MaxDelay = time.Minute

// Never is the due time of a link that holds nothing.
const Never = time.Duration(math.MaxInt64)

// bookedFrames is how far booked packets may overfill a buffer. Beyond that, their senders have not kept to the booking.
const bookedFrames = 64

// A Packet is a frame that is offered to a link, which works out its Size.
type Packet = queues.Packet

// A Departure is a packet leaving the link. Like a [Packet], it fits in registers.
type Departure struct {
	Ref uint64
	// Due is when the packet should reach the far end.
	Due time.Duration
	// Delay is the link's delay for this packet, without jitter.
	Delay time.Duration
	Frame
}

// Frame says what the caller must do to the frame of a departure.
type Frame struct {
	Len uint32
	// FlipBit, if not 0, is the number of a bit to invert.
	FlipBit uint16
	// Marked asks for ECN's mark of congestion, and Duplicate for a second copy.
	Marked, Duplicate bool
}

// A Link carries packets one way. It owns a packet from Arrive until it returns
// it from Depart or discards it. It is not safe for concurrent use.
type Link struct {
	options Options
	discard func(ref uint64)

	pacer   *pacer // nil if there is none
	buffer  *queues.Queue
	polices bool
	sizes   *cursor // nil unless a schedule sizes the buffer
	// The serialiser is busy until free plus fraction/Rate nanoseconds. Carrying
	// the fraction keeps the rate exact.
	free     time.Duration
	fraction uint64
	sending  uint32 // the size of its last packet
	lastRef  uint64
	varying  serialiser // nil at a steady rate
	path     *path
	// line holds the packet being serialised and those in propagation.
	line       line
	leastDelay time.Duration
	lastDue    time.Duration // on a link without a path

	clock time.Duration // the model has been replayed up to here
	now   time.Duration // the time of the step being replayed
	stats Stats
	// reported is the BytesSent of the last reading.
	reported uint64
}

// A serialiser returns when a packet will have been sent. It is not asked to start
// before it has finished.
type serialiser interface {
	send(start time.Duration, size uint32) time.Duration
}

// New returns an idle link. It calls discard with the Ref of each packet it drops.
func New(o Options, discard func(ref uint64)) *Link {
	o = o.withBurst()
	l := &Link{polices: o.Queue.Polices(), options: o, discard: discard, line: newLine(&o), leastDelay: o.LeastDelay()}
	l.path, l.pacer = newPath(&l.options), l.newPacer()
	l.buffer = queues.New(queues.Options{
		Discipline: o.Queue,
		Limit:      o.Buffer,
		FullFrame:  o.FullFrame,
		FrameTime:  o.Rate.TimeFor(o.FullFrame),
		Reserve:    min(o.Capacity, o.BufferPackets(1)),
		Rand:       o.random(0),
		Drop:       l.drop,
	})
	switch {
	case o.Opportunities != nil:
		l.varying = o.Opportunities.timetable()
	case o.scheduledRates():
		l.varying = &scheduled{cursor: cursor{Schedule: o.Schedule}}
	}
	if o.Schedule != nil && o.Schedule.Buffers != nil {
		l.sizes = &cursor{Schedule: o.Schedule}
	}
	return l
}

// SetBuffer changes the size of the buffer. It counts from the next arrival.
func (l *Link) SetBuffer(limit queues.Limit) { l.buffer.SetLimit(limit) }

// SetRate changes a steady rate from a time on, up to which every arrival must have been
// offered. It does nothing to a link whose rate varies by itself.
func (l *Link) SetRate(rate Rate, at time.Duration) {
	if rate == l.options.Rate || l.varying != nil {
		return
	}
	l.advance(at)
	l.options.Rate, l.fraction = rate, 0
	if l.pacer != nil {
		l.pacer.SetRate(rate)
	}
}

// Arrive offers a packet. An arrival dated before the time that the link has
// already reached counts as arriving then.
func (l *Link) Arrive(p Packet) { l.arrive(p, false) }

// ArriveBooked is [Link.Arrive] for a packet whose sender has been given the link's time for
// it. It waits its turn, but others that have filled the buffer do not keep it out. A scheduler treats it as any other.
func (l *Link) ArriveBooked(p Packet) { l.arrive(p, true) }

func (l *Link) arrive(p Packet, booked bool) {
	if !l.accept(&p) {
		return
	}
	if l.pacer != nil {
		l.pacer.Enqueue(p, l.pacer.tenant(p))
	} else {
		l.admit(p, l.clock, booked)
	}
	l.advance(l.clock)
}

// accept counts a packet in, and reports whether the caller can store it.
func (l *Link) accept(p *Packet) bool {
	l.advance(p.Arrival)
	l.stats.PacketsIn++
	p.Size, p.Arrival, l.now = l.options.Overhead.Charge(p.Len), l.clock, l.clock
	if l.options.Capacity != 0 && l.held() >= l.options.Capacity {
		l.report(Arrived, p, 0)
		l.drop(*p, queues.CauseOverload)
		return false
	}
	return true
}

// admit offers a packet to the buffer.
func (l *Link) admit(p Packet, at time.Duration, booked bool) {
	paced := at - p.Arrival
	p.Arrival, l.now = at, at
	if l.options.Watch != nil {
		l.options.Watch(Event{Step: Arrived, Packet: p, At: at, Paced: paced})
	}
	if l.free < at && l.buffer.Len() == 0 {
		l.free, l.fraction = at, 0 // an idle link saves up no credit
	}
	if l.sizes != nil {
		l.buffer.SetLimit(l.sizes.Buffers[l.sizes.seek(max(at-l.options.Origin, 0))])
	}
	switch {
	case l.polices && l.buffer.Len() == 0: // packets wait only if they were taken over from another link
		l.police(p, at)
	case booked && l.buffer.Bytes() < l.buffer.Size(l.options.FullFrame)+bookedFrames*l.options.FullFrame:
		l.buffer.Keep(p)
	default:
		l.buffer.Enqueue(p)
	}
}

// advance replays the serialiser up to time to. Afterwards it is busy, or nothing waits for it.
func (l *Link) advance(to time.Duration) {
	l.clock = max(l.clock, to)
	for l.free <= l.clock {
		if l.buffer.Len() == 0 {
			if l.pacer.len() == 0 || l.releaseTime() > l.clock {
				return
			}
			l.release(l.releaseTime())
			continue
		}
		l.now = l.free
		if p, ok := l.buffer.Dequeue(l.free); ok {
			l.serialise(&p)
		}
	}
}

func (l *Link) serialise(p *Packet) {
	l.stats.QueueDelay.Add(l.free - p.Arrival)
	l.sending, l.lastRef = p.Size, p.Ref
	l.occupy(p.Size)
	l.propagate(p, l.free)
}

// occupy keeps the serialiser busy for so many more bytes.
func (l *Link) occupy(size uint32) {
	l.stats.BytesSent += uint64(size)
	if l.varying != nil {
		l.free = l.options.Origin + l.varying.send(max(l.free-l.options.Origin, 0), size)
	} else if rate := uint64(l.options.Rate); l.options.Rate != Unlimited {
		work := uint64(size)*8e9 + l.fraction
		l.free += time.Duration(work / rate)
		l.fraction = work % rate
	}
}

// Occupy takes the link's time for a frame of the given length that has gone round it, ahead of any that wait.
// Every arrival up to the given time must have been offered.
func (l *Link) Occupy(length uint32, at time.Duration) {
	l.advance(at)
	if l.free <= l.clock {
		l.free, l.fraction, l.sending = l.clock, 0, 0
	}
	if l.free-l.clock > time.Second { // an outage would lose it
		return
	}
	size := l.options.Overhead.Charge(length)
	l.sending = uint32(l.unsent()) + size
	l.occupy(size)
	if l.options.Pacing != nil {
		l.pacer.groups.sent[0] += float64(size)
	}
}

// propagate puts a packet that has been sent by a time on its way.
func (l *Link) propagate(p *Packet, sent time.Duration) {
	d := Departure{Ref: p.Ref, Delay: l.options.Delay, Due: sent + l.options.Delay, Frame: Frame{Len: p.Len, Marked: p.ECN == queues.Marked}}
	if l.path == nil {
		l.lastDue = max(l.lastDue, d.Due) // after a postponement too, none overtakes
		d.Due = l.lastDue
	}
	if sent < forever { // the rest is never to happen
		l.now = sent
		if l.report(Sent, p, 0); l.path != nil && !l.path.carry(&d, p.Class, sent) {
			l.drop(*p, queues.CauseLoss)
			return
		}
	}
	l.line.push(d)
}

// Depart returns the next packet that is due by now, if there is one.
func (l *Link) Depart(now time.Duration) (Departure, bool) {
	// Replaying no further than needed lets arrivals be reported up to LeastDelay
	// late and still be judged at their true time.
	for turn := l.nextTurn(); turn != Never && turn <= min(now, l.line.due()); turn = l.nextTurn() {
		l.advance(turn - l.leastDelay)
	}
	if l.line.due() > now {
		return Departure{}, false
	}
	d := l.line.pop()
	l.stats.depart(&d, l.options.Overhead.Charge(d.Len))
	return d, true
}

// Postpone makes every packet that has been sent by a time due later, by the same amount. A
// caller that has been held up can so keep their spacing, and not their delay. Every
// arrival up to that time must have been offered.
func (l *Link) Postpone(at, by time.Duration) {
	l.advance(at)
	l.line.postponed += by
	if l.path == nil {
		l.lastDue += by
		return
	}
	for class := range l.path.lastDue {
		l.path.lastDue[class] += by
	}
}

// nextTurn returns the earliest that a packet which now waits could be due.
func (l *Link) nextTurn() time.Duration {
	switch {
	case l.buffer.Len() > 0:
		return l.free + l.leastDelay
	case l.pacer.len() > 0:
		return l.releaseTime() + l.leastDelay
	}
	return Never
}

// Due returns when Depart should next be called, or Never. No packet is due before then.
func (l *Link) Due() time.Duration { return min(l.line.due(), l.nextTurn()) }

func (l *Link) held() int { return l.pacer.len() + l.buffer.Len() + l.line.len() }

func (l *Link) drop(p queues.Packet, cause queues.Cause) {
	l.stats.Drops.count(cause)
	l.report(Dropped, &p, cause)
	l.discard(p.Ref)
}

// reportArrival is for a packet that comes from the scheduler, and does not go through admit.
func (l *Link) reportArrival(p *Packet, at time.Duration) {
	paced := at - p.Arrival
	p.Arrival = at
	if l.options.Watch != nil {
		l.options.Watch(Event{Step: Arrived, Packet: *p, At: at, Paced: paced})
	}
}

func (l *Link) report(step Step, p *Packet, cause queues.Cause) {
	if l.options.Watch != nil {
		l.options.Watch(Event{Step: step, Packet: *p, At: l.now, Cause: cause})
	}
}
