package bench

import (
	"slices"
	"testing"
	"time"

	"github.com/shaperd/shaperd/shaper"
)

func TestOnlyWholeEpochsAreMeasured(t *testing.T) {
	for _, c := range []struct {
		drops       []float64
		first, last float64
	}{
		{nil, 0, 29},
		{[]float64{10}, 0, 29},
		{[]float64{10, 15}, 0, 29}, // too small a part of the run
		{[]float64{5, 6, 15, 25, 26}, 4, 24},
	} {
		var samples []sample
		var link shaper.Stats
		for at := range 30 {
			if slices.Contains(c.drops, float64(at)) {
				link.Drops.Buffer++
			}
			samples = append(samples, sample{at: time.Duration(at) * time.Second, link: link})
		}
		if first, last := wholeEpochs(samples, 500*time.Millisecond); first.at.Seconds() != c.first || last.at.Seconds() != c.last {
			t.Errorf("drops at %v: measured %v to %v", c.drops, first.at, last.at)
		}
	}
}

func TestMeasureTakesDifferences(t *testing.T) {
	first := sample{at: time.Second, payload: 5, link: shaper.Stats{
		BytesSent: 100, PacketsIn: 10, Drops: shaper.Drops{Buffer: 1}, QueueDelay: shaper.Delays{Count: 10, Sum: 1e9},
	}}
	last := sample{at: 3 * time.Second, payload: 1405, capacity: 2000, link: shaper.Stats{
		BytesSent: 1600, PacketsIn: 110, Drops: shaper.Drops{Buffer: 4, Overload: 1}, QueueDelay: shaper.Delays{Count: 18, Sum: 3e9},
	}}
	want := Result{Rate: 8000, Utilisation: 0.75, Goodput: 5600, Loss: 0.04, QueueDelay: 250 * time.Millisecond, Overload: 1}
	if got := measure(first, last); got != want {
		t.Errorf("got %+v", got)
	}
}
