package autorate

import "time"

// settled is how many readings it takes for their least to mean something.
const settled = 8

// A base is the least of a witness's readings for one way. A reading is a delay plus any constant.
type base struct {
	least time.Duration
	// hidden is the least queue that the witnesses have seen since the first reading. Even the least reading has met that.
	hidden time.Duration
	// shift is the way's, as last seen.
	shift    time.Duration
	readings int64
	// lately is the least reading since a time, before which there had been so many.
	lately, since time.Duration
	earlier       int64
	// delays are the last three that were a tick apart, the latest first. That is of a packet that passed at a time.
	delays [3]time.Duration
	passed time.Duration
}

// excess returns how far a reading is above the base, less a time for which the host may have sat on it. The first says nothing.
func (b *base) excess(reading, held time.Duration, w *way, now time.Duration) (delay time.Duration, ok bool) {
	if b.readings++; b.readings == 1 {
		b.least, b.hidden, b.shift = reading, w.queue, w.shift
		b.lately, b.since = reading, now
		return 0, false
	}
	shift := w.shift - b.shift
	b.least += max(shift-b.hidden, 0)
	b.hidden, b.shift = max(b.hidden-shift, 0), w.shift
	if b.readings > settled {
		w.sinking = max(w.sinking, b.least-b.hidden-reading)
	}
	b.hidden = max(min(b.hidden-max(b.least-reading, 0), w.queue), 0)
	b.least, b.lately = min(b.least, reading), min(b.lately, reading-held)
	if now-b.since >= 2*lowPeriod && b.readings-b.earlier >= settled { // what it has had beyond the others all that time is its own
		b.least = max(b.least, b.lately-min(w.lows[0], w.lows[1]))
		b.lately, b.since, b.earlier = reading-held, now, b.readings
	}
	return max(reading-held-b.least+b.hidden, 0), true
}

// bend takes a delay, and returns that of the latest three.
func (b *base) bend(delay, passed time.Duration) time.Duration {
	if passed-b.passed >= tick {
		b.delays, b.passed = [...]time.Duration{delay, b.delays[0], b.delays[1]}, passed
	}
	return bendOf(b.delays[0], b.delays[1], b.delays[2])
}

// bendOf returns how far a delay lies off the line between its neighbours. A queue that grows or drains has none.
func bendOf(before, delay, after time.Duration) time.Duration {
	return (delay - (before+after)/2).Abs()
}
