package autorate

import (
	"net/netip"
	"time"
)

const (
	// deepestCut is the least share of the capacity that is sent while a queue drains.
	deepestCut = 0.25
	// A delay that stays level for longestLevel is no queue, whatever is sent.
	longestLevel = 3 * time.Second
)

// An episode is a time in which a queue stands beyond the gateway, or seems to.
type episode struct {
	isOn bool
	// first is the capacity before. capacity is that or, if isShown, the last which a queue has shown. It is put back if the delay turns out to be none.
	first, capacity float64
	isShown         bool
	peak            time.Duration
	// before is where the round that ended with its start began, and wasFull whether the senders had used the rate in it.
	before  point
	wasFull bool
	// carried is the rate of that round.
	carried float64
	began   time.Duration
	// sank is how far the bases had fallen before.
	sank    time.Duration
	remote  netip.Addr
	several bool
	// isOthers is set if it began in the other way's turn.
	isOthers bool

	// The delay has been about level since levelSince, when the link carried free. Had that been its
	// capacity, what it has carried less since would have drained so much of a queue.
	level, levelSince, undrained time.Duration
	free                         float64
	// freest is the most that it has carried meanwhile, and farUndrained the same for what was far below that.
	freest       float64
	farUndrained time.Duration
}

// queueStands reports whether every packet has been delayed for a while, and enough of them to be a queue of ours.
func (s *search) queueStands() bool {
	const loaded, leastFrames = 0.6, 3
	if s.episode.isOn {
		return s.trail.back(0).delay > s.threshold()-s.band()/2
	}
	recent, delay, ok := s.trail.last(s.round() / 3)
	if round, _, _ := s.trail.last(s.round()); !ok || delay <= s.threshold() || !round.isWitnessed() {
		return false
	}
	delivered := s.delivered(recent)
	return delivered >= loaded*s.rate || delivered*delay.Seconds() >= leastFrames*fullFrame
}

// drain takes what is delivered for the capacity, and sends less by what will still wait when it gets there.
func (s *search) drain(bytes int64, now time.Duration) (shift time.Duration) {
	e, p := &s.episode, s.trail.back(0)
	if !e.isOn {
		*e = episode{isOn: true, first: s.capacity, capacity: s.capacity, remote: p.remote, sank: p.sank}
		round, _, _ := s.trail.last(s.round())
		e.isOthers = s.standby.isOn && s.seesBothWays(now)
		e.began, e.carried = now, min(s.delivered(round), s.capacity)
		e.before, e.wasFull = *round.first, s.delivered(round) >= 0.85*s.allowed(round)
		if s.dip.isOn { // it is yet to be judged
			s.dip = dip{}
		}
	}
	e.peak = max(e.peak, p.delay)
	e.several = e.several || p.several || p.remote != e.remote
	if over, ok := s.busySpan(); ok {
		if p.delay < min(e.level-s.band(), e.peak-2*s.band()) { // the last point met a queue, while this one may follow an idle time
			e.capacity, e.isShown = s.capacity, true
		}
		s.capacity = s.within(max(s.delivered(over), s.leastCapacity(now)))
		if !s.isDown && s.standby.takesTurns { // while the queue down drains, ACKs come faster than the link up has sent
			s.capacity = min(s.capacity, e.first)
		}
		if s.isNoQueue(over, now) {
			s.capacity, e.isOn, s.heldUntil = e.capacity, false, now
			if e.isOthers {
				s.capacity = e.first
			}
			s.limit = min(s.limit, s.capacity)
			last := *p
			last.delay, last.left = 0, p.passed
			s.trail.points.Truncate(0)
			s.trail.points.Push(last)
			s.dip.next = min(s.dip.next, now+time.Second)
			s.move(margin*s.capacity, Route, now)
			return e.level
		}
	}
	admitted := float64(bytes - p.bytes)
	if s.isDown {
		admitted = s.ledger.between(p.admitted, now) - s.unused.between(p.admitted, now)
		admitted -= s.capacity * min(s.threshold(), 6*s.noise).Seconds() // jitter keeps so much on its way, without a queue
	}
	waiting := max(admitted-s.capacity*(now-p.admitted-p.delay).Seconds(), 0)
	if s.isShort() && p.lost > e.before.lost { // the buffer is full, and the rest is dropped
		waiting = min(waiting, s.capacity*e.peak.Seconds())
	}
	within := max(s.round(), 60*s.noise) // on a link that sends in fits, the next may drain it
	s.move(max(margin*s.capacity-waiting/within.Seconds(), deepestCut*s.capacity), Queue, now)
	return 0
}

// isShort reports whether the episode's queue has stayed one that a tiny buffer could hold.
func (s *search) isShort() bool { return s.episode.peak < s.threshold()+3*s.band() }

// leastCapacity returns the least that the link can have fallen to, or 0. Any lower, and what was on
// its way would have made a longer queue. So a delay that only wanders does not take the rate down with it.
func (s *search) leastCapacity(now time.Duration) float64 {
	e := &s.episode
	if now-e.began < s.round()/4 && s.isShort() { // the span may begin with an idle time
		return 0.92 * e.first
	}
	if now-e.began < 2*s.round() || s.trail.back(0).lost != e.before.lost || e.peak > s.rtt+4*s.band() {
		return 0
	}
	return e.carried * float64(s.rtt) / float64(s.rtt+2*e.peak)
}

// busySpan returns the last round, or its end if the link has only just slowed or was not full before.
func (s *search) busySpan() (over span, ok bool) {
	over, least, ok := s.trail.last(s.round())
	// A span can be off by a frame, so that end has a dozen.
	short, leastLately, isWhole := s.trail.last(min(max(s.round()/3, s.timeFor(12)), s.round()))
	if least <= s.threshold() && isWhole && (leastLately > s.threshold()+3*s.band() || s.delivered(short) > 1.05*s.delivered(over)) {
		return short, true
	}
	return over, ok
}

// isNoQueue reports whether the delay has stayed level while we sent less. Then the path has become longer.
func (s *search) isNoQueue(over span, now time.Duration) bool {
	const felt, efficiency, far = 0.88, 0.93, 0.7
	e, delay, band, delivered := &s.episode, over.last.delay, s.band(), s.delivered(over)
	if e.levelSince == 0 || (delay-e.level).Abs() > band {
		e.level, e.levelSince, e.undrained, e.free = delay, now, 0, delivered
		e.freest, e.farUndrained = delivered, 0
		return false
	}
	// A sender whose packets come in trains seems to be held back by something else, again and again.
	e.freest = max(e.freest, delivered, 1)
	elapsed := float64(over.last.left - s.trail.back(1).left)
	e.farUndrained += time.Duration(max(far-max(delivered, s.allowed(over))/e.freest, 0) * elapsed)
	if s.allowed(over) > delivered/efficiency { // it is not we who hold it back
		e.free, e.undrained = delivered, 0
	}
	e.undrained += time.Duration(max(1-delivered/max(e.free, 1), 0) * elapsed)
	isLikely := delay < longestRTT // what an outage has left can be level for a moment
	return isLikely && (e.farUndrained > 2*band || delivered < felt*e.free && e.undrained > 2*band) || now-e.levelSince > longestLevel
}

func (s *search) endEpisode(now time.Duration) {
	s.episode.isOn, s.heldUntil = false, s.trail.back(0).admitted
	s.losses.judgedUntil, s.losses.isOn = s.heldUntil, false
	e := &s.episode
	if e.isOthers { // if the queue was this way's after all, its own turn will show that
		s.capacity = e.first
		s.move(margin*s.capacity, Queue, now)
		return
	}
	if e.isShown && e.capacity > 1.1*s.capacity { // the link was idle for part of the last span
		s.capacity = e.capacity
	}
	switch {
	case !s.isShort(), now-s.losses.lostAt > shallowMemory:
		s.losses.isShallow = false
	case !e.wasFull && s.trail.back(0).lost == e.before.lost: // a hiccup, or else the next will show more
		s.capacity = max(s.capacity, e.first)
	case s.losses.isShallow || s.isCongested(span{&e.before, s.trail.back(0)}):
		s.hold(now)
	}
	s.settle(s.episode.remote, s.episode.several, now)
	s.move(margin*s.capacity, Queue, now)
}
