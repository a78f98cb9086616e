package linerate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/shaperd/shaperd/bench/internal/stream"
	"github.com/shaperd/shaperd/internal/units"
)

var accuracyRates = []units.Rate{100e6, 1e9}

// atEachRate returns the contestants for one link after another.
func atEachRate(contestants func(units.Rate) []contestant) (all []contestant) {
	for _, rate := range accuracyRates {
		all = slices.Concat(all, contestants(rate))
	}
	return all
}

// fullFrames is a load of a share of a link's rate.
func (r *run) fullFrames(l link, share float64) stream.Load {
	return stream.Load{Lengths: []int{fullFrame}, Rate: share * float64(l.rate) / 8 / fullFrame, Duration: r.Trial}
}

// rateError offers half as much again as the link carries, and times what arrives in
// the middle of the trial.
func (r *run) rateError() []contestant {
	return atEachRate(func(rate units.Rate) []contestant {
		return r.streamed(func(d device) bool { return d.shapes }, func(ctx context.Context, b *bed, d device) ([]reading, error) {
			l := link{rate: rate, delay: fastLink.delay, buffer: int(rate.In(20*time.Millisecond) / fullFrame)}
			if err := b.stream(ctx, d, l); err != nil {
				return nil, err
			}
			const margin = 300 * time.Millisecond
			load := r.fullFrames(l, 1.5)
			load.Duration += 2 * margin
			var marks [2]stream.Tally
			marked := make(chan error)
			go func() {
				var failures [2]error
				for i, wait := range []time.Duration{margin, r.Trial} {
					_ = pause(ctx, wait) // the load tells
					marks[i], failures[i] = b.sink.Tally()
				}
				marked <- errors.Join(failures[:]...)
			}()
			t, err := b.send(ctx, load, stream.Untimed)
			if err = errors.Join(err, <-marked); err != nil {
				return nil, err
			}
			got := 8 * float64(marks[1].Bytes-marks[0].Bytes) / max((marks[1].Last-marks[0].Last).Seconds(), 1e-9)
			note := ""
			if t.sent.Rate() < load.Rate/1.5 {
				note = generatorLimit
			}
			return []reading{{fmt.Sprintf("rate error at %v", rate), "%", 100 * math.Abs(got/float64(rate)-1), note}}, nil
		})
	})
}

// lateness sends evenly at half the link's rate, so that no frame should wait. It is taken
// at the sink, and so includes the way there: a bare bridge shows how long that is.
func (r *run) lateness() []contestant {
	return atEachRate(func(rate units.Rate) []contestant {
		return r.streamed(nil, func(ctx context.Context, b *bed, d device) (readings []reading, err error) {
			l, expected := link{rate: rate, delay: fastLink.delay, buffer: 1000}, time.Duration(0)
			if d.delays {
				expected = l.delay + rate.TimeFor(fullFrame)
			}
			if err := b.stream(ctx, d, l, "--poll", "hybrid"); err != nil {
				return nil, err
			}
			load := r.fullFrames(l, 0.5)
			t, err := b.send(ctx, load, expected)
			if err != nil {
				return nil, err
			}
			if t.received.Frames == 0 {
				return nil, errors.New("no frame reached the sink; check the cables")
			}
			note := ""
			if t.lost() > 0 {
				note = "frames were lost"
			} else if t.sent.Rate() < 0.9*load.Rate {
				note = generatorLimit
			}
			late, err := b.sink.Lateness(0.5, 0.99, 0.999)
			for i, name := range []string{"p50", "p99", "p99.9"} {
				row := reading{fmt.Sprintf("lateness at half of %v, %s", rate, name), "µs", late[i].Seconds() * 1e6, note}
				if late[i] >= stream.Latest {
					row.note = "off the scale"
				}
				readings = append(readings, row)
			}
			return readings, err
		})
	})
}
