package queues

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestDualPI2SendsL4SFirstAndLeavesTheClassicQueueATenth(t *testing.T) {
	r := newRig(t, "dualpi2", Limit{}, 1)
	r.offer(1000, 1000)
	r.ecn = Scalable
	r.offer(slices.Repeat([]uint32{1000}, 30)...)
	order := r.drain()
	if first, second := slices.Index(order, 0), slices.Index(order, 1); first < 9 || first > 10 || second < 19 || second > 20 {
		t.Error(order)
	}
}

func TestDualPI2MarksL4SAtItsStepButNotALonePacket(t *testing.T) {
	r := newRig(t, "dualpi2", Limit{}, 1)
	r.ecn = Scalable
	r.offer(1000, 1000, 1000)
	for _, c := range []struct {
		at   time.Duration
		want ECN
	}{{ms, Scalable}, {ms + 1, Marked}, {3 * ms, Scalable}} {
		if p, _ := r.Dequeue(c.at); p.ECN != c.want {
			t.Errorf("at %v: %v", c.at, p.ECN)
		}
	}
}

// A head that is 16 ms old at the first update gives 0.16·0.001 + 3.2·0.016, and the next adds 0.16·0.017 + 3.2·0.016.
func TestDualPI2UpdatesAsItsRFCSays(t *testing.T) {
	r := newRig(t, "dualpi2", Limit{}, 1)
	r.offer(1000)
	q := r.discipline.(*dualPI2)
	for at, want := range []float64{0, 0.05136, 0.10528} {
		if q.catchUp(time.Duration(at) * 16 * ms); math.Abs(q.probability-want) > 1e-9 {
			t.Errorf("update %d: %v", at, q.probability)
		}
	}
}

func TestDualPI2CouplesItsQueues(t *testing.T) {
	for _, c := range []struct {
		probability  float64
		ecn          ECN
		drops, marks int
	}{
		{0.125, Incapable, 16, 0}, {0.125, Capable, 0, 16}, {0.125, Scalable, 0, 256},
		{0.5, Incapable, 256, 0}, {0.5, Capable, 256, 0}, {0.5, Scalable, 256, 768}, // overload
	} {
		r := newRig(t, "dualpi2", Limit{}, 1)
		q, marks := r.discipline.(*dualPI2), 0
		q.probability, q.next, r.ecn = c.probability, time.Hour, c.ecn
		for range 1024 {
			r.offer(1000)
			if p, ok := r.Dequeue(0); ok && p.ECN == Marked {
				marks++
			}
		}
		if len(r.dropped) != c.drops || marks != c.marks {
			t.Errorf("%+v: %d drops and %d marks", c, len(r.dropped), marks)
		}
	}
}

func TestDualPI2HoldsAnOverloadAtItsTarget(t *testing.T) {
	r := newRig(t, "dualpi2", Limit{Packets: 1000}, 1)
	r.ecn = Incapable
	var waited time.Duration
	for ; r.now < 30*time.Second; r.now += ms {
		if r.offer(1000); r.now%(10*ms) == 0 {
			r.offer(1000)
		}
		if p, ok := r.Dequeue(r.now); ok && r.now >= 20*time.Second {
			waited += r.now - p.Arrival
		}
	}
	if mean := waited / 10000; mean < 14*ms || mean > 16*ms || r.causes[CauseAQM] != len(r.dropped) {
		t.Errorf("a mean wait of %v, and drops of %v", mean, r.causes)
	}
}
