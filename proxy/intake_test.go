package proxy

import (
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/units"
)

// allowanceAt returns the allowance of a flow that has sent evenly for ten seconds, as a time at its rate.
func allowanceAt(rate units.Rate, nearRTT time.Duration, starved bool) time.Duration {
	in, o := newIntake(nearRTT, 0, 0), &Options{Rate: units.MaxRate}
	piece := max(int(rate.In(time.Millisecond)), mss)
	gap := time.Duration(float64(piece) * 8e9 / float64(rate))
	now := time.Duration(0)
	for ; now < 10*time.Second; now += gap {
		in.note(piece, starved, now)
	}
	bytes, _ := in.allowance(o, mss, 0, now-gap/2)
	return time.Duration(float64(bytes) * 8e9 / float64(rate))
}

func TestTheAllowanceIsATimeAtTheFlowsOwnRate(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		rate          units.Rate
		nearRTT, want time.Duration
		starved       bool
	}{
		{9600, 0, 1667 * ms, false}, // two segments
		{256e3, 0, 62 * ms, false},
		{1e6, 0, 50 * ms, false},
		{100e6, 0, 50 * ms, false},
		{10e9, 0, 50 * ms, false},
		{100e6, 30 * ms, 110 * ms, false},
		{100e6, 0, 400 * ms, true},
	} {
		if got := allowanceAt(c.rate, c.nearRTT, c.starved); (got - c.want).Abs() > c.want/20 {
			t.Errorf("%+v: %v", c, got)
		}
	}
}

func TestABurstIntoTheBufferEarnsNoMoreThanTheLinkCarries(t *testing.T) {
	in := newIntake(0, 0, 0)
	in.note(1e6, false, 0)
	if got, step := in.allowance(&Options{Rate: 8e6}, mss, 1e6, 0); got != 50e3 || step != 5000 {
		t.Error(got, step)
	}
}

func TestAnEchoIsTranslatedUnlessItIsAmbiguous(t *testing.T) {
	const ms = time.Millisecond
	var m stampMap
	m.note(10, 1000, false, 0)
	m.note(11, 1001, false, ms/2) // too soon for an entry
	m.note(20, 1010, false, 10*ms)
	m.note(30, 1300, true, 300*ms)
	m.note(30, 1300, true, 300*ms) // of the same recovery
	m.note(40, 1400, false, 400*ms)
	m.note(40, 1700, true, 700*ms) // the host has been silent
	for _, c := range [][2]uint32{{9, 0}, {10, 1000}, {11, 1000}, {25, 1010}, {30, 1300}, {20, 0}, {40, 0}} {
		if got := m.legValue(c[0], 0, 0); got != c[1] {
			t.Errorf("%d gives %d, want %d", c[0], got, c[1])
		}
	}
}
