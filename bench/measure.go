package bench

import (
	"time"

	"github.com/shaperd/shaperd/bench/internal/epochs"
	"github.com/shaperd/shaperd/shaper"
)

// A sample is a reading of the counters.
type sample struct {
	at   time.Duration
	link shaper.Stats
	// capacity is how many bytes the link could have sent, and payload what TCP has got across.
	capacity float64
	payload  int64
}

// wholeEpochs returns the samples between which the run is measured.
func wholeEpochs(samples []sample, rtt time.Duration) (first, last sample) {
	var readings []epochs.Reading
	for _, s := range samples {
		readings = append(readings, epochs.Reading{At: s.at, Drops: s.link.Drops.Total()})
	}
	from, to := epochs.Whole(readings, 3*rtt)
	return samples[from], samples[to]
}

func measure(first, last sample) Result {
	a, b, seconds := first.link, last.link, (last.at - first.at).Seconds()
	capacity := max(last.capacity-first.capacity, 1)
	return Result{
		Rate:        shaper.Rate(capacity*8/seconds + 0.5),
		Utilisation: float64(b.BytesSent-a.BytesSent) / capacity,
		Goodput:     shaper.Rate(float64(last.payload-first.payload) * 8 / seconds),
		Loss:        float64(b.Drops.Total()-a.Drops.Total()) / float64(max(b.PacketsIn-a.PacketsIn, 1)),
		QueueDelay:  meanBetween(a.QueueDelay, b.QueueDelay),
		PacerWait:   meanBetween(a.PacerWait, b.PacerWait),
		Overload:    b.Drops.Overload - a.Drops.Overload,
	}
}

func meanBetween(a, b shaper.Delays) time.Duration {
	return time.Duration((b.Sum - a.Sum) / float64(max(b.Count-a.Count, 1)))
}
