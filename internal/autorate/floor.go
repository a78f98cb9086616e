package autorate

import "time"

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
