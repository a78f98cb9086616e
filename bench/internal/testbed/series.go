package testbed

import (
	"math"
	"slices"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/scenario"
)

// A run keeps so many points of each series, and the windows of so many flows of each group.
const mostPoints, mostWindows = 600, 3

// series returns the whole run over time, warm-up included.
func (m *measurer) series() (seconds []float32, series []results.Series) {
	var kept []sample
	for chunk := range slices.Chunk(m.all, (len(m.all)+mostPoints-1)/mostPoints) {
		kept, seconds = append(kept, chunk[0]), append(seconds, float32(math.Round(chunk[0].at.Seconds()*1e3)/1e3))
	}
	add := func(name string, flow int, value func(k int) float64) {
		s := results.Series{Name: name, Flow: flow}
		for k := range kept {
			s.Values = append(s.Values, float32(value(k)))
		}
		series = append(series, s)
	}
	for i := range m.c.Links {
		for way := range scenario.Ways {
			if m.c.Carries(i, way) {
				add(scenario.LinkName(i, way)+".queue_packets", 0, func(k int) float64 { return float64(kept[k].links[i][way].QueuedPackets) })
			}
		}
	}
	for i, g := range m.c.Groups {
		if g.IsEcho() {
			continue
		}
		add(g.Name+".goodput_bps", 0, func(k int) float64 { // over a few round trips, in which recovery makes it jump
			if lately := during(kept, kept[k].at-max(5*g.RTT.Most, 3*kept[1].at), kept[k].at); lately != nil {
				return math.Round(total(rates(lately, i))/1e3) * 1e3
			}
			return 0
		})
		if g.Traffic != scenario.Bulk {
			continue
		}
		for n := range min(g.Count, mostWindows) {
			add(g.Name+".window_packets", n+1, func(k int) float64 { return float64(kept[k].groups[i].windows[n]) })
		}
		if slices.ContainsFunc(kept, func(s sample) bool { return s.groups[i].beta != 0 }) {
			add(g.Name+".beta", 1, func(k int) float64 { return kept[k].groups[i].beta })
		}
	}
	return seconds, series
}
