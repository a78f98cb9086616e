package autorate

import (
	"time"

	"github.com/shaperd/shaperd/shaper"
)

// An Estimate is what is known of one way.
type Estimate struct {
	// Capacity is the link's rate as last seen, Best the greatest of late, and Rate what to send at now.
	Capacity, Best, Rate shaper.Rate
	// Found is set once the link has shown a limit, in this run or an earlier one.
	Found bool
	// Delay is the queue beyond the gateway, and Noise the delay that does not count as one.
	Delay, Noise time.Duration
	Evidence     Evidence
	// Cause is why the rate last moved, and Moved when.
	Cause Cause
	Moved time.Duration
}

// Evidence says what an estimate rests on now.
type Evidence string

// With no traffic, or none that shows its delay, the last estimate is kept.
const (
	Measured Evidence = "tcp"
	Idle     Evidence = "idle"
	Untimed  Evidence = "untimed"
)

// A Cause is a reason for a rate to move.
type Cause string

// The causes.
const (
	Began      Cause = "start"
	Remembered Cause = "restart"
	Room       Cause = "room"
	Queue      Cause = "queue"
	Loss       Cause = "loss"
	RandomLoss Cause = "random_loss"
	Route      Cause = "route"
	Bounded    Cause = "bound"
)

// Estimate returns the zero value for a way that is not followed.
func (f *Finder) Estimate(way int) Estimate {
	if s := f.ways[way].search; s != nil {
		return s.estimate()
	}
	return Estimate{}
}

var (
	evidenceWords = map[Evidence]string{
		Measured: "measured from TCP", Idle: "kept while the link is idle", Untimed: "kept, for the traffic has no TCP that can be timed",
	}
	causeWords = map[Cause]string{
		Began: "began with no estimate", Remembered: "began from the last estimate", Room: "last rose, for there was room",
		Queue: "last moved for a queue", Loss: "last fell for losses", RandomLoss: "last went back, for the losses are random",
		Route: "last went back, for the path has become longer", Bounded: "last met a bound",
	}
)

// Words says the evidence and the cause for a person.
func (e Estimate) Words() string { return evidenceWords[e.Evidence] + "; " + causeWords[e.Cause] }
