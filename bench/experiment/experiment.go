// Package experiment runs scenarios on real gateways and real TCP, and writes their
// results and a report.
package experiment

import (
	"cmp"
	"embed"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/shaperd/shaperd/bench/internal/report"
	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/config"
)

// An Experiment is a scenario that has been checked.
type Experiment struct {
	scenario *scenario.Scenario
	quick    bool
}

// Read reads a scenario's file, in its quick form if so asked.
func Read(path string, quick bool) (*Experiment, error) {
	s, err := scenario.Read(path, quick)
	return checked(s, quick, err)
}

func checked(s *scenario.Scenario, quick bool, err error) (*Experiment, error) {
	if err != nil {
		return nil, err
	}
	for _, p := range s.Parts {
		for _, plot := range p.Plots {
			if names := plottable(p); !slices.Contains(names, plot.Name) {
				return nil, config.Errorf("%s: no plot %.80q; %.600s", plot.Origin, plot.Name, choice.Cure(plot.Name, names))
			}
		}
	}
	return &Experiment{s, quick}, nil
}

// plottable returns all that a part's plots may name.
func plottable(p *scenario.Part) []string {
	names := report.OverTime()
	for _, c := range p.Cases {
		for _, name := range c.Measures() {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

//go:embed paper/*.yaml
var papers embed.FS

// Papers returns the names of the built-in scenarios.
func Papers() []string {
	return []string{
		"table1", "buffer-sweep", "sawtooth", "many-flows", "rollout", "reverse-traffic", "two-bottlenecks", "convergence",
		"gigabit", "arb-efficiency", "phase-bias", "rtt-bias", "burst-bias", "slow-start", "linkpaced", "planner", "peers", "downloads", "variable-rate",
		"mixed",
	}
}

// PaperText returns the file of a built-in scenario.
func PaperText(name string) (string, error) {
	name = strings.ToLower(name)
	if !slices.Contains(Papers(), name) {
		return "", config.Errorf("no experiment %.80q; %s", name, choice.Cure(name, Papers()))
	}
	text, err := papers.ReadFile("paper/" + name + ".yaml")
	return string(text), err
}

// Paper is [Read] for a built-in scenario.
func Paper(name string, quick bool) (*Experiment, error) {
	text, err := PaperText(name)
	if err != nil {
		return nil, err
	}
	s, err := scenario.Parse(strings.ToLower(name)+".yaml", text, quick)
	return checked(s, quick, err)
}

// Name returns that of the scenario's file, without its extension.
func (e *Experiment) Name() string { return e.scenario.Name }

// Title returns the scenario's title.
func (e *Experiment) Title() string { return e.scenario.Title }

// Warnings are about values that were accepted, but may not be what was meant.
func (e *Experiment) Warnings() []string { return e.scenario.Warnings }

// Estimate returns how many runs the experiments take, and about how long, under a [Options.Load].
func Estimate(experiments []*Experiment, load float64) (runs int, length time.Duration) {
	var jobs []*job
	for _, e := range experiments {
		jobs = append(jobs, e.jobs(e.outline(nil))...)
	}
	return len(jobs), lengthOf(schedule(jobs, usable(load)))
}

// Remaining is [Estimate] for the runs that [Run] would make, given the results in its directory.
// It changes nothing, and needs no root.
func Remaining(experiments []*Experiment, o Options) (runs int, length time.Duration, err error) {
	_, jobs, err := (&directory{path: o.Dir}).prepareAll(experiments, o)
	return len(jobs), lengthOf(schedule(jobs, usable(o.Load))), err
}

// outline returns results that have every case, and no run yet.
func (e *Experiment) outline(seed *uint64) *results.Experiment {
	s, random := e.scenario, uint64(rand.Uint32()) // short enough to type again
	r := &results.Experiment{Version: results.Version, Name: s.Name, Title: s.Title, Description: s.Description, Seed: *cmp.Or(seed, s.Seed, &random), Quick: e.quick}
	for _, p := range s.Parts {
		part := &results.Part{Title: p.Title, Description: p.Description, Repeats: p.Repeats, Axes: []results.Axis{}, Plots: []string{}}
		for _, a := range p.Axes {
			part.Axes = append(part.Axes, results.Axis{Variables: a.Variables, Steps: a.Steps()})
		}
		for _, plot := range p.Plots {
			part.Plots = append(part.Plots, plot.Name)
		}
		for _, c := range p.Cases {
			outlined := &results.Case{Steps: c.Steps, Digest: c.Digest, Runs: []*results.Run{}}
			for _, g := range c.Groups {
				outlined.Groups = append(outlined.Groups, results.Group{Name: g.Name, Traffic: g.Traffic, Controller: g.Controller.String(), Count: g.Count})
			}
			part.Cases = append(part.Cases, outlined)
		}
		r.Parts = append(r.Parts, part)
	}
	return r
}

// adopt moves earlier runs into an outline. A scenario may have grown since, but no run may be lost.
func adopt(outline, earlier *results.Experiment) error {
	byDigest := map[string][]*results.Case{}
	for _, p := range earlier.Parts {
		for _, c := range p.Cases {
			if len(c.Runs) > 0 {
				byDigest[c.Digest] = append(byDigest[c.Digest], c)
			}
		}
	}
	lost := 0
	for _, p := range outline.Parts {
		for _, c := range p.Cases {
			if same := byDigest[c.Digest]; len(same) > 0 {
				c.Runs, byDigest[c.Digest] = same[0].Runs, same[1:]
			}
			lost += len(slices.DeleteFunc(slices.Clone(c.Runs), func(r *results.Run) bool { return r.Repeat <= p.Repeats }))
		}
	}
	for _, cases := range byDigest {
		for _, c := range cases {
			lost += len(c.Runs)
		}
	}
	if lost > 0 {
		return fmt.Errorf("%d of its runs are not in the scenario as it is now, or differ in --quick", lost)
	}
	return nil
}
