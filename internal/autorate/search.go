package autorate

import (
	"math"
	"net/netip"
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
	"github.com/shaperd/shaperd/shaper"
)

const (
	fullFrame = 1514.0
	// margin is the share of the capacity that is used after a queue, so that the delay is seen at its least.
	margin = 0.98
)

// A search steers one way's rate. Rates are in bytes a second.
type search struct {
	least, most float64
	// isDown is set if the port lies after the link.
	isDown bool

	// limit is the capacity at which the link last pushed back, or 0 if it never has.
	rate, capacity, limit float64
	// known is what the capacity was, until more than one remote host shows a lower one. Only lowerer has so far.
	// Until eagerUntil there is traffic of another, and the rate goes back there as fast as a slow start.
	known      float64
	lowerer    netip.Addr
	eagerUntil time.Duration
	// best is the greatest capacity of this period and the last.
	best      [2]float64
	bestSince time.Duration
	// risen is what was delivered when that last rose by a tenth.
	risen   float64
	risenAt time.Duration
	// volatility is by what share one limit differs from the last.
	volatility float64
	// severalAt is when more than one remote host was last timed at once.
	severalAt time.Duration
	// The rate does not rise for what was admitted before heldUntil.
	heldUntil time.Duration

	trail trail
	// ledger has the rates that were given, and unused what was left of those.
	ledger, unused ledger
	rtt, noise     time.Duration
	// bends counts those that the noise is the mean of.
	bends   int
	floor   floor
	episode episode
	losses  losses
	dip     dip
	uptake  uptake

	standby standby

	evidence            Evidence
	cause               Cause
	moved, seen, idleAt time.Duration
	// The period began at a time, and at these counts of the way's.
	periodStart                  time.Duration
	periodsBytes, periodsAwaited int64
	// isAwaited is set if the link is busy, mostly with uploads whose ACKs will tell their delay.
	isAwaited bool
	// filled is for how long traffic that cannot be timed has filled the rate since the link last pushed back.
	filled time.Duration
}

func newSearch(o Options, isDown bool, now time.Duration) *search {
	s := &search{isDown: isDown, rate: float64(o.Bounds.Start(o.Start)) / 8, evidence: Idle, cause: Began, moved: now, idleAt: now, seen: now - time.Hour, periodsBytes: -1}
	s.trail.points, s.ledger.entries = fifo.Make[point](mostPoints), fifo.Make[entry](mostEntries)
	s.unused.entries = fifo.Make[entry](mostEntries)
	if s.capacity = s.rate; o.Start != 0 {
		s.limit, s.known, s.rate, s.cause = s.rate, s.rate, margin*s.rate, Remembered
	}
	s.best[0], s.bestSince = float64(o.Best)/8, now
	s.bound(o.Bounds)
	s.ledger.note(s.rate, now)
	return s
}

func (s *search) bound(b Bounds) {
	s.least, s.most = float64(b.Min)/8, float64(b.Max)/8
	if s.within(s.rate) != s.rate {
		s.cause = Bounded
	}
	s.rate, s.capacity = s.within(s.rate), s.within(s.capacity)
}

func (s *search) within(rate float64) float64 { return min(max(rate, s.least), s.most) }

func (s *search) move(rate float64, cause Cause, now time.Duration) {
	if s.capacity = s.within(s.capacity); s.within(rate) != rate {
		rate, cause = s.within(rate), Bounded
	}
	if rate != s.rate {
		s.rate, s.cause, s.moved = rate, cause, now
		s.ledger.note(rate, now)
	}
}

func (s *search) estimate() Estimate {
	e := Estimate{
		Capacity: shaper.Rate(math.Round(8 * s.capacity)), Rate: shaper.Rate(math.Round(8 * s.rate)), Found: s.limit != 0,
		Best:  shaper.Rate(8 * s.bestRate()),
		Noise: s.threshold(), Evidence: s.evidence, Cause: s.cause, Moved: s.moved,
	}
	if s.evidence == Measured {
		_, e.Delay, _ = s.trail.last(s.round() / 2)
	}
	return e
}

func (s *search) bestRate() float64 { return max(s.known, s.best[0], s.best[1]) }

func (s *search) timeFor(frames float64) time.Duration {
	return time.Duration(frames * fullFrame / s.capacity * 1e9)
}

// round is the time over which a rate is measured.
func (s *search) round() time.Duration {
	return max(s.rtt, 20*s.noise, 30*time.Millisecond, min(s.timeFor(8), 200*time.Millisecond))
}

// delivered returns the rate at which the link has sent.
func (s *search) delivered(over span) float64 {
	rate := float64(over.last.bytes-over.first.bytes) / over.length().Seconds()
	if lost, packets := over.losses(); !s.isDown && lost > 0 { // they were counted at the port
		rate *= max(1-lost/max(packets, 1), 0.1)
	}
	return rate
}

// allowed returns the rate at which it would have, had the senders taken all that they were given.
func (s *search) allowed(over span) float64 {
	return s.ledger.between(over.first.admitted, over.last.admitted) / over.length().Seconds()
}

// see takes a point, when so many bytes have passed the port. It returns by how much the path has turned out to be longer.
func (s *search) see(p point, bytes int64, now time.Duration) (shift time.Duration) {
	s.rtt += min((p.rtt-s.rtt)/time.Duration(min(s.trail.points.Len(), 7)+1), (now-s.seen)/2) // so that admitted goes on rising
	if p.admitted, p.left = p.passed, min(p.passed+p.delay, now); s.isDown {
		p.admitted, p.left = p.passed-p.delay-s.rtt, p.passed
	}
	if gap := s.trail.add(p, s.capacity); gap > time.Second || s.lowerer.IsValid() && (p.several || p.remote != s.lowerer) {
		if s.lowerer.IsValid() && now >= s.eagerUntil { // it has not had to wait for the losses of another
			s.heldUntil = min(s.heldUntil, now)
		}
		s.eagerUntil = now + time.Second + 8*s.rtt
	}
	s.seen, s.evidence = now, Measured
	if s.measureNoise(); s.trail.isLosing() {
		s.losses.lostAt = now
	}

	round, _, isWhole := s.trail.last(s.round())
	s.floor.note(p.delay, s.round(), now)
	if allowed := s.allowed(round); isWhole && allowed > 0 { // answers that were overtaken admit nothing new
		s.uptake.note(s.delivered(round)/allowed, now)
	}
	if p.several {
		s.severalAt = now
	}
	if p.isOneWay {
		s.standby.oneWayAt = now
	}
	stands := s.queueStands()
	switch {
	case stands && !s.episode.isOn && s.blamesOther(now):
	case stands:
		return s.drain(bytes, now)
	case s.episode.isOn:
		s.endEpisode(now)
		if hasSunk := p.sank-s.episode.sank > s.band() && now-s.dip.until > time.Second; hasSunk || now >= s.dip.next && !s.losses.isShallow {
			s.beginDip(max(s.threshold(), 10*time.Millisecond), now)
		}
	case s.dip.isOn:
		s.judgeDip(now)
	case s.judgeLosses(now):
	case isWhole && p.delay <= s.threshold() && round.first.admitted >= s.heldUntil && !s.standby.isOn:
		s.probe(round, now)
	}
	return 0
}
