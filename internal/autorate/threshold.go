package autorate

import "time"

// band is how far the delay varies without a queue: by a timestamp's tick, by the noise, and with a packet's length.
func (s *search) band() time.Duration { return time.Millisecond + 3*s.noise + s.timeFor(0.25) }

// threshold is the greatest delay that is no queue.
func (s *search) threshold() time.Duration { return max(s.floor.level, s.timeFor(0.5)) + s.band() }

// measureNoise counts a bend only if one witness has it too, for points also differ by whose they are.
func (s *search) measureNoise() {
	if t := &s.trail; t.points.Len() >= 3 {
		bend := min(bendOf(t.back(0).delay, t.back(1).delay, t.back(2).delay), t.back(0).bend)
		s.bends = min(s.bends+1, 32)
		s.noise += (min(bend, 3*s.noise+time.Millisecond) - s.noise) / time.Duration(max(s.bends, 4))
	}
}

// highestFloor bounds what a queue that never drains can add to the threshold.
const highestFloor = 12 * time.Millisecond

// A floor is the usual delay without a queue. That lies above the bases where packets jitter and keep their order, and where
// the bases are those of short packets. It is the least mean of a round since the last period began, in which a queue has drained.
type floor struct {
	level time.Duration
	// least is that of this period so far.
	least, periodStart time.Duration
	sum, roundStart    time.Duration
	count              int
}

func (f *floor) note(delay, round, now time.Duration) {
	const roundsInPeriod = 24
	f.sum, f.count = f.sum+delay, f.count+1
	if now-f.roundStart < round {
		return
	}
	mean := f.sum / time.Duration(f.count)
	f.sum, f.count, f.roundStart = 0, 0, now
	if f.level, f.least = min(f.level, mean), min(f.least, mean); now-f.periodStart >= roundsInPeriod*round {
		f.level, f.least, f.periodStart = f.least, min(mean, highestFloor), now
	}
}
