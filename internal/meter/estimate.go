package meter

import (
	"math"
	"time"
)

// The estimate of the round trip starts at FirstRTT, and stays within these bounds.
const (
	MinRTT   = time.Millisecond
	FirstRTT = 100 * time.Millisecond
	MaxRTT   = time.Second
)

// Period is how often an estimate is to be given a reading.
const Period = 250 * time.Millisecond

// An Estimate follows readings smoothly.
type Estimate struct {
	RTT time.Duration
	// Flows is at least 1.
	Flows [2]float64
}

// FirstEstimate is the estimate before any reading.
func FirstEstimate() Estimate { return Estimate{RTT: FirstRTT, Flows: [2]float64{1, 1}} }

// Update takes a step towards a reading. With no traffic the round trip stays as it is.
func (e *Estimate) Update(r Reading) {
	if r.RTT != 0 {
		e.RTT = time.Duration(math.Round(step(float64(e.RTT), float64(min(max(r.RTT, MinRTT), MaxRTT)), 1.25)))
	}
	for i, n := range r.Flows {
		e.Flows[i] = step(e.Flows[i], float64(max(n, 1)), 1.25*1.25) // a buffer goes by its root
	}
}

// step goes a third of the way on a logarithmic scale, and by at most a factor.
func step(from, to, factor float64) float64 {
	return from * min(max(math.Cbrt(to/from), 1/factor), factor)
}
