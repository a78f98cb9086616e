package testbed

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/version"
	"github.com/shaperd/shaperd/shaper"
)

// A sample is a reading of every counter.
type sample struct {
	at     time.Duration
	links  [][2]linkSample
	groups []groupSample
}

type linkSample struct {
	shaper.Stats
	// capacity is how many bytes the link could have sent.
	capacity float64
	paused   time.Duration
}

type groupSample struct {
	// received and windows are by flow. A window is 0 unless a bulk flow is open.
	received []int64
	windows  []int32
	// beta is that of the first flow, if its controller has one.
	beta float64
	// unsplit counts open bulk flows that were to be split, and are not.
	unsplit int
	// These are UDP's.
	sent, arrived int64
	delay         time.Duration
}

// A record is all that was read in a run.
type record struct {
	samples []sample
	// warm is the first sample that is measured.
	warm int
	// lateness has the packets since then, by link.
	lateness []datapath.Histogram
}

// Run sends the flows from now on, and measures them. If one breaks, the run is invalid.
// It returns nil if the testbed's context has ended first.
func (t *Testbed) Run() *results.Run {
	began := time.Now()
	run := &results.Run{
		Seed: t.seed, Started: began.UTC().Format(time.RFC3339), Measures: map[string]float64{}, Seconds: []float32{}, Series: []results.Series{},
		Machine: results.Machine{Kernel: host.Kernel(), Build: version.String(), Processor: host.Processor(), CPUs: len(host.CPUs())},
	}
	r, err := t.record(began)
	switch {
	case errors.Is(err, errInterrupted):
		return nil
	case err != nil:
		run.Invalid = err.Error()
	default:
		t.conclude(r, run)
	}
	for _, g := range t.groups {
		_ = g.Close() // it cannot fail, and the runs beside this one may go on
	}
	return run
}

var errInterrupted = errors.New("interrupted")

func (t *Testbed) record(began time.Time) (*record, error) {
	r := record{warm: -1, lateness: make([]datapath.Histogram, len(t.gateways))}
	ticker := time.NewTicker(t.c.Sample)
	defer ticker.Stop()
	for {
		s, stats, err := t.sample(began)
		if err != nil {
			return nil, err
		}
		if r.samples = append(r.samples, s); len(r.samples) == 1 {
			for _, g := range t.groups {
				g.Start(began)
			}
		}
		switch {
		case r.warm < 0 && s.at >= t.c.Warmup-t.c.Sample/2:
			r.warm = len(r.samples) - 1
			r.addLateness(stats, ^uint64(0))
		case r.warm >= 0 && s.at >= t.c.Duration-t.c.Sample/2:
			r.addLateness(stats, 1)
			return &r, nil
		}
		select {
		case <-t.interrupted:
			return nil, errInterrupted
		case <-t.ctx.Done():
			return nil, context.Cause(t.ctx)
		case <-ticker.C:
		}
	}
}

// addLateness adds the gateways' histograms, times a sign.
func (r *record) addLateness(stats []datapath.Stats, sign uint64) {
	for i := range stats {
		for bucket := range r.lateness[i] {
			r.lateness[i][bucket] += sign * (stats[i].Up.Spread[bucket] + stats[i].Down.Spread[bucket])
		}
	}
}

func (t *Testbed) sample(began time.Time) (s sample, stats []datapath.Stats, err error) {
	s.at, stats = time.Since(began), make([]datapath.Stats, len(t.gateways))
	for i, g := range t.gateways {
		if stats[i], err = g.Datapath.Stats(); err != nil {
			return s, nil, err
		}
		now := stats[i].Uptime
		s.links = append(s.links, [2]linkSample{{stats[i].Up.Stats, g.Up.BytesBy(now), stats[i].Paused}, {stats[i].Down.Stats, g.Down.BytesBy(now), stats[i].Paused}})
	}
	for i := range t.groups {
		s.groups = append(s.groups, t.sampleGroup(i))
	}
	t.addSplitFlows(&s)
	return s, stats, nil
}

func (t *Testbed) sampleGroup(i int) (s groupSample) {
	for _, r := range t.groups[i].Read() {
		s.received, s.windows = append(s.received, r.Received), append(s.windows, int32(r.Window))
		s.sent, s.arrived, s.delay = s.sent+r.Sent, s.arrived+r.Arrived, s.delay+r.Delay
	}
	return s
}

// addSplitFlows fills in the windows that are the proxies', and not the hosts'.
func (t *Testbed) addSplitFlows(s *sample) {
	byLink := map[int]map[[2]netip.AddrPort]control.Flow{}
	for i, g := range t.c.Groups {
		if !g.Split || g.Traffic != scenario.Bulk {
			continue
		}
		if byLink[g.Entry()] == nil {
			byLink[g.Entry()] = map[[2]netip.AddrPort]control.Flow{}
			for _, f := range t.gateways[g.Entry()].Flows() {
				byLink[g.Entry()][[2]netip.AddrPort{f.LAN, f.WAN}], byLink[g.Entry()][[2]netip.AddrPort{f.WAN, f.LAN}] = f, f
			}
		}
		for n, ends := range t.groups[i].Ends() {
			f, split := byLink[g.Entry()][ends]
			if s.groups[i].windows[n] = int32(f.WindowPackets); n == 0 {
				s.groups[i].beta, _ = f.State["beta"].(float64)
			}
			if !split && ends[0].IsValid() && s.groups[i].received[n] > 0 {
				s.groups[i].unsplit++
			}
		}
	}
}
