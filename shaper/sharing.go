package shaper

import (
	"time"

	"github.com/shaperd/shaperd/internal/units"
)

const (
	// leastRound is the shortest time over which traffic is measured, and smoothing that over
	// which the link's rate and the other traffic are.
	leastRound, smoothing = 4 * time.Millisecond, 20 * time.Millisecond
	// leastFlows is below one, since a sender's timer makes it a little slower than it is told.
	leastFlows = 0.5
)

// sharing works out one rate for all of a pacer's flows, without telling them apart.
//
// What they send, over the rate that they were given, is the number of flows that use it. One
// that wants less counts as a fraction, so dividing the room by that number passes on what it
// leaves. Rates are in bytes a second, and times in seconds.
type sharing struct {
	flows, share float64
	// capacity is the link's rate lately, and unpaced that of the other traffic.
	capacity, unpaced float64

	// The round began when the link could have sent possible bytes. Since then the flows have
	// offered some, others have too, and each flow was allowed some.
	began, updated                     time.Duration
	possible, offered, others, allowed float64
}

func newSharing(o *Options) sharing {
	rate := float64(min(o.Rate, units.MaxRate)) / 8
	return sharing{flows: 1, share: rate, capacity: rate, began: o.Origin, updated: o.Origin}
}

// update returns the share at a time when so much waits in the pacer.
func (s *sharing) update(o *Options, at time.Duration, waiting Bytes) Rate {
	if o.Rate == Unlimited {
		return units.MaxRate
	}
	mean, frame := float64(o.Rate)/8, float64(o.FullFrame)
	s.allowed, s.updated = s.allowed+s.share*max(at-s.updated, 0).Seconds(), max(at, s.updated)
	room := max(s.capacity-s.unpaced, o.Pacing.Floor*s.capacity, mean/1000)
	// A flow learns of a new share when it sends, so a round has a packet of each.
	round := max(leastRound.Seconds(), max(s.flows, 8)*frame/max(room, mean/4))
	if (at - s.began).Seconds() >= round {
		s.measure(o, at)
	}
	// Half of the difference from the wanted wait is made up in a round.
	excess := (float64(waiting)/room - min(max(o.Pacing.Wait.Seconds(), 1.5*frame/room), PacerPackets/2*frame/room)) / (2 * round)
	if s.share = room / s.flows; excess > 0 {
		s.share /= 1 + excess
	} else {
		s.share *= 1 - max(excess, -0.5)
	}
	// A flow that slept long after an outage would leave the link idle. Its window stops it instead.
	s.share = max(s.share, min(frame/smoothing.Seconds(), max(room, mean/4)/s.flows/4))
	return Rate(8 * s.share)
}

func (s *sharing) measure(o *Options, at time.Duration) {
	const gain = 0.3
	seconds, possible := (at - s.began).Seconds(), o.BytesBy(at)
	weight := min(seconds/smoothing.Seconds(), 1)
	s.capacity += weight * ((possible-s.possible)/seconds - s.capacity)
	s.unpaced += weight * (s.others/seconds - s.unpaced)
	if flows := max(s.offered/s.allowed, leastFlows); flows > 2*s.flows || flows < s.flows/2 {
		s.flows = min(max(flows, s.flows/2), 3*s.flows) // one round may be a stall, or the burst after it
	} else {
		s.flows += gain * (flows - s.flows)
	}
	s.began, s.possible, s.offered, s.others, s.allowed = at, possible, 0, 0, 0
}
