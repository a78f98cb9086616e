package downloads

import (
	"math"
	"time"
)

// A cubic is the congestion avoidance of RFC 9438, in segments.
type cubic struct {
	peak float64
	// The epoch began at a time and with a window, or else has yet to.
	began time.Duration
	first float64
}

const cubicBeta, cubicScale = 0.7, 0.4

func (c *cubic) onLoss(cwnd float64) (ssthresh float64) {
	if c.began = 0; cwnd < c.peak {
		c.peak = cwnd * (1 + cubicBeta) / 2
	} else {
		c.peak = cwnd
	}
	return max(cubicBeta*cwnd, 2)
}

// growth returns what the window is to gain in a round trip.
func (c *cubic) growth(cwnd float64, rtt, now time.Duration) float64 {
	if c.began == 0 {
		c.began, c.first, c.peak = now, cwnd, max(c.peak, cwnd)
	}
	t := (now + rtt - c.began).Seconds()
	curve := c.peak + cubicScale*math.Pow(t-math.Cbrt((c.peak-c.first)/cubicScale), 3)
	const renoGrowth = 3 * (1 - cubicBeta) / (1 + cubicBeta)
	if c.first+renoGrowth*t/rtt.Seconds() > max(curve, cwnd) {
		return renoGrowth
	}
	return min(max(curve-cwnd, 0.01), cwnd/2)
}
