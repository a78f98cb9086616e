package testbed

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/bench/internal/traffic"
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
	// at is the link's own time, and capacity how many bytes it could have sent by then.
	at       time.Duration
	capacity float64
	// payload is TCP's.
	payload int64
	paused  time.Duration
	// delay is the link's at that time, less its mean.
	delay time.Duration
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
	// spreads has the packets since then, by link.
	spreads []spreads
}

// spreads are the histograms of a link. A run keeps only the first and the last.
type spreads struct {
	lateness datapath.Histogram
	delays   [2]datapath.Histogram
}

// since takes earlier ones out.
func (s *spreads) since(earlier *spreads) {
	for bucket := range s.lateness {
		s.lateness[bucket] -= earlier.lateness[bucket]
		for way := range s.delays {
			s.delays[way][bucket] -= earlier.delays[way][bucket]
		}
	}
}

// Run sends the flows from now on, and measures them. If one breaks, the run is invalid.
// It returns nil if the testbed's context has ended first.
func (t *Testbed) Run() *results.Run {
	began := time.Now()
	run := &results.Run{
		Seed: t.seed, Started: began.UTC().Format(time.RFC3339), Measures: map[string]float64{}, Seconds: []float32{}, Series: []results.Series{},
		Machine: results.Machine{Kernel: host.Kernel(), Build: version.String(), Processor: host.Processor(), CPUs: t.cpus},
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
	r := record{warm: -1, spreads: make([]spreads, len(t.gateways))}
	var atWarmUp []spreads
	ticker := time.NewTicker(t.c.Sample)
	defer ticker.Stop()
	for {
		s, err := t.sample(began, r.spreads)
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
			atWarmUp = slices.Clone(r.spreads)
		case r.warm >= 0 && s.at >= t.c.Duration-t.c.Sample/2:
			for i := range r.spreads {
				r.spreads[i].since(&atWarmUp[i])
			}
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

func (t *Testbed) sample(began time.Time, latest []spreads) (s sample, err error) {
	s.at = time.Since(began)
	readings := make([][]traffic.Reading, len(t.groups))
	for i, g := range t.groups {
		readings[i] = g.Read()
		s.groups = append(s.groups, sampleOf(readings[i]))
	}
	s.links = make([][2]linkSample, len(t.gateways))
	for i, g := range t.gateways {
		stats, err := g.Datapath.StatsWith(func() { t.readTallies(i, readings, &s, &latest[i]) })
		if err != nil {
			return s, err
		}
		for way, d := range [...]*datapath.DirectionStats{scenario.Up: &stats.Up, scenario.Down: &stats.Down} {
			l := &s.links[i][way]
			l.Stats, l.at, l.paused = d.Stats, d.At, stats.Paused
			link := t.link(i, way)
			if l.capacity = link.BytesBy(d.At); link.Schedule != nil && link.Schedule.Delays != nil {
				l.delay = link.Schedule.Delays[link.Schedule.Row(d.At)] - link.Delay
			}
		}
		for bucket := range latest[i].lateness {
			latest[i].lateness[bucket] = stats.Up.Spread[bucket] + stats.Down.Spread[bucket]
		}
	}
	t.addSplitFlows(&s)
	return s, nil
}

func sampleOf(readings []traffic.Reading) (s groupSample) {
	for _, r := range readings {
		s.received, s.windows = append(s.received, r.Received), append(s.windows, int32(r.Window))
		s.sent, s.arrived, s.delay = s.sent+r.Sent, s.arrived+r.Arrived, s.delay+r.Delay
	}
	return s
}

// readTallies runs on a link's forwarding thread. Bulk flows are counted at their narrowest link.
func (t *Testbed) readTallies(link int, readings [][]traffic.Reading, s *sample, latest *spreads) {
	for way, counted := range t.tallies[link] {
		s.links[link][way].payload = counted.Payload
		latest.delays[way] = counted.Delays
	}
	for i, g := range t.c.Groups {
		if g.Traffic != scenario.Bulk || t.c.Narrowest(g) != link {
			continue
		}
		for n, r := range readings[i] {
			s.groups[i].received[n] = t.tallies[link][g.Way].PayloadOf(r.Ports)
		}
	}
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
