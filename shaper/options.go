package shaper

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shaperd/shaperd/queues"
)

// Options describe a link.
type Options struct {
	// Rate must be positive. Where Opportunities or Schedule vary it, it is their mean.
	Rate  Rate
	Delay time.Duration
	// ClassDelays adds ClassDelays[n-1] to the delay of packets of class n. Class 0 has none.
	ClassDelays []time.Duration
	Overhead    Overhead
	// FullFrame is what the longest frame is charged.
	FullFrame Bytes
	// Buffer limits the packets that wait for the serialiser.
	Buffer queues.Limit
	// Growth is the most that [Link.SetBuffer] will raise it to.
	Growth      queues.Limit
	Queue       queues.Discipline
	Impairments Impairments
	// Both are nil for a link without a scheduler.
	Pacing   *Pacing
	Fairness *Fairness
	// RTT, if not 0, is the path's round trip. A scheduler's CoDel suits itself to a long one.
	RTT time.Duration
	// At most one of these is not nil. It starts at Origin.
	Opportunities *Opportunities
	Schedule      *Schedule
	Origin        time.Duration

	// Seed and Stream together fix every random choice. Links that share a seed
	// stay independent by differing in Stream.
	Seed, Stream uint64
	// Capacity, if not zero, is the most packets that the caller can store. The
	// link then allocates nothing after New, and counts any excess as overload.
	Capacity int
	// Watch, if not nil, is told what becomes of each packet.
	Watch func(Event)
}

// schedulerRandom is the purpose of its random choices. The buffer has 0, and the impairments count from 1.
const schedulerRandom = 100

func (o *Options) random(purpose uint64) *rand.Rand {
	return rand.New(rand.NewPCG(o.Seed, o.Stream+purpose*0x9e3779b97f4a7c15))
}

func (o *Options) scheduledRates() bool { return o.Schedule != nil && o.Schedule.Rates != nil }

func (o *Options) varies() bool { return o.Opportunities != nil || o.scheduledRates() }

func (o *Options) delays() []time.Duration {
	if o.Schedule != nil && o.Schedule.Delays != nil {
		return o.Schedule.Delays
	}
	return []time.Duration{o.Delay}
}

// LeastDelay returns the shortest time that a packet spends after the serialiser.
func (o *Options) LeastDelay() time.Duration {
	if r := o.Impairments.Reorder; r.Share != 0 && r.Late == 0 {
		return 0
	}
	jitter, _ := o.Impairments.Jitter.bounds()
	return max(slices.Min(o.delays())+jitter, 0)
}

// GreatestDelay returns the longest.
func (o *Options) GreatestDelay() time.Duration {
	_, jitter := o.Impairments.Jitter.bounds()
	return slices.Max(o.delays()) + slices.Max(append([]time.Duration{0}, o.ClassDelays...)) +
		jitter + o.Impairments.Reorder.Late + o.Impairments.Slot
}

// PeakRate returns a rate that the link does not exceed over any time of the given length.
func (o *Options) PeakRate(over time.Duration) Rate {
	switch {
	case o.Opportunities != nil:
		return o.Opportunities.timetable().peak(over)
	case o.scheduledRates():
		return slices.Max(o.Schedule.Rates)
	}
	return o.Rate
}

// BytesBy returns how much the link could have sent from its Origin to a time, or 0 if its rate is unlimited.
func (o *Options) BytesBy(at time.Duration) float64 {
	switch at = max(at-o.Origin, 0); {
	case o.Opportunities != nil:
		return float64(o.Opportunities.timetable().before(at)) * OpportunitySize
	case o.scheduledRates():
		return o.Schedule.bytesBy(at)
	case o.Rate == Unlimited:
		return 0
	}
	return float64(o.Rate) * float64(at) / 8e9
}

// BufferPackets returns how many frames of the given length the buffer can come to hold.
func (o *Options) BufferPackets(length uint32) int {
	size := Bytes(o.Overhead.Charge(length))
	most := packetsIn(o.Buffer, size)
	if o.Schedule != nil && o.Schedule.Buffers != nil { // each has one of the two fields
		var largest queues.Limit
		for _, limit := range o.Schedule.Buffers {
			largest = queues.Limit{Bytes: max(largest.Bytes, limit.Bytes), Packets: max(largest.Packets, limit.Packets)}
		}
		most = max(most, largest.Packets, int(largest.Bytes/size))
	}
	if o.Growth != (queues.Limit{}) { // only TCP's full frames make it grow
		most = max(most, packetsIn(o.Growth, o.FullFrame))
	}
	return most
}

func packetsIn(limit queues.Limit, size Bytes) int {
	packets := math.MaxInt32
	if limit.Packets != 0 {
		packets = limit.Packets
	}
	if limit.Bytes != 0 {
		packets = min(packets, max(int(limit.Bytes/size), 1))
	}
	return packets
}
