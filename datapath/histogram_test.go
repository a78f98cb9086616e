package datapath

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestAQuantileIsAtMostAnEighthTooHigh(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var h Histogram
		d := time.Duration(rapid.Int64Range(0, 1<<60).Draw(t, "time"))
		for _, time := range []time.Duration{-1, d / 2, d, 2*d + 16} {
			h.Add(time)
		}
		if got := h.Quantile(0.75); got < d || got > d+d/8 || h.Beyond(d) != 1 || h.Quantile(0.25) != 0 {
			t.Errorf("%d gives %d, with %d beyond", d, got, h.Beyond(d))
		}
	})
}
