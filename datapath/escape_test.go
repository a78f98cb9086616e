package datapath

import (
	"testing"
	"time"
)

func TestOnlyAFrameThatXDPCannotHaveSeenBlamesTheDriver(t *testing.T) {
	var e escapes
	for i, step := range []struct {
		ms        time.Duration
		tally     tally
		passed    uint64
		forgotten bool
	}{
		{100, tally{wired: 7, idle: 10}, 7, false},
		{400, tally{wired: 10, idle: 10}, 10, false}, // those that were on their way
		{1400, tally{wired: 10, idle: 10}, 10, false},
		{1500, tally{wired: 15, idle: 10, stalled: 6}, 10, false},
		{1600, tally{wired: 16, idle: 10, stalled: 6}, 10, false},
		{2100, tally{wired: 16, idle: 10, stalled: 6}, 10, false},
		{2200, tally{wired: 17, idle: 10, stalled: 6}, 11, true},
	} {
		e.count(step.tally, time.Time{}.Add(step.ms*time.Millisecond), true)
		if e.passed.Load() != step.passed || e.forgotten != step.forgotten {
			t.Fatalf("step %d: %d have passed, and forgotten is %v", i, e.passed.Load(), e.forgotten)
		}
	}
}
