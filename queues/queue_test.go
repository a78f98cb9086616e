package queues

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// A rig is a queue whose packets are numbered in arrival order.
type rig struct {
	*Queue
	offered uint64
	dropped []uint64
	causes  [4]int

	// What the next packets are given.
	now  time.Duration
	flow uint32
	ecn  ECN
}

func newRig(t rapid.TB, name string, limit Limit, seed uint64) *rig {
	discipline, err := Parse(name)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{ecn: Capable}
	r.Queue = New(Options{
		Discipline: discipline, Limit: limit, FullFrame: 1000, FrameTime: ms, Rand: rand.New(rand.NewPCG(seed, 0)),
		Drop: func(p Packet, cause Cause) { r.dropped = append(r.dropped, p.Ref); r.causes[cause]++ },
	})
	return r
}

func (r *rig) offer(sizes ...uint32) {
	for _, size := range sizes {
		r.Enqueue(Packet{Ref: r.offered, Arrival: r.now, Traits: Traits{Size: size, Flow: r.flow, ECN: r.ecn}})
		r.offered++
	}
}

func (r *rig) drain() (refs []uint64) {
	for p, ok := r.Dequeue(r.now); ok; p, ok = r.Dequeue(r.now) {
		refs = append(refs, p.Ref)
	}
	return refs
}

func TestDropTailDropsWhatDoesNotFit(t *testing.T) {
	for _, c := range []struct {
		limit         Limit
		sizes         []uint32
		kept, dropped []uint64
	}{
		{Limit{Bytes: 3100}, []uint32{1500, 1500, 1500, 100, 1}, []uint64{0, 1, 3}, []uint64{2, 4}},
		{Limit{Packets: 2}, []uint32{60, 9000, 60}, []uint64{0, 1}, []uint64{2}},
		{Limit{Bytes: 1514}, []uint32{1518, 60}, []uint64{0}, []uint64{1}},
	} {
		r := newRig(t, "droptail", c.limit, 1)
		r.offer(c.sizes...)
		if kept := r.drain(); !slices.Equal(kept, c.kept) || !slices.Equal(r.dropped, c.dropped) {
			t.Errorf("%+v: kept %v and dropped %v", c, kept, r.dropped)
		}
	}
}

func TestRandomDropPicksVictimsUniformly(t *testing.T) {
	const buffer, draws = 20, 210000
	r := newRig(t, "randomdrop", Limit{Packets: buffer}, 7)
	var waiting []uint64
	var hits [buffer + 1]float64 // by place in the queue; the last is the newcomer
	for len(r.dropped) < draws {
		waiting = append(waiting, r.offered)
		before := len(r.dropped)
		r.offer(1514)
		if len(r.dropped) > before {
			place := slices.Index(waiting, r.dropped[before])
			hits[place]++
			waiting = slices.Delete(waiting, place, place+1)
		}
		if r.offered%3 == 0 {
			r.Dequeue(0)
			waiting = waiting[1:]
		}
	}
	const expected = draws / (buffer + 1)
	chiSquare := 0.0
	for _, n := range hits {
		chiSquare += (n - expected) * (n - expected) / expected
	}
	// The 99.9th percentile of χ² with 20 degrees of freedom.
	if chiSquare > 45.3 {
		t.Errorf("χ² = %.1f for victims by place %v", chiSquare, hits)
	}
}

func TestTheSeedDecidesTheVictims(t *testing.T) {
	victims := func(seed uint64) []uint64 {
		r := newRig(t, "randomdrop", Limit{Packets: 10}, seed)
		r.offer(slices.Repeat([]uint32{100}, 100)...)
		return r.dropped
	}
	if first, again := victims(1), victims(1); !slices.Equal(first, again) || slices.Equal(first, victims(2)) {
		t.Error("victims must follow from the seed, and from nothing else")
	}
}

func TestEveryQueueKeepsItsLimitOrderAndPackets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limit := Limit{Bytes: Bytes(rapid.IntRange(1514, 20000).Draw(t, "bytes")), Packets: rapid.IntRange(1, 30).Draw(t, "packets")}
		r := newRig(t, rapid.SampledFrom(Names()).Draw(t, "queue"), limit, rapid.Uint64().Draw(t, "seed"))
		var served []uint64
		for _, size := range rapid.SliceOfN(rapid.Uint32Range(0, 1514), 50, 400).Draw(t, "sizes") {
			if r.now += time.Duration(size) * 10 * time.Microsecond; size%4 != 0 {
				r.offer(size)
			} else if p, ok := r.Dequeue(r.now); ok {
				served = append(served, p.Ref)
			}
			if r.Bytes() > limit.Bytes || r.Len() > limit.Packets {
				t.Fatalf("%d packets, %d bytes wait", r.Len(), r.Bytes())
			}
		}
		served = append(served, r.drain()...)
		all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(served, r.dropped))))
		if !slices.IsSorted(served) || len(all) != int(r.offered) || len(served)+len(r.dropped) != len(all) || r.Bytes() != 0 {
			t.Fatalf("of %d packets: served %v, dropped %v, %d bytes left", r.offered, served, r.dropped, r.Bytes())
		}
	})
}

func TestParseNamesTheChoices(t *testing.T) {
	for text, want := range map[string]string{"fifo": "droptail, randomdrop, drophead, red, codel, fq_codel, pie, policer or dualpi2", "policer:burst=5": "100GB, or a time from",
		"red:min=50%": "make min the smaller", "codel:target=5": "a time from", "droptail:x=1": "has no options"} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q): error %v, want %q", text, err, want)
		}
	}
}
