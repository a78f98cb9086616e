// Package bench measures real TCP through a gateway on the built-in lab.
package bench

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/bench/internal/flows"
	"github.com/shaperd/shaperd/bench/internal/tally"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/shaper"
)

// A Trial is one run of bulk Reno flows through a gateway of its own.
type Trial struct {
	// Settings are the gateway's flags by name, such as "rate": "40mbit". They
	// name no ports.
	Settings map[string]string
	Flows    int
	// Down makes them downloads. Otherwise they are uploads.
	Down bool
	// Duration is the length of the run. Its first Warmup is not measured.
	Duration, Warmup time.Duration
	// Progress, if not nil, is called many times a second.
	Progress func(elapsed time.Duration)
}

// A Result describes the direction of the link that carries a trial's data.
type Result struct {
	// Rate, Buffer and RTT are what the settings resolved to. The rate is the mean
	// over the time measured.
	Rate   shaper.Rate
	Buffer shaper.Bytes
	RTT    time.Duration

	// Utilisation is the share of the link's rate that frames took up.
	Utilisation float64
	// Goodput is the payload that crossed, each byte once.
	Goodput shaper.Rate
	// Loss is the share of arriving packets that were dropped.
	Loss float64
	// QueueDelay is the mean wait in the buffer.
	QueueDelay time.Duration
	// PacerWait is the mean wait in front of it, under a controller that has a pacer.
	PacerWait time.Duration
	// Overload counts drops that the link did not ask for. They taint the result.
	Overload uint64
}

// sampleEvery is short beside a congestion epoch.
const sampleEvery = 20 * time.Millisecond

// Run builds a lab, measures, and removes the lab. It needs root.
func (t Trial) Run(ctx context.Context) (_ Result, err error) {
	values := []config.Value{{Name: "on-failure", Text: "block"}} // no frame may go round the link
	for name, text := range t.Settings {
		values = append(values, config.Value{Name: name, Text: text})
	}
	c, err := config.New(values)
	switch {
	case err != nil:
		return Result{}, err
	case !c.InLab():
		return Result{}, config.Errorf("a trial runs on the built-in lab; name no ports")
	case t.Flows < 1 || t.Duration-t.Warmup < 2*sampleEvery:
		return Result{}, config.Errorf("nothing to measure; give at least one flow, and a duration longer than the warm-up")
	}
	counted := tally.New()
	watchers := []datapath.Watcher{counted.Watch}
	if t.Down {
		watchers = []datapath.Watcher{tally.New().Watch, counted.Watch}
	}
	g, err := gateway.StartIn(nil, c, zap.NewNop(), watchers...)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, g.Close()) }()

	if pick(t, g.Up, g.Down).Rate == shaper.Unlimited {
		return Result{}, config.Errorf("an unlimited link has no utilisation; give a rate such as 100mbit")
	}
	samples, err := t.sample(ctx, g, counted)
	if err != nil {
		return Result{}, err
	}
	r := measure(wholeEpochs(samples, g.Up.Transit()+g.Down.Transit()))
	status, err := g.Status()
	r.Buffer, r.RTT = shaper.Bytes(pick(t, status.Up, status.Down).BufferBytes), g.Up.Delay+g.Down.Delay
	return r, err
}

// pick returns what belongs to the direction of a trial's data.
func pick[T any](t Trial, up, down T) T {
	if t.Down {
		return down
	}
	return up
}

// sample runs the flows, and reads the counters from the end of the warm-up on.
func (t Trial) sample(ctx context.Context, g *gateway.Gateway, counted *tally.Tally) (samples []sample, err error) {
	bulk, err := flows.StartBulk(ctx, flows.Route{Lab: g.Lab, Port: 5201, Down: t.Down}, t.Flows)
	if err != nil {
		return nil, err
	}
	defer bulk.Stop()
	ctx = bulk.Context
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for start, elapsed := time.Now(), time.Duration(0); elapsed < t.Duration || len(samples) < 2; {
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-ticker.C:
		}
		if elapsed = time.Since(start); t.Progress != nil {
			t.Progress(min(elapsed, t.Duration))
		}
		if elapsed >= t.Warmup {
			var payload int64
			stats, err := g.Datapath.StatsWith(func() { payload = counted.Payload })
			if err != nil {
				return nil, err
			}
			way := pick(t, stats.Up, stats.Down)
			samples = append(samples, sample{at: way.At, link: way.Stats, capacity: pick(t, g.Up, g.Down).BytesBy(way.At), payload: payload})
		}
	}
	return samples, nil
}
