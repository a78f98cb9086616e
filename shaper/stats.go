package shaper

import (
	"math"
	"time"

	"github.com/shaperd/shaperd/queues"
)

// Stats account for every packet offered to a link:
// PacketsIn = PacketsOut + PacketsHeld + Drops.Total().
type Stats struct {
	PacketsIn, PacketsOut, PacketsHeld uint64
	Drops                              Drops
	// Marked, Duplicated and Corrupted count packets that left. A duplicate also
	// counts as one more packet in and out.
	Marked, Duplicated, Corrupted uint64
	// BytesSent have been through the serialiser, with the part of a packet that has, and BytesOut have left the link.
	// Both include overhead and no duplicate, so they compare with the rate.
	BytesSent, BytesOut uint64
	// QueuedPackets and QueuedBytes are what waits in the buffer.
	QueuedPackets uint64
	QueuedBytes   Bytes
	// QueueDelay covers the time that each packet sent had waited in the buffer.
	QueueDelay Delays
	// PacerPackets wait in the scheduler, and count as held. PacerWait covers those that have left it.
	PacerPackets uint64
	PacerWait    Delays
}

func (s *Stats) depart(d *Departure, size uint32) {
	s.PacketsOut++
	s.BytesOut += uint64(size)
	if d.Marked {
		s.Marked++
	}
	if d.Duplicate {
		s.Duplicated, s.PacketsIn, s.PacketsOut = s.Duplicated+1, s.PacketsIn+1, s.PacketsOut+1
	}
	if d.FlipBit != 0 {
		s.Corrupted++
	}
}

// Drops counts dropped packets by cause; see [queues.Cause].
type Drops struct {
	Buffer, AQM, Loss, Overload uint64
}

// Total returns the drops of all causes.
func (d Drops) Total() uint64 { return d.Buffer + d.AQM + d.Loss + d.Overload }

func (d *Drops) count(cause queues.Cause) {
	switch cause {
	case queues.CauseBuffer:
		d.Buffer++
	case queues.CauseAQM:
		d.AQM++
	case queues.CauseLoss:
		d.Loss++
	case queues.CauseOverload:
		d.Overload++
	}
}

// Delays summarises a series of delays.
type Delays struct {
	Count uint64
	// Sum is in nanoseconds. An integer would overflow within days on a fast link.
	Sum float64
	Max time.Duration
}

// Add records one delay.
func (d *Delays) Add(delay time.Duration) {
	d.Count++
	d.Sum += float64(delay)
	d.Max = max(d.Max, delay)
}

// Now returns the time that the link has reached, and that its latest [Stats] are of.
func (l *Link) Now() time.Duration { return l.clock }

// Stats returns the counters at a time up to which every arrival has been offered, or at [Link.Now] if that is later.
func (l *Link) Stats(at time.Duration) Stats {
	l.advance(at)
	s := l.stats
	l.reported = max(l.reported, s.BytesSent-l.unsent()) // a change of rate can start a packet again
	s.BytesSent = l.reported
	s.PacketsHeld, s.PacerPackets = uint64(l.held()), uint64(l.pacer.len())
	s.QueuedPackets, s.QueuedBytes = uint64(l.buffer.Len()), l.buffer.Bytes()
	return s
}

// unsent returns what is left of the packet in the serialiser.
func (l *Link) unsent() uint64 {
	if l.free <= l.clock {
		return 0
	}
	return uint64(min(l.bookedAfter(l.clock), float64(l.sending)))
}

// bookedAfter returns the bytes that keep the serialiser busy beyond a time.
func (l *Link) bookedAfter(at time.Duration) float64 {
	if t, ok := l.varying.(*timetable); ok { // packets share an opportunity
		return float64(max(t.used-t.before(max(at-l.options.Origin, 0))*OpportunitySize, 0))
	}
	return max(math.Round(l.options.BytesBy(l.free)-l.options.BytesBy(at)), 0)
}
