package proxy

import (
	"math"
	"time"
)

// The relay takes in what the flow sends in so long, beyond the near host's own round trips. It takes the
// least while that keeps the far leg supplied. A host on a slow or congested way to us needs more.
const leastHorizon, mostHorizon = 50 * time.Millisecond, 400 * time.Millisecond

// initialWindow is Linux's, in segments.
const initialWindow = 10

// An intake works out how far ahead of the far leg the near host may send.
type intake struct {
	least, most, horizon time.Duration
	// recent is about what the far leg has sent in the horizon before the time at.
	recent float64
	at     time.Duration
	// starved is set if the far leg has run out of data since the horizon was last adjusted.
	starved  bool
	adjusted time.Duration
}

func newIntake(nearRTT time.Duration, firstWindow int, now time.Duration) intake {
	least := leastHorizon + 2*nearRTT
	return intake{least: least, most: mostHorizon + 4*nearRTT, horizon: least, recent: float64(firstWindow), at: now, adjusted: now}
}

// note counts new data that the far leg has sent, and whether that was all it had.
func (in *intake) note(bytes int, last bool, now time.Duration) {
	in.age(now)
	in.recent += float64(bytes)
	in.starved = in.starved || last
	if now-in.adjusted < in.horizon {
		return
	}
	next := max(in.horizon*3/4, in.least)
	if in.starved {
		next = min(2*in.horizon, in.most)
	}
	in.recent *= float64(next) / float64(in.horizon)
	in.horizon, in.starved, in.adjusted = next, false, now
}

func (in *intake) age(now time.Duration) {
	if elapsed := now - in.at; elapsed >= time.Millisecond {
		in.recent *= math.Exp(-float64(elapsed) / float64(in.horizon))
		in.at = now
	}
}

// allowance returns how many bytes may wait for the far leg, or be on their way to us, and how many to ask for at a time.
func (in *intake) allowance(o *Options, mss, inFlight int, now time.Duration) (bytes, step int) {
	const stepTime, longestStep = 5 * time.Millisecond, 64 << 10
	in.age(now)
	// Slow start sends in bursts, which a mean over less than a round trip would forget.
	bytes = min(max(int(in.recent), inFlight/4), legBuffer/4)
	if o.Rate != 0 {
		bytes = min(bytes, int(o.Rate.In(in.horizon)))
	}
	if o.Window != 0 {
		bytes = min(bytes, 2*int(o.Window))
	}
	step = min(max(bytes*int(stepTime)/int(in.horizon), mss), longestStep)
	return max(bytes, 2*mss), step
}
