package autorate

import (
	"math"
	"time"
)

const (
	// lossMargin is the share of the capacity that is used after a loss.
	lossMargin = 0.97
	// The wait before the next probe doubles, up to longestWait, while the link pushes back at one rate.
	longestWait = 8 * time.Second
	// shallowMemory is how long a loss counts as the sign of a tiny buffer. Short steps would never show that it is none.
	shallowMemory = time.Minute
)

// losses are what a search knows of a link that drops without a queue to see: a policer, or a tiny buffer.
type losses struct {
	// background is the share that is lost whatever the rate.
	background float64
	// isShallow is set if the link last pushed back with losses, and little or no queue.
	isShallow bool
	// lostAt is when a witness last told of one.
	lostAt time.Duration
	// Losses of what was admitted before judgedUntil have had their answer. Until that has
	// shown, isOn is set, and they tell the capacity from onset on. That was before at first.
	judgedUntil time.Duration
	isOn        bool
	onset       point
	before      float64
	// probed is the rate at the onset.
	probed float64
	// The last wait before a probe was so long, and ends at a time.
	wait, waitEnd time.Duration
	// So many cuts have come in a row. The first left a capacity, at these counts.
	cuts          int
	capacity      float64
	lost, packets int64
	// The background was last revised at these.
	revisedLost, revisedPackets int64
}

// judgeLosses answers more loss than the background explains, and reports whether it is busy with any.
func (s *search) judgeLosses(now time.Duration) bool {
	l, p := &s.losses, s.trail.back(0)
	switch {
	case l.isOn && p.admitted >= l.judgedUntil:
		s.endLosses(now)
		return true
	case l.isOn:
		if lossy := (span{&l.onset, p}); lossy.length() >= s.round()/2 && s.trail.isLosing() && s.wasOffered(lossy) {
			s.cut(lossy, now)
		}
		return true
	case !s.trail.isLosing():
		return false
	}
	l.revise(p)
	round := s.trail.since(max(l.judgedUntil, p.admitted-s.round()))
	if round.length() < s.round()/2 || !s.isCongested(round) {
		return false
	}
	if s.cause != Loss {
		l.cuts = 0
	}
	l.isOn, l.onset, l.before, l.judgedUntil = true, *p, min(s.capacity, s.rate), now
	l.probed = s.rate
	s.cut(round, now)
	return true
}

// isCongested tells the losses of a full link from random ones, and from those of a burst. It is asked at every loss, so a chance cluster must be rare.
func (s *search) isCongested(over span) bool {
	lost, packets := over.losses()
	expected := s.losses.background * packets
	return lost > expected+3*math.Sqrt(expected)+min(10*expected, 2) && s.wasOffered(over)
}

// wasOffered reports whether the senders have tried about all that they may, or that the link has carried.
func (s *search) wasOffered(over span) bool {
	const loaded = 0.85
	lost, packets := over.losses()
	return s.delivered(over) >= loaded*min(s.rate, s.capacity)*(1-lost/max(packets, 1))
}

// cut goes below what was delivered. Senders that had less to send may lower the capacity only by twice their loss.
func (s *search) cut(over span, now time.Duration) {
	lost, packets := over.losses()
	s.capacity = min(max(s.delivered(over), s.losses.before*(1-2*lost/max(packets, 1))), max(s.allowed(over), s.rate))
	s.move(lossMargin*s.within(s.capacity), Loss, now)
}

// endLosses holds the rate, or finds that the losses go on however little we send.
func (s *search) endLosses(now time.Duration) {
	const random, mostBackground = 4, 0.1
	l, p := &s.losses, s.trail.back(0)
	l.isOn, l.cuts = false, l.cuts+1
	share := float64(p.lost-l.lost) / float64(max(p.packets-l.packets, 1))
	switch {
	case l.cuts >= random && share <= mostBackground:
		l.background, l.revisedLost, l.revisedPackets = share, p.lost, p.packets
		s.capacity, s.limit, s.heldUntil, l.wait = l.capacity, l.capacity, now, 0
		l.isShallow = false
		s.move(margin*s.capacity, RandomLoss, now)
		return
	case l.cuts == 1 || share > mostBackground:
		l.cuts, l.capacity, l.lost, l.packets = 1, s.capacity, p.lost, p.packets
	}
	s.hold(now)
	s.settle(l.onset.remote, l.onset.several, now)
}

// hold puts off the next probe after losses.
func (s *search) hold(now time.Duration) {
	l := &s.losses
	const shortestWait = 200 * time.Millisecond
	isSame := math.Abs(s.capacity-s.limit) <= 0.1*s.limit && s.capacity >= s.bestRate()/2
	switch {
	case !isSame: // far below its best, the link is probably in a fade
		l.wait = min(max(4*s.rtt, l.wait/2, shortestWait), time.Second)
	case l.cuts <= 1 && now >= l.waitEnd: // before that, it was not a probe that went too far
		l.wait = max(min(2*max(l.wait, shortestWait), longestWait), s.recovery(now))
	}
	l.waitEnd, l.isShallow, l.probed = now+l.wait, true, 0
	s.heldUntil = l.waitEnd
}

// recovery returns how long a lone download is spared the next probe, when one has confirmed the best limit. That is
// twice the time in which CUBIC regains its window (K in RFC 9438). Of several senders, the others fill in.
func (s *search) recovery(now time.Duration) time.Duration {
	const decrease, c = 0.3, 0.4
	isConfirmed := s.losses.probed > 1.02*s.limit && s.capacity >= 0.97*max(s.best[0], s.best[1])
	if !s.isDown || !isConfirmed || s.lowerer.IsValid() || now-s.severalAt < time.Second {
		return 0
	}
	window := s.capacity * s.rtt.Seconds() / fullFrame
	return min(time.Duration(2*math.Cbrt(window*decrease/c)*1e9), 2*longestWait)
}

// revise follows the background, whenever there have been packets enough to tell.
func (l *losses) revise(p *point) {
	const enough = 20
	if packets := float64(p.packets - l.revisedPackets); l.background*packets >= enough {
		l.background = min(l.background*1.25, (l.background+float64(p.lost-l.revisedLost)/packets)/2)
		l.revisedLost, l.revisedPackets = p.lost, p.packets
	}
}
