package bench

import (
	"time"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/shaper"
)

// A sample is a reading of the counters.
type sample struct {
	at       float64 // seconds
	link     control.Direction
	received int64
}

// wholeEpochs returns the samples at the first and the last congestion event. A
// short run holds few teeth of TCP's sawtooth, and part of one would bias the
// result. If the events span under a third of the run, it returns the run's ends.
func wholeEpochs(samples []sample, rtt time.Duration) (first, last sample) {
	first, last = samples[0], samples[len(samples)-1]
	var events []sample
	lastDrop := first.at
	for i, s := range samples[1:] {
		if s.link.Drops.Total() == samples[i].link.Drops.Total() {
			continue
		}
		if s.at-lastDrop > 3*rtt.Seconds() { // closer drops belong to one event
			events = append(events, samples[i])
		}
		lastDrop = s.at
	}
	if n := len(events); n >= 2 && events[n-1].at-events[0].at >= (last.at-first.at)/3 {
		return events[0], events[n-1]
	}
	return first, last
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
		Overload:    b.Drops.Overload - a.Drops.Overload,
	}
}
