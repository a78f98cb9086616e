package linerate

import (
	"context"
	"math"
	"strings"
	"time"

	"github.com/shaperd/shaperd/bench/internal/stream"
	"github.com/shaperd/shaperd/datapath"
)

// Sizes count the frame check sequence, as in RFC 2544, and lengths do not. IMIX is seven
// frames of 64 bytes, four of 594 and one of 1518.
var sizes = []struct {
	name    string
	lengths []int
}{{"64", []int{60}}, {"512", []int{508}}, {"1518", []int{fullFrame}}, {"imix", []int{60, 590, 60, 590, 60, 60, fullFrame, 60, 590, 60, 590, 60}}}

// Sizes returns their names.
func Sizes() (names []string) {
	for _, s := range sizes {
		names = append(names, s.name)
	}
	return names
}

// fastLink shapes and delays every frame, and is not what limits them.
var fastLink = link{rate: 100e9, delay: 10 * time.Millisecond, buffer: 10000}

// streamed returns a contestant for each device that suits.
func (r *run) streamed(suits func(device) bool, turn func(context.Context, *bed, device) ([]reading, error)) (all []contestant) {
	for _, d := range r.devices() {
		if suits == nil || suits(d) {
			all = append(all, contestant{d.name, func(ctx context.Context, b *bed) ([]reading, error) { return turn(ctx, b, d) }})
		}
	}
	return all
}

// stream starts a device, and the generator and sink around it.
func (b *bed) stream(ctx context.Context, d device, l link, flags ...string) error {
	if err := d.start(ctx, b, l, append(b.pinned(), flags...)...); err != nil {
		return err
	}
	return b.startStream(ctx)
}

func (r *run) lossless() []contestant {
	return r.streamed(nil, func(ctx context.Context, b *bed, d device) (readings []reading, err error) {
		if err := b.stream(ctx, d, fastLink); err != nil {
			return nil, err
		}
		for _, size := range sizes {
			if !has(r.Sizes, size.name) {
				continue
			}
			load := stream.Load{Lengths: size.lengths, Duration: r.Trial}
			found, err := search(b.lineRate(load), func(rate float64) (trial, error) { load.Rate = rate; return b.send(ctx, load, stream.Untimed) })
			if err != nil {
				return nil, err
			}
			readings = append(readings, found.readings(size.name)...)
		}
		return readings, nil
	})
}

// lineRate returns the frames a second that the generator's cable carries, or 0 if it has none.
func (b *bed) lineRate(l stream.Load) float64 {
	const beyondFrame = 24 // bytes: check sequence, preamble and gap
	link, err1 := b.from.Link()
	port, err2 := datapath.FindPort(b.from.Name, b.from.Namespace)
	if err1 != nil || err2 != nil || link.Type() == "veth" {
		return 0
	}
	return float64(port.Speed()) / 8 / (l.MeanLength() + beyondFrame)
}

const generatorLimit = "the generator was the limit"

// A finding is the outcome of a search.
type finding struct {
	// best is the fastest trial that lost nothing, and first the one at full speed.
	best, first trial
	// top is the cable's rate, or 0.
	top float64
}

// search looks for the highest rate without loss, as in RFC 2544, section 26.1. It starts
// at top, where 0 is as fast as the generator goes.
func search(top float64, try func(rate float64) (trial, error)) (f finding, err error) {
	const resolution, mostTrials = 0.02, 10
	f.top = top
	if f.first, err = try(top); err != nil || f.first.lost() == 0 {
		f.best = f.first
		return f, err
	}
	// No rate much above what got through under overload can be lossless.
	low, high := 0.0, min(f.first.sent.Rate(), 1.25*f.first.forwarded())
	for rate, n := 0.75*high, 0; high-low > resolution*high && n < mostTrials; rate, n = (low+high)/2, n+1 {
		t, err := try(rate)
		switch {
		case err != nil:
			return f, err
		case t.lost() > 0:
			high = rate
		default:
			if low = rate; t.sent.Rate() > f.best.sent.Rate() {
				f.best = t
			}
		}
	}
	return f, nil
}

// forwarded returns the frames a second that got through.
func (t trial) forwarded() float64 {
	return float64(t.received.Frames) / math.Max(t.sent.Elapsed.Seconds(), 1e-9)
}

func (f finding) readings(size string) []reading {
	var notes []string
	switch {
	case f.first.lost() > 0:
	case f.top != 0 && f.first.sent.Rate() > 0.99*f.top:
		notes = append(notes, "line rate")
	default:
		notes = append(notes, generatorLimit)
	}
	if f.best.sent.Frames == 0 {
		notes = append(notes, "every trial lost frames")
	}
	if f.best.received.Reordered > 0 {
		notes = append(notes, "frames were reordered")
	}
	note := strings.Join(notes, " and ")
	of := map[bool]string{true: "IMIX", false: size + " bytes"}[size == "imix"]
	return []reading{
		{"lossless rate, " + of, "Mpps", f.best.sent.Rate() / 1e6, note},
		{"rate under full load, " + of, "Mpps", f.first.forwarded() / 1e6, ""},
		{"CPU time per frame under full load, " + of, "ns", float64(f.first.cpu) / float64(max(f.first.received.Frames, 1)), ""},
	}
}
