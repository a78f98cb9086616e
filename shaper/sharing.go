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

// A group draws on the link, and perhaps on a cap.
const ofLink, ofCap = 0, 1

// A supply is what a group's share comes from.
type supply struct {
	*Options
	cap    Rate // 0 for none
	weight float64
	// sent is what has left by each so far, the group's own included.
	sent [2]float64
	// rivals is the number of flows that have packets waiting, and queued that of the group's among them.
	rivals, queued int
	// groups is the number of those that are known.
	groups int
}

// mean returns the most that the group can have on average, in bytes a second.
func (s *supply) mean() float64 {
	rate := min(s.Rate, units.MaxRate)
	if s.cap != 0 {
		rate = min(rate, s.cap)
	}
	return float64(rate) / 8
}

// sharing works out one rate for all of a group's flows, without telling them apart.
//
// What they send, over the rate that they were given, is the number of flows that use it. One that wants less
// counts as a fraction, so dividing the room by that number passes on what it leaves. The room is what others
// leave. The scheduler makes that fair: a group with too little does not wait, so it is told to send more.
// Rates are in bytes a second, and times in seconds.
type sharing struct {
	flows, share float64
	// capacity is a varying link's rate lately, and others that of the other traffic, on the link and under the cap.
	capacity float64
	others   [2]float64

	// The round began when the link could have sent possible bytes, and had sent some. Since then the
	// flows have offered some and sent their own, and each flow was allowed some.
	began, updated        time.Duration
	possible              float64
	sent                  [2]float64
	offered, own, allowed float64
}

func newSharing(from supply, at time.Duration) sharing {
	return sharing{
		flows: 1, share: from.mean(), capacity: float64(min(from.Rate, units.MaxRate)) / 8,
		began: at, updated: at, possible: from.BytesBy(at), sent: from.sent,
	}
}

// update returns the share at a time when so much of the group's waits.
func (s *sharing) update(from *supply, at time.Duration, waiting Bytes) Rate {
	if from.Rate == Unlimited && from.cap == 0 {
		return units.MaxRate
	}
	frame, room := float64(from.FullFrame), s.room(from)
	s.allowed += s.share * max(at-s.updated, 0).Seconds()
	s.updated = max(at, s.updated)
	// In an outage there is no room, and the group goes on as if it had some of its usual part.
	usual := max(room, from.mean()/4*min(from.weight, 1)/float64(max(from.groups, 1)))
	// A flow learns of a new share when it sends, so a round has a packet of each.
	round := max(leastRound.Seconds(), max(s.flows, 8)*frame/usual)
	before := s.flows
	if (at - s.began).Seconds() >= round {
		s.measure(from, at)
	}
	// First windows are not paced, so what a crowd sends says little of its number. Its queues do.
	if isCrowded := float64(waiting) > room*smoothing.Seconds()+8*frame; isCrowded {
		s.flows = max(min(s.flows, before), float64(from.queued), leastFlows)
	}
	// Half of the difference from the wanted wait is made up in a round.
	wanted := min(max(from.Pacing.Wait.Seconds()*room, 1.5*frame), PacerPackets/2*frame)
	excess := (float64(waiting) - wanted) / max(room*2*round, frame)
	if s.share = room / s.flows; excess > 0 {
		s.share /= 1 + excess
	} else {
		s.share *= 1 - max(excess, -0.5)
	}
	// A flow that slept long after an outage would leave the link idle. Its window stops it instead.
	s.share = max(s.share, min(frame/smoothing.Seconds(), usual/s.flows/4))
	return Rate(8 * s.share)
}

// room returns what others leave. It is never far below what the scheduler would give one flow.
func (s *sharing) room(from *supply) float64 {
	capacity := float64(min(from.Rate, units.MaxRate)) / 8
	if from.varies() {
		capacity = s.capacity
	}
	room := capacity - s.others[ofLink]
	if from.cap != 0 {
		capacity = min(capacity, float64(from.cap)/8)
		room = min(room, float64(from.cap)/8-s.others[ofCap])
	}
	return max(room, max(capacity/float64(2*from.rivals+2), from.mean()/1000)*min(from.weight, 1))
}

func (s *sharing) measure(from *supply, at time.Duration) {
	const gain = 0.3
	seconds := (at - s.began).Seconds()
	weight := min(seconds/smoothing.Seconds(), 1)
	if from.varies() {
		possible := from.BytesBy(at)
		s.capacity += weight * ((possible-s.possible)/seconds - s.capacity)
		s.possible = possible
	}
	for i, sent := range from.sent {
		s.others[i] += weight * (max(sent-s.sent[i]-s.own, 0)/seconds - s.others[i])
	}
	if flows := max(s.offered/s.allowed, leastFlows); flows > 2*s.flows || flows < s.flows/2 {
		s.flows = min(max(flows, s.flows/2), 3*s.flows) // one round may be a stall, or the burst after it
	} else {
		s.flows += gain * (flows - s.flows)
	}
	s.began, s.sent = at, from.sent
	s.offered, s.own, s.allowed = 0, 0, 0
}
