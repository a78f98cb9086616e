package autorate

import "time"

const (
	// A probe makes a queue of up to overshoot bands, which is gone within drainingRounds.
	overshoot, drainingRounds = 12, 8
	// A search that has not moved for stillRounds has no wish to rise.
	stillRounds = 5
	// standbyMargin is the share of its capacity that a search uses in the other's turn. A queue of its own would be laid to the other.
	standbyMargin = 0.96
)

// Without timestamps each way sees the other's queue too. It would take its own cut for the link's limit, and sink
// a little at each of the other's probes. So they take turns: one probes, and a short queue is taken to be of its making.
type turns struct {
	way int
	// The turn began at a time. It last met a queue at another, or 0.
	began, queuedAt time.Duration
}

// A standby is a search's part in that.
type standby struct {
	takesTurns bool
	// isOn is set during the other's turn. That one can have made a queue of up to so much, which has stood since a time.
	isOn           bool
	excuse, queued time.Duration
	// oneWayAt is when a witness last told the ways apart.
	oneWayAt time.Duration
}

func (s *search) seesBothWays(now time.Duration) bool { return now-s.standby.oneWayAt > time.Second/2 }

// takesPart is false for a search that has yet to find a limit. Its first queue is long, and its own.
func (s *search) takesPart() bool { return s != nil && s.evidence == Measured && s.limit != 0 }

func (t *turns) update(searches [2]*search, now time.Duration) {
	own, other := searches[t.way], searches[1-t.way]
	if !own.takesPart() || !other.takesPart() || !own.seesBothWays(now) && !other.seesBothWays(now) {
		for _, s := range searches {
			if s != nil {
				s.standby.takesTurns, s.standby.isOn = false, false
			}
		}
		return
	}
	if own.episode.isOn && own.episode.isOthers { // its turn begins when that has drained
		t.began = now
	} else if own.episode.isOn {
		t.queuedAt = now
	}
	if t.isOver(own, now) {
		own.move(min(own.rate, standbyMargin*own.capacity), own.cause, now)
		*t, own, other = turns{way: 1 - t.way, began: now}, other, own
	}
	own.standby.takesTurns, other.standby.takesTurns = true, true
	own.standby.isOn, other.standby.isOn = false, true
	if t.queuedAt != 0 { // it has had its probe
		own.heldUntil = max(own.heldUntil, now)
	}
	other.standby.excuse, other.standby.queued = own.threshold()+overshoot*own.band(), now
	if own.episode.isOn {
		other.standby.queued = own.episode.began
	}
}

// isOver reports whether a search has had its turn.
func (t *turns) isOver(s *search, now time.Duration) bool {
	const longest = 2 * time.Second
	hasDrained := t.queuedAt != 0 && now-t.queuedAt > s.round() // or else the other would take the rest for its own
	return !s.episode.isOn && (hasDrained || now-max(s.moved, t.began) > stillRounds*s.round() || now-t.began > longest)
}

// blamesOther reports whether a queue is still such as the other way's probe would have made.
func (s *search) blamesOther(now time.Duration) bool {
	b := &s.standby
	return b.isOn && s.seesBothWays(now) && s.trail.back(0).delay < s.threshold()+b.excuse && now-b.queued < drainingRounds*s.round()
}
