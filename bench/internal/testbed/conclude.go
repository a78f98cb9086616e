package testbed

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/units"
)

// conclude works out what a run has shown.
func (t *Testbed) conclude(r *record, run *results.Run) {
	m := measurer{c: t.c, all: r.samples, span: r.samples[r.warm:], into: run.Measures}
	if t.c.WholeEpochs {
		m.span = m.wholeEpochs()
	}
	var faults []string
	for i := range t.c.Links {
		faults = append(faults, t.measureLink(&m, r, i)...)
	}
	for i, g := range t.c.Groups {
		if g.IsEcho() {
			m.pings(g, t.groups[i].Echoes())
			continue
		}
		m.group(i)
		if rises := t.groups[i].Rises(); rises != (datapath.Histogram{}) {
			m.into[g.Name+".rise_p99_seconds"] = rises.Quantile(0.99).Seconds()
		}
		if g.HasTransfers() {
			finished, failed := t.groups[i].Transfers()
			m.transfers(g, finished, failed)
		}
		if n := m.span[len(m.span)/2].groups[i].unsplit; n > 0 && m.span[len(m.span)/2-1].groups[i].unsplit > 0 {
			faults = append(faults, fmt.Sprintf("%d of %q crossed unsplit", n, g.Name))
		}
	}
	m.together()
	run.Invalid = strings.Join(faults, "; ")
	run.Seconds, run.Series = m.series()
}

// measureLink returns what, if anything, the machine has done to spoil the link.
func (t *Testbed) measureLink(m *measurer, r *record, i int) (faults []string) {
	limit, overload := cmp.Or(t.c.MaxLateness, t.c.Margin(i)), uint64(0)
	lateness := r.spreads[i].lateness.Quantile(0.99)
	for way := range scenario.Ways {
		dropped := r.samples[len(r.samples)-1].links[i][way].Drops.Overload - r.samples[r.warm].links[i][way].Drops.Overload
		overload += dropped
		if !t.c.Carries(i, way) {
			continue
		}
		l, name := t.link(i, way), scenario.LinkName(i, way)
		if l.Rate != units.Unlimited {
			m.into[name+".buffer_packets"] = float64(l.BufferBytes() / l.FullFrame)
		}
		m.link(i, way)
		m.into[name+".whole_delay_p99_seconds"] = r.spreads[i].delays[way].Quantile(0.99).Seconds()
		m.into[name+".lateness_p99_seconds"], m.into[name+".overload_drops"] = lateness.Seconds(), float64(dropped)
	}
	first, last := r.samples[r.warm], r.samples[len(r.samples)-1]
	if paused := float64(last.links[i][0].paused-first.links[i][0].paused) / float64(last.at-first.at); paused > t.c.MaxPaused {
		faults = append(faults, fmt.Sprintf("stalls held up link %d for %.1f%% of the time, where %s is allowed", i+1, 100*paused, units.FormatShare(t.c.MaxPaused)))
	}
	if overload > 0 {
		faults = append(faults, fmt.Sprintf("%d overload drops on link %d", overload, i+1))
	}
	if lateness > limit {
		faults = append(faults, fmt.Sprintf("1%% of packets over %s late on link %d, where %s is allowed", units.FormatDuration(lateness), i+1, units.FormatDuration(limit)))
	}
	return faults
}
