package testbed

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/shaperd/shaperd/bench/internal/epochs"
	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/bench/internal/traffic"
)

// A measurer turns samples into measures. It is pure.
type measurer struct {
	c *scenario.Case
	// span is the part of all that is measured. It has at least two samples.
	all, span []sample
	into      map[string]float64
}

// during returns the samples from one time to another, or nil if those are fewer than two.
func during(samples []sample, from, to time.Duration) []sample {
	at := func(s sample, t time.Duration) int { return int(s.at - t) }
	first, _ := slices.BinarySearchFunc(samples, from, at)
	end, _ := slices.BinarySearchFunc(samples, to+1, at)
	if end-first < 2 {
		return nil
	}
	return samples[first:end]
}

// events returns the samples at which a group's path saw congestion begin.
func (m *measurer) events(samples []sample, g *scenario.Group) []int {
	return epochs.Events(m.readings(samples, g), 3*g.RTT.Most)
}

func (m *measurer) readings(samples []sample, g *scenario.Group) (readings []epochs.Reading) {
	for _, s := range samples {
		r := epochs.Reading{At: s.at}
		for _, l := range s.links[g.First : g.Last+1] {
			r.Drops += l[g.Way].Drops.Total() + l[g.Way].Marked
		}
		readings = append(readings, r)
	}
	return readings
}

func (m *measurer) wholeEpochs() []sample {
	g := m.c.Groups[0]
	first, last := epochs.Whole(m.readings(m.span, g), 3*g.RTT.Most)
	return m.span[first : last+1]
}

func (m *measurer) link(i, way int) {
	first, last := m.span[0], m.span[len(m.span)-1]
	a, b := first.links[i][way], last.links[i][way]
	seconds := max(b.at-a.at, 1).Seconds()
	set := func(key string, value float64) { m.into[scenario.LinkName(i, way)+"."+key] = value }
	payload, longest := b.payload-a.payload, uint64(0)
	for n, g := range m.c.Groups {
		if g.Crosses(i) && g.Way == way && g.Traffic == scenario.UDP {
			payload += total(last.groups[n].received) - total(first.groups[n].received)
		}
	}
	for _, s := range m.span {
		longest = max(longest, s.links[i][way].QueuedPackets)
	}
	if capacity := b.capacity - a.capacity; capacity > 0 {
		set("rate_bps", math.Round(8*capacity/seconds))
		set("utilisation", float64(b.BytesSent-a.BytesSent)/capacity)
		set("share", float64(payload)/capacity)
	}
	waited := (b.QueueDelay.Sum - a.QueueDelay.Sum) / 1e9
	set("goodput_bps", math.Round(8*float64(payload)/seconds))
	set("loss", float64(b.Drops.Total()-a.Drops.Total())/float64(max(b.PacketsIn-a.PacketsIn, 1)))
	set("queue_delay_seconds", waited/float64(max(b.QueueDelay.Count-a.QueueDelay.Count, 1)))
	set("queue_packets", waited/seconds) // Little's law
	if paced := b.PacerWait.Count - a.PacerWait.Count; paced > 0 {
		set("pacer_wait_seconds", (b.PacerWait.Sum-a.PacerWait.Sum)/1e9/float64(paced))
	}
	set("paused", (b.paused-a.paused).Seconds()/seconds)
	set("queue_max_packets", float64(longest))
	set("epochs", float64(m.epochs(i, way)))
}

// epochs returns the number of congestion events at a link. Losses within three round trips of each other are one.
func (m *measurer) epochs(i, way int) int {
	here := &scenario.Group{First: i, Last: i, Way: way, RTT: scenario.Span{Most: m.c.MeanRTT(i)}}
	return len(slices.DeleteFunc(m.events(m.all, here), func(n int) bool { return m.all[n].at < m.span[0].at || m.all[n].at >= m.span[len(m.span)-1].at }))
}

func total[T int64 | float64](values []T) (sum T) {
	for _, v := range values {
		sum += v
	}
	return sum
}

// rates returns the goodput of each of a group's flows over some samples, in bits a second.
func rates(samples []sample, group int) (each []float64) {
	first, last := samples[0], samples[len(samples)-1]
	for n, received := range last.groups[group].received {
		each = append(each, 8*float64(received-first.groups[group].received[n])/(last.at-first.at).Seconds())
	}
	return each
}

// active returns the measured samples between a group's first start and its stop.
func (m *measurer) active(g *scenario.Group) []sample {
	return during(m.span, g.Start.Least, g.Stop+m.c.Sample/2)
}

func (m *measurer) group(i int) {
	g := m.c.Groups[i]
	span := m.active(g)
	if span == nil {
		return
	}
	each := rates(span, i)
	m.into[g.Name+".goodput_bps"], m.into[g.Name+".share"] = math.Round(total(each)), total(each)/float64(m.c.Bottleneck(g))
	switch a, b := span[0].groups[i], span[len(span)-1].groups[i]; g.Traffic {
	case scenario.UDP:
		if m.into[g.Name+".loss"] = 1; b.arrived > a.arrived {
			m.into[g.Name+".loss"] = max(1-float64(b.arrived-a.arrived)/float64(max(b.sent-a.sent, 1)), 0)
			m.into[g.Name+".delay_seconds"] = (b.delay - a.delay).Seconds() / float64(b.arrived-a.arrived)
		}
	case scenario.Bulk:
		if g.Count > 1 {
			m.into[g.Name+".jain"] = jain(each)
		}
		if peaks := peakWindows(span, i); peaks != nil {
			m.into[g.Name+".peak_window_packets"] = total(peaks) / float64(len(peaks))
		}
	}
}

// jain is 1 for equal rates, and 1/n where one of n has it all.
func jain(rates []float64) float64 {
	squares := 0.0
	for _, r := range rates {
		squares += r * r
	}
	if squares == 0 {
		return 1
	}
	return total(rates) * total(rates) / squares / float64(len(rates))
}

// peakWindows returns each window that a flow of the group rose to, and then fell from by a tenth.
func peakWindows(samples []sample, group int) (peaks []float64) {
	for n := range samples[0].groups[group].windows {
		peak, last := int32(0), samples[0].groups[group].windows[n]
		for _, s := range samples[1:] {
			window := s.groups[group].windows[n]
			switch {
			case window > last:
				peak = max(peak, window)
			case window > 0 && 10*window < 9*peak:
				peaks, peak = append(peaks, float64(peak)), 0
			}
			last = window
		}
	}
	return peaks
}

// transfers measures those that began after the warm-up, or a flow's only one whenever it began.
func (m *measurer) transfers(g *scenario.Group, finished []traffic.Transfer, failed int) {
	var times []float64
	for _, t := range finished {
		if t.Start >= m.c.Warmup || g.Think < 0 {
			times = append(times, t.Took.Seconds())
		}
	}
	m.into[g.Name+".transfers"], m.into[g.Name+".failed_transfers"] = float64(len(times)), float64(failed)
	if times == nil {
		return
	}
	slices.Sort(times)
	m.into[g.Name+".completion_mean_seconds"] = total(times) / float64(len(times))
	m.into[g.Name+".completion_p50_seconds"], m.into[g.Name+".completion_p95_seconds"] = quantile(times, 0.5), quantile(times, 0.95)
}

func quantile(sorted []float64, share float64) float64 {
	return sorted[int(math.Ceil(share*float64(len(sorted))))-1]
}

// pings measures those sent after the warm-up. One that has no answer is lost once it is a second overdue.
func (m *measurer) pings(g *scenario.Group, echoes []traffic.Echo) {
	var times, rises []float64
	lost := 0
	for _, e := range echoes {
		switch {
		case e.Start < m.c.Warmup:
		case e.RTT != 0:
			times, rises = append(times, e.RTT.Seconds()), append(rises, (e.RTT-m.idleRTT(g, e.Start)).Seconds())
		case e.Start+g.PathRTT+time.Second <= m.c.Duration:
			lost++
		}
	}
	m.into[g.Name+".loss"] = float64(lost) / float64(max(lost+len(times), 1))
	if times == nil {
		return
	}
	slices.Sort(times)
	slices.Sort(rises)
	for name, share := range map[string]float64{"p50": 0.5, "p95": 0.95} {
		m.into[g.Name+".rtt_"+name+"_seconds"] = quantile(times, share)
		m.into[g.Name+".rise_"+name+"_seconds"] = quantile(rises, share)
	}
	m.into[g.Name+".rise_p99_seconds"] = quantile(rises, 0.99)
}

// idleRTT returns the sum of the delays on a group's path, as they were at the next reading after a time.
func (m *measurer) idleRTT(g *scenario.Group, at time.Duration) time.Duration {
	next, _ := slices.BinarySearchFunc(m.all, at, func(s sample, at time.Duration) int { return cmp.Compare(s.at, at) })
	rtt := g.PathRTT
	for _, ways := range m.all[min(next, len(m.all)-1)].links[g.First : g.Last+1] {
		rtt += ways[scenario.Up].delay + ways[scenario.Down].delay
	}
	return rtt
}

// together compares the groups of bulk flows that go the same way as the first.
func (m *measurer) together() {
	var bulk []int
	var each []float64
	for i, g := range m.c.Groups {
		if g.Traffic == scenario.Bulk && (bulk == nil || g.Way == m.c.Groups[bulk[0]].Way) {
			bulk = append(bulk, i)
			if span := m.active(g); span != nil {
				each = append(each, rates(span, i)...)
			}
		}
	}
	if len(bulk) > 1 && len(each) > 1 {
		m.into["all.jain"] = jain(each)
		m.convergence(bulk)
	}
}

// convergence measures how long the last group to start takes to come within a tenth of the mean
// rate of all flows: over the next ten round trips and, lest slow start count, over the next fifty.
func (m *measurer) convergence(bulk []int) {
	newest := slices.MaxFunc(bulk, func(a, b int) int { return int(m.c.Groups[a].Start.Least - m.c.Groups[b].Start.Least) })
	g := m.c.Groups[newest]
	if !slices.ContainsFunc(bulk, func(i int) bool { return m.c.Groups[i].Start.Most < g.Start.Least }) {
		return
	}
	since, short := during(m.all, g.Start.Least, g.Stop), max(10*g.RTT.Most, 2*m.c.Sample)
	began := slices.IndexFunc(since, func(s sample) bool { return total(s.groups[newest].received) > 0 })
	if began < 0 {
		return
	}
	for end := began; end < len(since) && since[end].at+5*short <= since[len(since)-1].at; end++ {
		if at := since[end].at; m.shares(during(since, at, at+short), bulk, newest) && m.shares(during(since, at, at+5*short), bulk, newest) {
			m.into["all.convergence_seconds"] = (at - since[began].at).Seconds()
			m.into["all.convergence_epochs"] = float64(len(m.events(since[began:end+1], g)))
			return
		}
	}
}

// shares reports whether the flows of one group are within a tenth of the mean rate of some groups'.
func (m *measurer) shares(samples []sample, groups []int, one int) bool {
	if samples == nil {
		return false
	}
	var each []float64
	for _, i := range groups {
		if m.c.Groups[i].Stop >= samples[len(samples)-1].at {
			each = append(each, rates(samples, i)...)
		}
	}
	own, fair := total(rates(samples, one))/float64(m.c.Groups[one].Count), total(each)/float64(len(each))
	return fair > 0 && math.Abs(own-fair) <= fair/10
}
