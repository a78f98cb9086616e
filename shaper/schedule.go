package shaper

import (
	"slices"
	"time"

	"github.com/shaperd/shaperd/queues"
)

// A Schedule changes a link's settings over time. A column that is nil leaves its
// setting alone. The others have a value for each of Times. Do not change a
// schedule after [Schedule.Prepare].
type Schedule struct {
	// Times start at 0 and rise. A row holds from its time until the next.
	Times []time.Duration
	// Length is beyond the last time.
	Length time.Duration
	// Hold keeps the last row for ever, where otherwise the schedule repeats.
	Hold bool

	// Rates are 0 in an outage. None is Unlimited, and not all are 0.
	Rates   []Rate
	Delays  []time.Duration
	Losses  []float64
	Buffers []queues.Limit

	// offered has the bytes that the link could send before each row, and before the end.
	offered []float64
}

// Prepare completes a schedule whose Times, Length and Rates are set.
func (s *Schedule) Prepare() {
	if s.Rates == nil {
		return
	}
	s.offered = make([]float64, len(s.Times)+1)
	for i, rate := range s.Rates {
		s.offered[i+1] = s.offered[i] + float64(rate)*float64(s.end(i)-s.Times[i])/8e9
	}
}

func (s *Schedule) end(row int) time.Duration {
	if row+1 < len(s.Times) {
		return s.Times[row+1]
	}
	return s.Length
}

// MeanRate returns the rate over the whole schedule, which must have Rates.
func (s *Schedule) MeanRate() Rate { return rateOf(s.offered[len(s.Times)], s.Length) }

// MeanDelay returns the delay over the whole schedule, which must have Delays.
func (s *Schedule) MeanDelay() time.Duration {
	sum := 0.0
	for i, delay := range s.Delays {
		sum += float64(delay) * float64(s.end(i)-s.Times[i])
	}
	return time.Duration(sum/float64(s.Length) + 0.5)
}

// Row returns the row that holds at a time.
func (s *Schedule) Row(at time.Duration) int { return (&cursor{Schedule: s}).seek(at) }

func (s *Schedule) bytesBy(at time.Duration) float64 {
	c := cursor{Schedule: s}
	row := c.seek(at)
	return float64(c.base/s.Length)*s.offered[len(s.Times)] + s.offered[row] + float64(s.Rates[row])*float64(at-c.base-s.Times[row])/8e9
}

// A cursor finds rows for times that never go back.
type cursor struct {
	*Schedule
	row int
	// The row belongs to the repeat that began at base, and holds until then.
	base, until time.Duration
}

func (c *cursor) seek(at time.Duration) int {
	if at < c.until {
		return c.row
	}
	if next := c.row + 1; c.until != 0 && next < len(c.Times) && at < c.base+c.end(next) {
		c.row = next
	} else {
		if !c.Hold {
			c.base = at - at%c.Length
		}
		c.row, _ = slices.BinarySearch(c.Times, at-c.base+1)
		c.row--
	}
	if c.until = c.base + c.end(c.row); c.Hold && c.row == len(c.Times)-1 {
		c.until = Never
	}
	return c.row
}

// A scheduled serialiser sends each bit at the rate of its moment.
type scheduled struct {
	cursor
	// Work is in bits times 10⁹, which is a rate times nanoseconds. owed is what the
	// last packet needed beyond its last whole nanosecond.
	owed uint64
	free time.Duration
}

// forever is when a link that is down for good sends a packet. Delays can be added to it.
const forever = Never / 2

func (s *scheduled) send(start time.Duration, size uint32) time.Duration {
	if start > s.free {
		s.owed = 0
	}
	work, at := uint64(size)*8e9+s.owed, start
	if perRepeat := s.offered[len(s.Times)] * 8e9; !s.Hold && float64(work) > 2*perRepeat {
		repeats := uint64(float64(work)/perRepeat) - 1
		if repeats > uint64(forever/s.Length) {
			return forever
		}
		work, at = work-repeats*uint64(perRepeat+0.5), at+time.Duration(repeats)*s.Length
	}
	for {
		rate := uint64(s.Rates[s.seek(at)])
		if rate != 0 && time.Duration((work-1)/rate) < s.until-at {
			s.free, s.owed = at+time.Duration(work/rate), work%rate
			return s.free
		}
		if s.until == Never {
			return forever
		}
		work, at = work-rate*uint64(s.until-at), s.until
	}
}
