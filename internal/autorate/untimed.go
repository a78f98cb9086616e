package autorate

import "time"

// Traffic that cannot be timed, and has filled the rate for so long, gets a share more each second. The link may have become faster.
const patience, creep = 30 * time.Second, 0.02

// pass lets time pass. Traffic that cannot be timed is not held to the rate of a bad moment, but to the best of late.
func (s *search) pass(bytes, awaited int64, now time.Duration) {
	const period, opening = 50 * time.Millisecond, 300 * time.Millisecond
	const busy, filling = 0.1, 0.85
	s.endDip(now)
	elapsed := now - s.periodStart
	if elapsed < max(period, s.timeFor(8)) && s.periodsBytes >= 0 {
		return
	}
	passed := float64(bytes-s.periodsBytes) / elapsed.Seconds()
	isFirst := s.periodsBytes < 0
	s.isAwaited = passed >= busy*s.rate && 2*(awaited-s.periodsAwaited) > bytes-s.periodsBytes
	if s.periodStart, s.periodsBytes, s.periodsAwaited = now, bytes, awaited; isFirst || now-s.seen < time.Second/2+2*s.rtt {
		return
	}
	if s.isAwaited { // its answers are late, which is no reason to send more
		s.idleAt = now
		return
	}
	if s.episode.isOn {
		s.endEpisode(now)
	} else if s.losses.isOn {
		s.endLosses(now)
	}
	s.dip.isOn = s.dip.isOn && now < s.dip.until
	if s.evidence = Idle; passed < busy*s.rate {
		s.idleAt = now
		return
	}
	s.evidence = Untimed
	next := s.rate
	switch {
	case s.limit == 0 && now-s.idleAt < opening: // TCP is yet to show its delay
	case s.limit == 0:
		s.capacity, next = max(s.capacity, passed), 2*passed
	case s.isDown && passed > 1.1*s.known:
		s.capacity, s.known, next = passed, passed, margin*passed
	case passed > filling*s.rate:
		if s.filled += elapsed; s.filled > patience {
			s.capacity *= 1 + creep*elapsed.Seconds()
		}
		s.capacity = max(s.capacity, s.bestRate())
		next = margin * s.capacity
	}
	s.move(max(next, s.rate), Room, now)
}
