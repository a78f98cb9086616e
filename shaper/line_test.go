package shaper

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTheLineIsAStableSort(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var l line
		var want []Departure
		for i, due := range rapid.SliceOfN(rapid.IntRange(-10, 20), 1, 300).Draw(t, "due") {
			if due >= 0 {
				d := Departure{Ref: uint64(i), Due: time.Duration(due)}
				l.push(d)
				want = append(want, d)
				slices.SortStableFunc(want, func(a, b Departure) int { return cmp.Compare(a.Due, b.Due) })
			} else if l.len() > 0 {
				if due, got := l.due(), l.pop(); got != want[0] || due != got.Due {
					t.Fatalf("got %v, due at %v, want %v", got, due, want[0])
				}
				want = want[1:]
			}
		}
	})
}
