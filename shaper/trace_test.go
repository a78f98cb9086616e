package shaper

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/queues"
)

func opportunities(hold bool, milliseconds ...uint32) Options {
	o := &Opportunities{Milliseconds: milliseconds, Hold: hold}
	return Options{Rate: o.Mean(), Opportunities: o, Overhead: OpportunityOverhead}
}

func TestATraceRepeatsAtItsLastTimestamp(t *testing.T) {
	for _, c := range []struct {
		lines []uint32
		rate  Rate
		due   []time.Duration
	}{
		{[]uint32{1}, 12_032_000, []time.Duration{1 * ms, 2 * ms, 3 * ms, 4 * ms}},
		{[]uint32{2}, 6_016_000, []time.Duration{2 * ms, 4 * ms, 6 * ms, 8 * ms}},
		{[]uint32{0, 1}, 24_064_000, []time.Duration{0, 1 * ms, 1 * ms, 2 * ms}},
	} {
		r := newRig(opportunities(false, c.lines...))
		r.send(4, 1514, 0)
		if r.expectDue(t, c.due...); r.options.Rate != c.rate {
			t.Errorf("%v is %v", c.lines, r.options.Rate)
		}
	}
}

func TestPacketsShareAndSpanOpportunitiesAndTheRestIsLost(t *testing.T) {
	r := newRig(opportunities(false, 10))
	r.send(4, 1010, 0)      // 1000 bytes each
	r.send(1, 110, 30*ms+1) // 512 bytes of the opportunity at 30 ms were left
	r.expectDue(t, 10*ms, 20*ms, 20*ms, 30*ms, 40*ms)
}

func TestTheTimetableAgreesWithAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lines := append(rapid.SliceOfN(rapid.Uint32Range(0, 3000), 0, 20).Draw(t, "lines"), rapid.Uint32Range(1, 3000).Draw(t, "one"))
		slices.Sort(lines)
		hold, length := rapid.Bool().Draw(t, "hold"), lines[len(lines)-1]
		list, period := slices.Clone(lines), length
		if hold && length > 1000 {
			lines, period = slices.DeleteFunc(lines, func(ms uint32) bool { return ms <= length-1000 }), 1000
		}
		o := opportunities(hold, slices.Clone(list)...)
		for repeat := range uint32(5) {
			for _, ms := range lines {
				list = append(list, ms+(repeat+1)*period)
			}
		}
		table := o.Opportunities.timetable()
		for n, line := range list {
			at := time.Duration(line) * ms
			if before := slices.Index(list, line); table.at(int64(n)) != at || table.before(at) != int64(before) || table.before(at+1) <= int64(n) {
				t.Fatalf("number %d of %v: at %v, with %d before", n, list, table.at(int64(n)), table.before(at))
			}
			if over := 50 * ms; o.BytesBy(at+over)-o.BytesBy(at) > float64(o.PeakRate(over).In(over))+1 {
				t.Fatalf("the peak %v is exceeded at %v", o.PeakRate(over), at)
			}
		}
	})
}

// At 8 Mbit/s a frame of 1000 bytes takes a millisecond.
func schedule(s Schedule) Options {
	s.Times, s.Length = []time.Duration{0, 1500 * time.Microsecond, 10 * ms}, 12*ms
	s.Prepare()
	return Options{Rate: 8e6, Schedule: &s}
}

func TestAnOutageStopsAPacketHalfWay(t *testing.T) {
	o := schedule(Schedule{Rates: []Rate{8e6, 0, 4e6}})
	r := newRig(o)
	r.send(4, 1000, 0)
	r.expectDue(t, 1*ms, 11*ms, 12500*time.Microsecond, 13500*time.Microsecond)
	if got := o.BytesBy(23 * ms); got != 2500+2000 || o.Schedule.MeanRate() != 1_666_667 || o.PeakRate(ms) != 8e6 {
		t.Errorf("%g bytes, and a mean of %v", got, o.Schedule.MeanRate())
	}
}

func TestAScheduleCanHoldItsLastRow(t *testing.T) {
	r := newRig(schedule(Schedule{Rates: []Rate{8e6, 0, 4e6}, Hold: true}))
	r.send(4, 1000, 0)
	r.expectDue(t, 1*ms, 11*ms, 13*ms, 15*ms)

	r = newRig(schedule(Schedule{Rates: []Rate{8e6, 0, 0}, Hold: true}))
	r.send(4, 1000, 0)
	if r.expectDue(t, 1*ms); r.Stats(time.Hour).PacketsHeld != 3 {
		t.Errorf("%+v", r.Stats(0))
	}
}

func TestAPacketCanOutlastManyRepeats(t *testing.T) {
	r := newRig(schedule(Schedule{Rates: []Rate{0, 0, 1000}})) // two bits each time round
	r.send(1, 1000, 0)
	r.expectDue(t, 4000*12*ms)
}

func TestAShorterDelayDoesNotReorder(t *testing.T) {
	r := newRig(schedule(Schedule{Delays: []time.Duration{20 * ms, 5 * ms, 30 * ms}}))
	r.send(2, 1000, 0)
	r.send(1, 1000, 10*ms)
	r.send(1, 1000, 50*ms)
	r.expectDue(t, 21*ms, 21*ms, 41*ms, 56*ms)
}

func TestAScheduleSetsLossAndBuffer(t *testing.T) {
	r := newRig(schedule(Schedule{Losses: []float64{0, 1, 0}, Buffers: []queues.Limit{{Packets: 1}, {Packets: 1}, {Packets: 2}}}))
	r.send(3, 100, 0)
	r.send(1, 100, 5*ms)
	r.send(4, 100, 10*ms)
	if s := r.Stats(time.Hour); !slices.Equal(r.dropped, []uint64{2, 3, 7}) || s.Drops != (Drops{Buffer: 2, Loss: 1}) {
		t.Errorf("dropped %v: %+v", r.dropped, s.Drops)
	}
}
