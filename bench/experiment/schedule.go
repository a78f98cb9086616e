package experiment

import (
	"cmp"
	"slices"
	"time"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/bench/internal/testbed"
	"github.com/shaperd/shaperd/internal/host"
)

const (
	// packetsForCPU is how many data packets a second one CPU carries with a lateness of under
	// tolerant. A run that allows less needs a machine that is that much less busy.
	packetsForCPU, tolerant = 18500, 2200 * time.Microsecond
	// labPackets is what a gateway costs beyond that, mostly by spinning before departures.
	labPackets = 1500
	// flowPackets is what each flow costs: its timers, its losses and the readings of it.
	flowPackets = 50
	mostLabs    = 32
	// fastPackets is the rate from which a forwarding thread needs a CPU to itself. Left alone,
	// the kernel runs the hosts' TCP on it, and then the goroutines that this wakes.
	fastPackets = 2 * packetsForCPU
	// changeover is about how long one lab takes to build and to remove.
	changeover = 100 * time.Millisecond
	// settling lets the kernel finish with the last labs, which it removes in the background.
	settling = 300 * time.Millisecond
)

// A job is a run that is yet to be made.
type job struct {
	*scenario.Case
	experiment *results.Experiment
	into       *results.Case
	repeat     int
}

// jobs returns the runs that the results lack, or have only as invalid.
func (e *Experiment) jobs(r *results.Experiment) (jobs []*job) {
	for i, p := range e.scenario.Parts {
		for repeat := 1; repeat <= p.Repeats; repeat++ {
			for j, c := range p.Cases {
				if into := r.Parts[i].Cases[j]; !slices.ContainsFunc(into.Valid(), func(run *results.Run) bool { return run.Repeat == repeat }) {
					jobs = append(jobs, &job{Case: c, experiment: r, into: into, repeat: repeat})
				}
			}
		}
	}
	return jobs
}

// keep stores a run in place of any earlier try.
func (j *job) keep(run *results.Run) {
	run.Repeat = j.repeat
	j.into.Runs = append(slices.DeleteFunc(j.into.Runs, func(r *results.Run) bool { return r.Repeat == j.repeat }), run)
	slices.SortFunc(j.into.Runs, func(a, b *results.Run) int { return a.Repeat - b.Repeat })
}

// A wave is runs that go side by side. Their labs are all built before any starts, and
// removed after all have ended, since building one disturbs the others' timing.
type wave struct {
	jobs []*job
	// packets is the rate of them all, and budget the most that the touchiest run stands.
	packets, budget float64
	longest         time.Duration
	// confined runs have a provider. They share one CPU, so that a stall stops all of a run, and not only its provider.
	confined bool
}

func (w *wave) length() time.Duration {
	return settling + w.longest + time.Duration(len(w.jobs))*changeover
}

// place divides CPUs between a wave's process and its labs. Where it gives none, any will do.
func (w *wave) place(cpus []int) (process []int, lab testbed.CPUs) {
	if w.confined {
		return cpus[len(cpus)-1:], lab // the first takes most interrupts
	}
	j := w.jobs[0]
	hosts := len(cpus) - len(j.Links)
	// A host that sends into a link must stall when the link does, or else it overflows the buffer afterwards.
	unsplit := slices.ContainsFunc(j.Groups, func(g *scenario.Group) bool { return g.IsTCP() && !g.Split })
	if len(w.jobs) > 1 || j.PacketRate() < fastPackets || unsplit || hosts < 1 {
		return nil, lab
	}
	return cpus[:hosts], testbed.CPUs{Hosts: cpus[:hosts], Links: cpus[hosts:]}
}

// usable returns how many CPUs the runs may fill under a load.
func usable(load float64) float64 { return load * float64(len(host.CPUs())) }

// schedule puts each job, from the longest down, into the first wave that has room.
func schedule(jobs []*job, cpus float64) (waves []*wave) {
	longestFirst := func(a, b *job) int { return cmp.Compare(b.Duration, a.Duration) }
	for _, j := range slices.SortedStableFunc(slices.Values(jobs), longestFirst) {
		packets, limit := j.PacketRate(), tolerant
		for _, g := range j.Groups {
			packets += flowPackets * float64(g.Count-1)
		}
		for link := range j.Links {
			packets, limit = packets+labPackets, min(limit, cmp.Or(j.MaxLateness, j.Margin(link)))
		}
		if slices.ContainsFunc(j.Groups, func(g *scenario.Group) bool { return g.Controller.String() == "bbr" || g.Controller.NeedsPacer() }) {
			packets *= 2 // they have a timer for each packet
		}
		budget := cpus * packetsForCPU * float64(limit) / float64(tolerant)
		if j.HasProvider() {
			budget /= float64(len(host.CPUs()))
		}
		i := slices.IndexFunc(waves, func(w *wave) bool {
			return w.confined == j.HasProvider() && w.packets+packets <= min(w.budget, budget) && len(w.jobs) < mostLabs
		})
		if i < 0 {
			i, waves = len(waves), append(waves, &wave{budget: budget, confined: j.HasProvider()})
		}
		w := waves[i]
		w.jobs, w.packets, w.budget, w.longest = append(w.jobs, j), w.packets+packets, min(w.budget, budget), max(w.longest, j.Duration)
	}
	return waves
}

func lengthOf(waves []*wave) (length time.Duration) {
	for _, w := range waves {
		length += w.length()
	}
	return length
}
