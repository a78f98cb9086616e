package shaper

import (
	"slices"
	"time"
)

// OpportunitySize is what one opportunity lets leave, in bytes.
const OpportunitySize = 1504

// OpportunityOverhead charges a packet as Mahimahi does: its IP length and 4 bytes.
var OpportunityOverhead = Overhead{Extra: 4 - ethernetHeader}

// Opportunities are the instants at which a link lets bytes leave, as in a Mahimahi
// trace. Packets may share or span them, and what is not used at once is lost.
type Opportunities struct {
	// Milliseconds never decrease. The last is the trace's length, and is not 0.
	Milliseconds []uint32
	// Hold repeats the last second, and not the whole.
	Hold bool
}

// Length returns the time until the trace repeats.
func (o *Opportunities) Length() time.Duration { return time.Duration(o.last()) * time.Millisecond }

// Mean returns the rate over the whole trace.
func (o *Opportunities) Mean() Rate {
	return rateOf(float64(len(o.Milliseconds))*OpportunitySize, o.Length())
}

func rateOf(bytes float64, d time.Duration) Rate { return max(Rate(bytes*8e9/float64(d)+0.5), 1) }

func (o *Opportunities) last() int64 { return int64(o.Milliseconds[len(o.Milliseconds)-1]) }

func (o *Opportunities) search(ms int64) int64 {
	i, _ := slices.BinarySearch(o.Milliseconds, uint32(ms))
	return int64(i)
}

// A timetable numbers the opportunities through all their repeats.
type timetable struct {
	*Opportunities
	// The last repeated of them come again every period milliseconds.
	repeated, period int64

	// used is the number of bytes, from the first opportunity on, that are spent or lost.
	used int64
	free time.Duration
}

func (o *Opportunities) timetable() *timetable {
	const held = 1000
	t := &timetable{Opportunities: o, repeated: int64(len(o.Milliseconds)), period: o.last()}
	if o.Hold && t.period > held {
		t.repeated, t.period = t.repeated-o.search(o.last()-held+1), held
	}
	return t
}

// before returns the number of opportunities before a time.
func (t *timetable) before(at time.Duration) int64 {
	ms := int64((at + time.Millisecond - 1) / time.Millisecond)
	repeats := max(ms-t.last()+t.period-1, 0) / t.period
	return repeats*t.repeated + t.search(ms-repeats*t.period)
}

// at returns the time of an opportunity by its number.
func (t *timetable) at(n int64) time.Duration {
	repeats := max(n-int64(len(t.Milliseconds))+t.repeated, 0) / t.repeated
	return time.Duration(int64(t.Milliseconds[n-repeats*t.repeated])+repeats*t.period) * time.Millisecond
}

func (t *timetable) send(start time.Duration, size uint32) time.Duration {
	if start > t.free {
		t.used = t.before(start) * OpportunitySize
	}
	t.used += int64(size)
	t.free = t.at((t.used - 1) / OpportunitySize)
	return t.free
}

// peak returns the highest rate over any time of the given length.
func (t *timetable) peak(over time.Duration) Rate {
	if over > t.Length() {
		return rateOf(float64(t.most(t.Length()))*float64(over/t.Length()+1)*OpportunitySize, over)
	}
	return rateOf(float64(t.most(over))*OpportunitySize, over)
}

func (t *timetable) most(within time.Duration) (most int64) {
	for first, end := int64(0), int64(0); first < int64(len(t.Milliseconds)); first++ {
		for limit := t.at(first) + within; t.at(end) < limit; {
			end++
		}
		most = max(most, end-first)
	}
	return most
}
