// Package results holds what the runs of a scenario have measured, and stores it as JSON and CSV.
package results

import (
	"slices"
	"strings"
)

// Version is that of the JSON and the CSV. Keys are only ever added within one.
const Version = 1

// An Experiment is the results of one scenario. Its JSON keys are part of the
// interface, and docs/experiments.md describes them.
type Experiment struct {
	Version     int    `json:"version"`
	Name        string `json:"name"`
	Title       string `json:"title"`
	Description string `json:"description"`
	// Seed is a string in JSON, whose readers round numbers that large.
	Seed  uint64  `json:"seed,string"`
	Quick bool    `json:"quick"`
	Parts []*Part `json:"parts"`
}

// A Part is one sweep.
type Part struct {
	Title       string   `json:"title"`
	Description string   `json:"description"`
	Repeats     int      `json:"repeats"`
	Axes        []Axis   `json:"axes"`
	Plots       []string `json:"plots"`
	Cases       []*Case  `json:"cases"`
}

// An Axis is a list of steps, each with a value for each variable.
type Axis struct {
	Variables []string   `json:"variables"`
	Steps     [][]string `json:"steps"`
}

// A Case is one combination of steps.
type Case struct {
	Steps  []int   `json:"steps"`
	Digest string  `json:"digest"`
	Groups []Group `json:"groups"`
	Runs   []*Run  `json:"runs"`
}

// A Group says what some flows were.
type Group struct {
	Name       string `json:"name"`
	Traffic    string `json:"traffic"`
	Controller string `json:"controller"`
	Count      int    `json:"count"`
}

// A Run is one repeat of a case.
type Run struct {
	Repeat int    `json:"repeat"`
	Seed   uint64 `json:"seed,string"`
	Machine
	Started string `json:"started"`
	// Beside is how many other runs shared the machine.
	Beside int `json:"beside"`
	// Invalid says why the run is not to be trusted. It is empty if it is.
	Invalid string `json:"invalid"`
	// Measures are by a name such as up.utilisation; see [Describe].
	Measures map[string]float64 `json:"measures"`
	// Series have a value for each of Seconds.
	Seconds []float32 `json:"seconds"`
	Series  []Series  `json:"series"`
}

// A Machine is what a run ran on.
type Machine struct {
	Kernel    string `json:"kernel"`
	Build     string `json:"build"`
	Processor string `json:"processor"`
	CPUs      int    `json:"cpus"`
}

// A Series is one quantity over time.
type Series struct {
	// Name is such as up.queue_packets, and Flow counts from 1 if the series is of one flow.
	Name   string    `json:"name"`
	Flow   int       `json:"flow,omitempty"`
	Values []float32 `json:"values"`
}

// Valid returns the runs that count.
func (c *Case) Valid() []*Run {
	return slices.DeleteFunc(slices.Clone(c.Runs), func(r *Run) bool { return r.Invalid != "" })
}

// A Summary is one measure over the valid runs of a case.
type Summary struct {
	Mean, Least, Most float64
	// Runs is 0 if none has the measure.
	Runs int
}

// Summarise sums up a measure.
func (c *Case) Summarise(measure string) (s Summary) {
	var values []float64
	for _, r := range c.Valid() {
		if value, ok := r.Measures[measure]; ok {
			values, s.Mean = append(values, value), s.Mean+value
		}
	}
	if values == nil {
		return s
	}
	return Summary{Mean: s.Mean / float64(len(values)), Least: slices.Min(values), Most: slices.Max(values), Runs: len(values)}
}

// Label names a step by its values.
func (a Axis) Label(step int) string { return strings.Join(a.Steps[step], ", ") }

// Name names the axis by its variables.
func (a Axis) Name() string { return strings.Join(a.Variables, ", ") }

// Count returns how many runs are finished, how many of those are invalid, and how many are planned.
func (e *Experiment) Count() (finished, invalid, planned int) {
	for _, p := range e.Parts {
		for _, c := range p.Cases {
			finished, invalid, planned = finished+len(c.Runs), invalid+len(c.Runs)-len(c.Valid()), planned+p.Repeats
		}
	}
	return finished, invalid, planned
}
