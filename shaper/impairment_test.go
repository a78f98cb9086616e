package shaper

import (
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

const many = 200000

// spaced sends many packets across a link that only impairs, gap apart.
func spaced(i Impairments, seed uint64, gap time.Duration) *rig {
	r := newRig(Options{Rate: Unlimited, Delay: 50 * ms, Impairments: i, Seed: seed})
	for n := range many {
		r.send(1, 100, time.Duration(n)*gap)
	}
	r.collect(Never - 1)
	return r
}

func near(t *testing.T, what string, got, want, share float64) {
	t.Helper()
	if math.Abs(got-want) > share*math.Abs(want) {
		t.Errorf("%s is %g, want %g", what, got, want)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestLossRatesAndBurstsFollowTheirFormulas(t *testing.T) {
	for text, want := range map[string]struct{ rate, burst float64 }{
		"10%":                {0.1, 1 / 0.9},
		"gemodel:p=2%,r=25%": {0.02 / 0.27, 1 / 0.25},
		// A loss is followed by another with probability Σ πᵢ·lossᵢ·Pᵢⱼ·lossⱼ / Σ πᵢ·lossᵢ.
		"gemodel:p=5%,r=20%,bad=50%,good=1%": {0.108, 1 / (1 - (0.8*0.01*(0.95*0.01+0.05*0.5)+0.2*0.5*(0.2*0.01+0.8*0.5))/0.108)},
	} {
		r := spaced(Impairments{Loss: must(ParseLoss(text))}, 1, ms)
		bursts := 0.0
		for i, ref := range r.dropped {
			if i == 0 || r.dropped[i-1] != ref-1 {
				bursts++
			}
		}
		near(t, text+": the rate", float64(r.Stats(0).Drops.Loss)/many, want.rate, 0.04)
		near(t, text+": a burst", float64(len(r.dropped))/bursts, want.burst, 0.04)
	}
}

func TestJitterHasItsShape(t *testing.T) {
	for text, want := range map[string]struct{ mean, deviation, least, most float64 }{
		"2ms":        {50, 2 / math.Sqrt(3), 48, 52},
		"2ms:normal": {50, 2, 42, 58},
		"2ms:pareto": {49.99, 1.76, 48.845, 70}, // the cut tail takes a little from both
	} {
		var delays []float64
		var sum, squares float64
		for _, d := range spaced(Impairments{Jitter: must(ParseJitter(text))}, 1, time.Second).delivered {
			delay := float64(d.Due%time.Second) / 1e6
			delays, sum, squares = append(delays, delay), sum+delay, squares+delay*delay
		}
		near(t, text+": the mean", sum/many, want.mean, 0.0005)
		near(t, text+": the deviation", math.Sqrt(squares/many-sum*sum/many/many), want.deviation, 0.03)
		near(t, text+": the least", slices.Min(delays), want.least, 0.001)
		near(t, text+": the greatest", slices.Max(delays), want.most, 0.001)
	}
}

func inOrder(r *rig) bool {
	return slices.IsSortedFunc(r.delivered, func(a, b Departure) int { return int(a.Ref) - int(b.Ref) })
}

func TestSlotsDeliverInBunches(t *testing.T) {
	r := spaced(Impairments{Slot: 4 * ms}, 1, ms)
	for n, d := range r.delivered {
		if want := [...]time.Duration{52, 51, 50, 53}[n%4]*ms + time.Duration(n)*ms; d.Due != want {
			t.Fatalf("packet %d is due at %v, want %v", n, d.Due, want)
		}
	}
	if len(r.delivered) != many || !inOrder(r) {
		t.Errorf("%d arrived, or not in order", len(r.delivered))
	}
}

func TestJitterKeepsOrderUnlessAskedNotTo(t *testing.T) {
	for text, want := range map[string]bool{"5ms": true, "5ms:reorder": false} {
		if inOrder(spaced(Impairments{Jitter: must(ParseJitter(text))}, 1, ms)) != want {
			t.Errorf("%s: in order is not %v", text, want)
		}
	}
}

func TestReorderedPacketsSkipTheDelayOrComeLate(t *testing.T) {
	for text, want := range map[string]struct {
		share float64
		delay time.Duration
	}{"10%": {0.1, 0}, "10%:late=3ms": {0.1, 53 * ms}, "100%:gap=5": {0.2, 0}} {
		r, picked := spaced(Impairments{Reorder: must(ParseReorder(text))}, 1, ms), 0.0
		for _, d := range r.delivered {
			if delay := d.Due - time.Duration(d.Ref)*ms; delay == want.delay {
				picked++
			} else if delay != 50*ms {
				t.Fatalf("%s: a delay of %v", text, delay)
			}
		}
		if near(t, text, picked/many, want.share, 0.03); inOrder(r) {
			t.Errorf("%s: all in order", text)
		}
	}
}

func TestDuplicatesAndCorruptionAreCounted(t *testing.T) {
	r := spaced(Impairments{Duplicate: 0.05, Corrupt: 0.1}, 1, ms)
	s := r.Stats(0)
	near(t, "duplication", float64(s.Duplicated)/many, 0.05, 0.04)
	near(t, "corruption", float64(s.Corrupted)/many, 0.1, 0.04)
	var bits []uint16
	for _, d := range r.delivered {
		if d.FlipBit != 0 {
			bits = append(bits, d.FlipBit)
		}
	}
	if slices.Min(bits) != 14*8 || slices.Max(bits) != 100*8-1 || s.PacketsOut != many+s.Duplicated || s.BytesOut != many*100 {
		t.Errorf("bits %d to %d; %+v", slices.Min(bits), slices.Max(bits), s)
	}
}

func TestTheSeedAloneDecidesTheLosses(t *testing.T) {
	loss := Impairments{Loss: Loss{Good: 0.01}}
	more := Impairments{Loss: loss.Loss, Jitter: Jitter{Size: ms}, Duplicate: 0.5}
	if first := spaced(loss, 1, ms).dropped; !slices.Equal(first, spaced(more, 1, ms).dropped) || slices.Equal(first, spaced(loss, 2, ms).dropped) {
		t.Error("the losses changed with another impairment, or not with the seed")
	}
}

func TestTheManualListsEveryOptionAsItIs(t *testing.T) {
	manual := string(must(os.ReadFile("../docs/emulator.md")))
	for _, o := range slices.Concat(lossOptions, jitterOptions, reorderOptions) {
		if !strings.Contains(manual, o.Row()) {
			t.Errorf("it lacks: %s", o.Row())
		}
	}
}

func FuzzParseImpairments(f *testing.F) {
	for _, seed := range []string{"0.1%", "gemodel:p=1%,bad=50%", "2ms:pareto,reorder", "5%:late=1ms,gap=3"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if l, err := ParseLoss(text); err == nil && must(ParseLoss(l.String())).String() != l.String() {
			t.Errorf("loss %q is %v", text, l)
		}
		if j, err := ParseJitter(text); err == nil && must(ParseJitter(j.String())).String() != j.String() {
			t.Errorf("jitter %q is %v", text, j)
		}
		if r, err := ParseReorder(text); err == nil && must(ParseReorder(r.String())) != r {
			t.Errorf("reorder %q is %v", text, r)
		}
	})
}
