package testbed

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/bench/internal/traffic"
	"github.com/shaperd/shaperd/shaper"
)

const ms = time.Millisecond

func caseOf(t *testing.T, text string) *scenario.Case {
	t.Helper()
	s, err := scenario.Parse("f", text, false)
	if err != nil {
		t.Fatal(err)
	}
	return s.Parts[0].Cases[0]
}

// over makes a sample every tenth of a second, and measures from the warm-up on.
func over(c *scenario.Case, fill func(seconds float64, s *sample)) *measurer {
	m := &measurer{c: c, into: map[string]float64{}}
	for at := time.Duration(0); at <= c.Duration; at += 100 * ms {
		s := sample{at: at, links: make([][2]linkSample, len(c.Links))}
		for _, g := range c.Groups {
			s.groups = append(s.groups, groupSample{received: make([]int64, g.Count), windows: make([]int32, g.Count)})
		}
		fill(at.Seconds(), &s)
		m.all = append(m.all, s)
	}
	m.span = during(m.all, c.Warmup, c.Duration)
	return m
}

func (m *measurer) want(t *testing.T, want map[string]float64) {
	t.Helper()
	for name, value := range want {
		if got, ok := m.into[name]; !ok || math.Abs(got-value) > 1e-6*value {
			t.Errorf("%s = %g, want %g", name, got, value)
		}
	}
	for name := range m.into {
		if _, q := results.Describe(name); !slices.Contains(m.c.Measures(), name) || !slices.Contains(results.Quantities, q) {
			t.Errorf("%s is not declared", name)
		}
	}
}

func TestALinkAndItsFlowsAreMeasuredAfterTheWarmUp(t *testing.T) {
	c := caseOf(t, "duration: 10s\nwarmup: 2s\nlinks: {rate: 8mbit}\nflows: [{name: a, count: 2}, {name: u, traffic: udp, rate: 1mbit, start: 6s}]")
	m := over(c, func(seconds float64, s *sample) {
		n, late := uint64(math.Round(seconds*10)), int64(math.Round(max(seconds-6, 0)*10))
		s.links[0][0] = linkSample{at: s.at, payload: 60e3 * int64(n), capacity: 1e6 * seconds, paused: time.Duration(n) * ms, Stats: shaper.Stats{
			BytesSent: 90e3 * n, PacketsIn: 100 * n, Drops: shaper.Drops{Buffer: n, Loss: n}, QueuedPackets: 100 - n,
			QueueDelay: shaper.Delays{Count: 98 * n, Sum: 98 * 5e6 * float64(n)},
		}}
		s.groups[0].received = []int64{15e3 * int64(n), 45e3 * int64(n)}
		s.groups[0].windows = []int32{10 + int32(n%11), 40}
		s.groups[1] = groupSample{received: []int64{10e3 * late}, sent: 10 * late, arrived: 8 * late, delay: time.Duration(8*late) * 30 * ms}
	})
	m.link(0, 0)
	m.group(0)
	m.group(1)
	m.want(t, map[string]float64{
		"up.utilisation": 0.9, "up.rate_bps": 8e6, "up.loss": 0.02, "up.queue_delay_seconds": 0.005, "up.queue_packets": 4.9, "up.queue_max_packets": 80,
		"up.share": 0.65, "up.goodput_bps": 5.2e6, "up.paused": 0.01,
		"a.goodput_bps": 4.8e6, "a.share": 0.6, "a.jain": 0.8, "a.peak_window_packets": 20,
		"u.goodput_bps": 0.8e6, "u.loss": 0.2, "u.delay_seconds": 0.03,
	})
}

func TestPingsGiveTheRiseAboveTheLinksDelay(t *testing.T) {
	c := caseOf(t, "duration: 10s\nwarmup: 2s\nlinks: {rate: 8mbit}\nflows: [{rtt: 40ms}, {name: p, traffic: ping}]")
	m, echoes := over(c, func(float64, *sample) {}), []traffic.Echo{{Start: time.Second}, {Start: 9 * time.Second}}
	for i := range 25 {
		echoes = append(echoes, traffic.Echo{Start: 3 * time.Second, RTT: time.Duration(min(i/5, 1)*(36+i)) * ms})
	}
	m.pings(c.Groups[1], echoes)
	m.want(t, map[string]float64{"p.loss": 0.2, "p.rtt_p50_seconds": 0.05, "p.rtt_p95_seconds": 0.059, "p.rise_p50_seconds": 0.01, "p.rise_p95_seconds": 0.019})

	m = over(c, func(seconds float64, s *sample) { s.links[0][1].delay = time.Duration(seconds) * ms })
	m.pings(c.Groups[1], echoes)
	m.want(t, map[string]float64{"p.rtt_p50_seconds": 0.05, "p.rise_p50_seconds": 0.007})
}

func TestTheProviderHasTheDelayAndThePausesAndNoProxy(t *testing.T) {
	c := caseOf(t, "links: {rate: 9mbit}\nprovider: {rate: 8mbit}\nflows: [{rtt: 20ms}, {rtt: 50ms}, {direction: down, rtt: 20ms}]")
	ours, theirs := configure(c, 0, 5), configure(c, 1, 5)
	if ours.Proxy != "lan" || ours.Up.Delay != 0 || ours.PauseAfter != 0 || len(ours.Rules) != 3 {
		t.Errorf("%+v", ours)
	}
	if theirs.Proxy != "off" || theirs.Up.Delay != 10*ms || theirs.PauseAfter == 0 || len(theirs.Rules) != 1 || *theirs.Rules[0].DelayUp != 15*ms {
		t.Errorf("%+v", theirs)
	}
}

func TestCompletionTimesLeaveOutTheWarmUp(t *testing.T) {
	c := caseOf(t, "warmup: 2s\nlinks: {rate: 8mbit}\nflows: {name: w, traffic: web}")
	m, finished := &measurer{c: c, into: map[string]float64{}}, []traffic.Transfer{{Start: time.Second, Took: time.Hour}}
	for i := range 20 {
		finished = append(finished, traffic.Transfer{Start: 3 * time.Second, Took: time.Duration(20-i) * time.Second})
	}
	m.transfers(c.Groups[0], finished, 2)
	m.want(t, map[string]float64{
		"w.transfers": 20, "w.failed_transfers": 2, "w.completion_mean_seconds": 10.5, "w.completion_p50_seconds": 10, "w.completion_p95_seconds": 19,
	})
}

// The newcomer has its share for a moment at 5 s, as in slow start, and for good from 12 s.
func TestConvergenceNeedsAShareThatLasts(t *testing.T) {
	c := caseOf(t, "duration: 20s\nwarmup: 12s\nlinks: {rate: 8mbit, delay: 10ms}\nflows: [{name: old}, {name: new, start: 4s}]")
	var old, fresh int64
	m := over(c, func(seconds float64, s *sample) {
		switch {
		case seconds > 12, seconds > 5 && seconds < 5.35:
			old, fresh = old+50, fresh+50
		case seconds >= 4:
			old, fresh = old+90, fresh+10
		}
		s.groups[0].received[0], s.groups[1].received[0], s.links[0][0].Drops.Buffer = old, fresh, uint64(seconds+0.5)/3
	})
	m.together()
	m.want(t, map[string]float64{"all.convergence_seconds": 8, "all.convergence_epochs": 3, "all.jain": 1})
}

func TestEachGroupIsSplitAndDelayedAtItsFirstLink(t *testing.T) {
	c := caseOf(t, "links: [{rate: 8mbit, delay: 5ms}, {rate: 8mbit}]\nflows: [{cc: arb, count: 3, rtt: 10ms..50ms}, {direction: down, links: 1}, {split: false, links: 2}]")
	first, second := configure(c, 0, 5), configure(c, 1, 5)
	if r := first.Rules; first.Proxy != "both" || len(r) != 5 || r[0].Proxy.Side != "lan" || *r[1].DelayUp != 10*ms || *r[2].DelayDown != 20*ms ||
		r[2].Class.Ports[0].First != 10002 || r[3].Proxy.Side != "wan" || r[4].Proxy.Split {
		t.Errorf("%+v", first)
	}
	if second.Proxy != "off" || second.Rules != nil || second.Up.Seed == first.Up.Seed {
		t.Errorf("%+v", second)
	}
}
