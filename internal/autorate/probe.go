package autorate

import (
	"math"
	"net/netip"
	"time"
)

const (
	// A step up is at least leastStep of what has crossed, and at most mostStep.
	leastStep, mostStep = 0.02, 0.5
	// shallowStep is so short that a tiny buffer shows a queue before it overflows, and a policer drops little.
	shallowStep = 0.0075
	// doubted is the share of the known capacity below which one remote host's word is not enough.
	doubted    = 0.8
	bestPeriod = 5 * time.Minute
)

// leastUptake is the least share of the rate that counts as all of it, where a step too far is a loss.
const leastUptake = 0.88

// An uptake is the greatest share of the rate that the senders have taken lately. Less than that is
// no call for more: they are recovering from a loss, and would grow into the next.
type uptake struct {
	share float64
	at    time.Duration
}

func (u *uptake) note(share float64, now time.Duration) {
	const forgetting = 0.003 // in a second
	u.share, u.at = min(max(share, u.share-forgetting*(now-u.at).Seconds(), leastUptake), 1), now
}

// probe goes a step above what has crossed without a queue. The further that is above the last limit, the longer the step.
func (s *search) probe(round span, now time.Duration) {
	// Senders that take this much of a rate count as wanting more. A pacer with few packets in it leaves a tenth.
	const following = 0.8
	delivered, allowed, taken, volatility := s.delivered(round), s.allowed(round), following, s.volatility
	if s.losses.isShallow { // every step too far is a loss
		taken, volatility = s.uptake.share, 0
	}
	crossed := min(allowed, delivered/taken, s.rate) // a round of a few frames can seem to have had more
	s.capacity = max(s.capacity, min(crossed, delivered))
	if s.known = max(s.known, s.capacity); s.capacity >= doubted*s.known {
		s.lowerer = netip.Addr{}
	}
	wanted := allowed - s.unused.between(round.first.admitted, round.last.admitted)/round.length().Seconds()
	next := s.stepFrom(min(crossed, wanted/leastUptake), min(crossed, wanted), volatility, now)
	if delivered > 1.1*s.risen {
		s.risen, s.risenAt = delivered, now
	}
	if now-s.risenAt > 3*s.round() && delivered < min(taken, leastUptake)*allowed {
		// The senders have stopped following. What they leave would come as a burst.
		s.risen = max(s.risen*0.99, delivered)
		s.move(min(s.rate, s.capacity/taken), s.cause, now)
	} else if next > s.rate {
		s.move(next, Room, now)
	}
}

// stepFrom returns the rate to try after one that has crossed, of which the senders have wanted so much.
func (s *search) stepFrom(crossed, wanted, volatility float64, now time.Duration) float64 {
	const near = 0.95
	if s.limit == 0 {
		return 2 * crossed
	}
	step, most := leastStep+volatility+max(wanted/s.limit-1-s.doubt(), 0), s.most
	// A burst can have set the last limit. So the steps become short again at the best one.
	if best := max(s.best[0], s.best[1]); s.losses.isShallow && crossed < near*best {
		most = margin * best
	} else if s.losses.isShallow {
		step = shallowStep + max(wanted/max(s.limit, best)-1-leastStep, 0)
	}
	next := crossed * (1 + min(step, mostStep))
	if now < s.eagerUntil {
		next = max(next, min(2*crossed, margin*s.known))
	}
	return min(next, most)
}

// doubt is the share by which jitter alone makes two measured rates differ.
func (s *search) doubt() float64 { return 3 * float64(s.noise) / float64(s.round()) }

// settle takes the capacity for the link's limit, on the word of one remote host or of several.
func (s *search) settle(remote netip.Addr, several bool, now time.Duration) {
	if s.limit != 0 {
		s.volatility += (min(max(math.Abs(math.Log(s.capacity/s.limit))-s.doubt(), 0), 0.25) - s.volatility) / 8
	}
	if now-s.bestSince >= bestPeriod {
		s.best, s.bestSince = [2]float64{1: s.best[0]}, now
	}
	s.limit, s.best[0] = s.capacity, max(s.best[0], s.capacity)
	switch {
	case several || s.lowerer.IsValid() && s.lowerer != remote || s.known == 0:
		s.known, s.lowerer = s.capacity, netip.Addr{}
	case s.capacity < doubted*s.known:
		s.lowerer = remote
	}
	s.eagerUntil, s.filled, s.risen = 0, 0, 0
}
