package bench

import (
	"slices"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/control"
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
		var link control.Direction
		for at := range 30 {
			if slices.Contains(c.drops, float64(at)) {
				link.Drops.Buffer++
			}
			samples = append(samples, sample{at: float64(at), link: link})
		}
		if first, last := wholeEpochs(samples, 500*time.Millisecond); first.at != c.first || last.at != c.last {
			t.Errorf("drops at %v: measured %g to %g", c.drops, first.at, last.at)
		}
	}
}

func TestMeasureTakesDifferences(t *testing.T) {
	first := sample{at: 1, received: 5, link: control.Direction{
		BytesSent: 100, PacketsIn: 10, Drops: control.Drops{Buffer: 1}, QueueDelay: control.Delays{Count: 10, SumSeconds: 1},
	}}
	last := sample{at: 3, received: 1405, link: control.Direction{
		CapacityBytes: 2000, BytesSent: 1600, PacketsIn: 110, Drops: control.Drops{Buffer: 4, Overload: 1}, QueueDelay: control.Delays{Count: 18, SumSeconds: 3},
	}}
	want := Result{Rate: 8000, Utilisation: 0.75, Goodput: 5600, Loss: 0.04, QueueDelay: 250 * time.Millisecond, Overload: 1}
	if got := measure(first, last); got != want {
		t.Errorf("got %+v", got)
	}
}
