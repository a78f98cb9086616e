package queues

import (
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

const ms = time.Millisecond

// serve takes a packet each millisecond until the given time, and keeps depth waiting.
// It returns when each packet was dropped or marked.
func (r *rig) serve(until time.Duration, depth int) (signals []time.Duration) {
	for ; r.now < until; r.now += ms {
		for r.Len() < depth {
			r.offer(1000)
		}
		before := len(r.dropped)
		if p, _ := r.Dequeue(r.now); p.ECN == Marked {
			signals = append(signals, r.now)
		}
		signals = append(signals, slices.Repeat([]time.Duration{r.now}, len(r.dropped)-before)...)
	}
	return signals
}

func TestDropHeadDropsTheOldest(t *testing.T) {
	r := newRig(t, "drophead", Limit{Bytes: 3000}, 1)
	r.offer(500, 500, 1000, 1000, 900)
	if kept := r.drain(); !slices.Equal(kept, []uint64{2, 3, 4}) || !slices.Equal(r.dropped, []uint64{0, 1}) {
		t.Errorf("kept %v and dropped %v", kept, r.dropped)
	}
}

func TestDropHeadMarksAboveItsThreshold(t *testing.T) {
	for depth, want := range map[int]int{6: 0, 7: 10} { // one of them is leaving
		if got := newRig(t, "drophead:ecn", Limit{Packets: 10}, 1).serve(10*ms, depth); len(got) != want {
			t.Errorf("%d deep: %d marks", depth, len(got))
		}
	}
}

// The delay reaches 5 ms at 5 ms. The gaps are 100 ms over √1, √2, √3 and √4.
func TestCoDelFollowsItsControlLaw(t *testing.T) {
	want := []time.Duration{105 * ms, 205 * ms, 276 * ms, 334 * ms, 384 * ms}
	for _, name := range []string{"codel", "codel:ecn", "fq_codel", "fq_codel:ecn"} {
		r := newRig(t, name, Limit{}, 1)
		if got := r.serve(400*ms, 20); !slices.Equal(got, want) || (r.dropped == nil) != strings.HasSuffix(name, "ecn") {
			t.Errorf("%s: signals at %v, dropped %v", name, got, r.dropped)
		}
	}
}

func TestCoDelResumesItsRateOnlySoonAfter(t *testing.T) {
	for pause, gap := range map[time.Duration]time.Duration{500 * ms: 50 * ms, 2000 * ms: 100 * ms} {
		r := newRig(t, "codel", Limit{}, 1)
		r.serve(400*ms, 20) // the count goes from 1 to 5
		if got := r.serve(400*ms+pause, 1); got != nil {
			t.Errorf("dropped from a draining queue at %v", got)
		}
		if got := r.serve(r.now+300*ms, 20); got[1]-got[0] != gap {
			t.Errorf("after %v: drops at %v", pause, got)
		}
	}
}

func TestCoDelSparesAShortDelayAndTheLastFrame(t *testing.T) {
	if got := newRig(t, "codel", Limit{}, 1).serve(time.Second, 5); got != nil {
		t.Errorf("at 4 ms: %v", got)
	}
	if got := newRig(t, "codel:target=1us", Limit{}, 1).serve(time.Second, 2); got != nil {
		t.Errorf("with one frame behind: %v", got)
	}
}

func TestAPacketThatCannotBeMarkedIsDropped(t *testing.T) {
	r := newRig(t, "codel:ecn", Limit{}, 1)
	r.ecn = Incapable
	if r.serve(400*ms, 20); len(r.dropped) != 5 || r.causes[CauseAQM] != 5 {
		t.Errorf("dropped %v", r.dropped)
	}
}

func (r *rig) offerFlow(flow uint32, sizes ...uint32) {
	r.flow = flow
	r.offer(sizes...)
}

func TestFQCoDelSharesByBytesAndServesNewFlowsFirst(t *testing.T) {
	r := newRig(t, "fq_codel:quantum=1000", Limit{}, 1)
	r.offerFlow(1, 1000, 1000, 1000, 1000)  // 0 to 3
	r.offerFlow(2, 500, 500, 500, 500, 500) // 4 to 8
	var got []uint64
	next := func(n int) {
		for range n {
			p, _ := r.Dequeue(0)
			got = append(got, p.Ref)
		}
	}
	next(4)
	r.offerFlow(3, 100) // 9 goes first
	next(2)
	r.offerFlow(3, 100) // 10 finds its queue among the old
	if got = append(got, r.drain()...); !slices.Equal(got, []uint64{0, 4, 5, 1, 9, 6, 7, 10, 2, 8, 3}) {
		t.Errorf("served %v", got)
	}
}

func TestFQCoDelDropsHalfOfTheFattestQueue(t *testing.T) {
	for packets, want := range map[int]int{9: 4, 199: 64} {
		r := newRig(t, "fq_codel", Limit{Packets: packets + 1}, 1)
		r.offerFlow(1, slices.Repeat([]uint32{1000}, packets)...)
		r.offerFlow(2, 100, 100)
		if len(r.dropped) != want || r.dropped[want-1] != uint64(want-1) || r.causes[CauseBuffer] != want {
			t.Errorf("of %d packets, dropped %v", packets, r.dropped)
		}
	}
}

// hold offers n packets, each to a queue of the given depth, and returns the gaps between those signalled.
func (r *rig) hold(depth, n int) (gaps []int) {
	for r.Len() < depth {
		r.offer(1000)
	}
	for gap := 1; n > 0; n, gap = n-1, gap+1 {
		if r.offer(1000); r.Len() == depth {
			gaps, gap = append(gaps, gap), 0
		} else if p, _ := r.Dequeue(r.now); p.ECN == Marked {
			gaps, gap = append(gaps, gap), 0
		}
	}
	return gaps
}

// Half way from min to max the base probability is 5%, so gaps are uniform from 1 to 19.
func TestREDSpacesItsDropsUniformly(t *testing.T) {
	for _, name := range []string{"red:weight=1", "red:weight=1,ecn"} {
		r := newRig(t, name, Limit{Packets: 100}, 1)
		gaps := r.hold(30, 100000)[10:]
		if len(gaps) < 9800 || len(gaps) > 10200 || slices.Min(gaps) != 1 || slices.Max(gaps) != 19 || (r.dropped == nil) != strings.HasSuffix(name, "ecn") {
			t.Errorf("%s: %d signals, %d to %d apart", name, len(gaps), slices.Min(gaps), slices.Max(gaps))
		}
	}
}

func TestREDBelowAndAboveItsThresholds(t *testing.T) {
	for _, c := range []struct {
		options            string
		depth, least, most int
	}{
		{"", 15, 0, 0},
		{"", 45, 10000, 10000},
		{",gentle", 45, 1900, 2100}, // 2·10%, by the spacing
		{",gentle", 90, 10000, 10000},
	} {
		r := newRig(t, "red:weight=1,ecn"+c.options, Limit{Packets: 100}, 1)
		r.hold(c.depth, 100)
		if n := len(r.hold(c.depth, 10000)); n < c.least || n > c.most {
			t.Errorf("%+v: %d marks", c, n)
		}
	}
}

func TestREDAveragesAndForgets(t *testing.T) {
	r := newRig(t, "red:weight=0.5,min=90%,max=100%", Limit{Packets: 4}, 1)
	r.offer(1000, 1000, 1000) // finding 0, ¼ and ½
	r.drain()
	r.now = 2 * ms
	if r.offer(1000); r.discipline.(*red).average != 0.3125/4 {
		t.Errorf("the average is %g", r.discipline.(*red).average)
	}
}

func TestPIEUpdatesItsProbability(t *testing.T) {
	for _, c := range []struct {
		from       float64
		old, delay time.Duration
		want       float64
	}{
		// The step is 0.125·8 ms + 1.25·4 ms = 0.006.
		{0, 19 * ms, 23 * ms, 0.006 / 2048},
		{1e-6, 19 * ms, 23 * ms, 1e-6 + 0.006/512},
		{1e-5, 19 * ms, 23 * ms, 1e-5 + 0.006/128},
		{1e-4, 19 * ms, 23 * ms, 1e-4 + 0.006/32},
		{1e-3, 19 * ms, 23 * ms, 1e-3 + 0.006/8},
		{0.01, 19 * ms, 23 * ms, 0.013},
		{0.1, 19 * ms, 23 * ms, 0.106},
		{0.1, 19 * ms, time.Second, 0.12},
		{0.99, 19 * ms, time.Second, 1},
		{0.5, 0, 0, (0.5 - 0.125*0.015) * 0.98},
		{1e-9, 10 * ms, 0, 0},
	} {
		q := newRig(t, "pie", Limit{}, 1).discipline.(*pie)
		q.probability, q.oldDelay = c.from, c.old
		if q.update(c.delay); math.Abs(q.probability-c.want) > 1e-15 {
			t.Errorf("%+v: got %g", c, q.probability)
		}
	}
}

// Five packets come for each four that leave.
func TestPIELetsABurstPassAndThenHoldsItsTarget(t *testing.T) {
	for _, name := range []string{"pie", "pie:ecn"} { // marks cannot slow this sender, so the drops must come
		r := newRig(t, name, Limit{}, 1)
		var waited time.Duration
		for i := range 60000 {
			r.now = time.Duration(i) * ms
			if r.offer(1000); i%4 == 0 {
				r.offer(1000)
			}
			if p, ok := r.Dequeue(r.now); ok && i >= 30000 {
				waited += r.now - p.Arrival
			}
			if i == 150 && r.dropped != nil {
				t.Errorf("%s: dropped %v of a burst", name, r.dropped)
			}
		}
		if mean := waited / 30000; mean < 14*ms || mean > 16*ms || r.causes[CauseAQM] != len(r.dropped) {
			t.Errorf("%s: the mean delay is %v", name, mean)
		}
		r.drain()
		r.now += 1000 * time.Hour
		if r.offer(1000); r.discipline.(*pie).probability != 0 || r.discipline.(*pie).burst != 150*ms {
			t.Errorf("%s: after a long idle time: %+v", name, r.discipline)
		}
	}
}

func TestPIEMarksOnlyWhileItsProbabilityIsLow(t *testing.T) {
	for _, c := range []struct {
		probability    float64
		old            time.Duration
		depth          int
		marks, dropped bool
	}{
		{0.1, 15 * ms, 10, true, false},
		{0.11, 15 * ms, 10, false, true},
		{0.19, 7 * ms, 10, false, false},
		{0.2, 7 * ms, 10, false, true},
		{0.9, 15 * ms, 2, false, false},
	} {
		r := newRig(t, "pie:ecn", Limit{}, 1)
		r.hold(c.depth, 0)
		q := r.discipline.(*pie)
		q.probability, q.oldDelay, q.burst = c.probability, c.old, 0
		if signals := len(r.hold(c.depth, 1000)); (signals > len(r.dropped)) != c.marks || (r.dropped != nil) != c.dropped {
			t.Errorf("%+v: %d signals, %d drops", c, signals, len(r.dropped))
		}
	}
}

func TestTheManualListsEveryOptionAsItIs(t *testing.T) {
	manual, err := os.ReadFile("../docs/emulator.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range table {
		for _, o := range entry.options {
			if !strings.Contains(string(manual), o.Row()) {
				t.Errorf("%s lacks: %s", entry.name, o.Row())
			}
		}
	}
}
