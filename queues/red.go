package queues

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/shaperd/shaperd/internal/choice"
)

var redOptions = []choice.Option{
	ecnOption,
	{Name: "min", Default: 0.15, Max: 1, Kind: choice.Percent, Help: "average share of the buffer at which drops begin"},
	{Name: "max", Default: 0.45, Max: 1, Kind: choice.Percent, Help: "average share at which they reach `probability`"},
	{Name: "probability", Default: 0.1, Min: 0.0001, Max: 1, Kind: choice.Percent, Help: "drop probability at `max`"},
	{Name: "weight", Default: 0.002, Min: 0.000001, Max: 1, Help: "weight of each arrival in the average"},
	{Name: "gentle", Words: choice.Switch, Help: "above `max`, rise to 100% at twice `max`, not at once"},
}

// red is Random Early Detection (Floyd and Jacobson, 1993). Its average is a share
// of the buffer, so that it follows a buffer that changes.
type red struct {
	*dropTail
	least, most, probability, weight float64
	gentle                           bool
	frameTime                        time.Duration
	random                           *rand.Rand

	average float64
	// count is of the packets since the last drop, or -1 while the average is low.
	count   int
	emptied time.Duration
}

func newRED(b *backlog, o Options) discipline {
	v := o.Discipline.values
	return &red{
		dropTail: fifoOf(b, o), least: v["min"], most: v["max"], probability: v["probability"], weight: v["weight"],
		gentle: v.On("gentle"), frameTime: max(o.FrameTime, 1), random: o.Rand, count: -1,
	}
}

func (q *red) enqueue(p Packet) {
	if q.packets > 0 {
		q.average += q.weight * (q.fullness() - q.average)
	} else { // as if packets had kept finding it empty
		q.average *= math.Pow(1-q.weight, float64(p.Arrival-q.emptied)/float64(q.frameTime))
		q.emptied = p.Arrival
	}
	if q.fits(p) && q.picks() && !q.mark(&p) {
		q.drop(p, CauseAQM)
		return
	}
	q.dropTail.enqueue(p)
}

// picks decides whether the arriving packet signals congestion.
func (q *red) picks() bool {
	base := 1.0
	switch {
	case q.average <= q.least:
		q.count = -1
		return false
	case q.average < q.most:
		base = q.probability * (q.average - q.least) / (q.most - q.least)
	case q.gentle:
		base = q.probability + (1-q.probability)*(q.average-q.most)/q.most
	}
	// A probability of base/(1 − count·base) spaces the drops uniformly.
	if q.count++; q.random.Float64()*(1-float64(q.count)*base) >= base {
		return false
	}
	q.count = 0
	return true
}

func (q *red) dequeue(now time.Duration) (Packet, bool) {
	q.emptied = now
	return q.dropTail.dequeue(now)
}
