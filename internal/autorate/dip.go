package autorate

import "time"

// dipPeriod is how long the bases are trusted. At the first dip they may be too new to show that they sink, so the second comes sooner.
const dipPeriod, firstDipPeriod = 10 * time.Second, time.Second

// A dip sends at half the rate for a moment. If the witnesses' bases sink, they have hidden a queue, and a deeper dip follows.
// That is so for connections that were first seen behind one, and after a queue has been taken for a longer path.
type dip struct {
	isOn bool
	// It lasts until a time, and drains so much. The bases had sunk by sank when it began.
	until, depth, sank time.Duration
	next               time.Duration
}

func (s *search) beginDip(depth, now time.Duration) {
	period := dipPeriod
	if s.dip.next == 0 {
		period = firstDipPeriod
	}
	s.dip = dip{isOn: true, until: now + 2*depth, depth: depth, sank: s.trail.back(0).sank, next: now + period}
	s.heldUntil = max(s.heldUntil, s.dip.until)
	s.move(s.capacity/2, Queue, now)
}

// endDip is to be called in each tick.
func (s *search) endDip(now time.Duration) {
	if s.dip.isOn && now >= s.dip.until {
		s.move(margin*s.capacity, Queue, now)
	}
}

func (s *search) judgeDip(now time.Duration) {
	const deepest = 250 * time.Millisecond
	d, p := &s.dip, s.trail.back(0)
	switch {
	case p.admitted < d.until:
	case p.sank-d.sank > d.depth/2 && d.depth < deepest:
		s.beginDip(min(3*d.depth, deepest), now)
	default:
		d.isOn = false
	}
}
