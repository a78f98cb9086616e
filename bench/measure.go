package bench

import (
	"time"

	"github.com/shaperd/shaperd/bench/internal/epochs"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/shaper"
)

// A sample is a reading of the counters.
type sample struct {
	at       float64 // seconds
	link     control.Direction
	received int64
}

// wholeEpochs returns the samples between which the run is measured.
func wholeEpochs(samples []sample, rtt time.Duration) (first, last sample) {
	var readings []epochs.Reading
	for _, s := range samples {
		readings = append(readings, epochs.Reading{At: time.Duration(s.at * 1e9), Drops: s.link.Drops.Total()})
	}
	from, to := epochs.Whole(readings, 3*rtt)
	return samples[from], samples[to]
}

func measure(first, last sample) Result {
	a, b, seconds := first.link, last.link, last.at-first.at
	capacity := float64(max(b.CapacityBytes-a.CapacityBytes, 1))
	return Result{
		Rate:        shaper.Rate(capacity*8/seconds + 0.5),
		Utilisation: min(float64(b.BytesSent-a.BytesSent)/capacity, 1), // the first frame was begun earlier
		Goodput:     shaper.Rate(float64(last.received-first.received) * 8 / seconds),
		Loss:        float64(b.Drops.Total()-a.Drops.Total()) / float64(max(b.PacketsIn-a.PacketsIn, 1)),
		QueueDelay:  time.Duration(b.QueueDelay.MeanSince(a.QueueDelay) * 1e9),
		PacerWait:   time.Duration(b.PacerWait.MeanSince(a.PacerWait) * 1e9),
		Overload:    b.Drops.Overload - a.Drops.Overload,
	}
}
