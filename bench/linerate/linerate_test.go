package linerate

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/bench/internal/stream"
	"github.com/shaperd/shaperd/internal/units"
)

// The device loses a frame above one rate, and forwards no more than another.
func TestTheSearchFindsTheHighestLosslessRate(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		generator, most := rapid.Float64Range(1e5, 1e7).Draw(t, "generator"), rapid.Float64Range(1e5, 1e7).Draw(t, "most")
		lossless := most * rapid.Float64Range(0.2, 1).Draw(t, "share")
		found, _ := search(0, func(rate float64) (trial, error) {
			if rate == 0 {
				rate = generator
			}
			t := trial{sent: stream.Sent{Frames: uint64(rate), Elapsed: time.Second}, received: stream.Tally{Frames: uint64(min(rate, most))}}
			if rate > lossless {
				t.received.Frames--
			}
			return t, nil
		})
		got, want := found.readings("64")[0], min(generator, lossless)/1e6
		if got.value > want || got.value < 0.979*want || (got.note == "the generator was the limit") != (generator <= lossless) {
			t.Errorf("%+v, want %v", got, want)
		}
	})
}

func TestClimbingEndsOnTheHighestRungThatHolds(t *testing.T) {
	for limit, want := range [][]units.Rate{{3, 2, 1}, {3, 2, 1}, {3, 2}, {3, 4}, {3, 4}} {
		var tried []units.Rate
		highest, _ := climb([]units.Rate{1, 2, 3, 4}, 3, func(r units.Rate) (bool, error) { tried = append(tried, r); return int(r) <= limit, nil })
		if int(highest) != limit || !slices.Equal(tried, want) {
			t.Errorf("up to %d: found %d after %d", limit, highest, tried)
		}
	}
}

func TestARatioComparesTurnsOfTheSameRound(t *testing.T) {
	var r Report
	for _, round := range [][2]float64{{2, 1}, {9, 3}, {4, 8}} {
		for i, device := range []string{"shaperd", "peer"} {
			r.add("m", device, []reading{{title: "t", value: round[i]}})
		}
	}
	if f := r.Rows[0].Figures[1]; len(r.Rows) != 1 || f.Ratio != 2 || f.Median != 3 || f.Least != 1 || f.Most != 8 {
		t.Errorf("%+v", f)
	}
}

func TestTheGeneratorsOwnTimeIsLeftOut(t *testing.T) {
	const stat = "cpu  1 1 1 1 1 1 1 1 0 0\ncpu0 1000 1000 1000 1000 1000 1 2 1000 0 0\ncpu1 4 8 16 1000 1000 32 64 1000 0 0\nintr 5\n"
	if got := workIn(stat, 0); got != 1270*time.Millisecond {
		t.Errorf("got %v", got)
	}
}
