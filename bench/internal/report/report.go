// Package report shows results: as one HTML page with SVG plots, and as text.
package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/internal/cli"
)

//go:embed report.html
var pageText string

var page = template.Must(template.New("").Parse(pageText))

// A Report is a page that is ready to be written.
type Report struct {
	Title       string
	Experiments []experiment
}

type experiment struct {
	*results.Experiment
	Anchor, Tally string
	Machines      []results.Machine
	Sections      []section
}

type section struct {
	*results.Part
	Figures     []*Figure
	Main, Whole table
	Invalid     []string
}

// New draws the plots.
func New(all []*results.Experiment) (*Report, error) {
	r := &Report{Title: "shaperbench report"}
	if len(all) == 1 {
		r.Title = all[0].Title
	}
	colours := newPalette(all)
	for i, e := range all {
		shown := experiment{Experiment: e, Anchor: fmt.Sprint("e", i+1), Tally: tally(e)}
		for number, p := range e.Parts {
			s := section{Part: p, Main: tabulate(p, mainMeasures(p)), Whole: tabulate(p, results.Measures(p)), Invalid: invalidRuns(p)}
			for _, c := range charts(p, colours) {
				f, err := c.draw()
				if err != nil {
					return nil, fmt.Errorf("plot %s: %w", e.Name, err)
				}
				f.Name = fmt.Sprintf("%s-%d-%d", e.Name, number+1, len(s.Figures)+1)
				s.Figures = append(s.Figures, f)
			}
			shown.Sections, shown.Machines = append(shown.Sections, s), addMachines(shown.Machines, p)
		}
		r.Experiments = append(r.Experiments, shown)
	}
	return r, nil
}

func addMachines(machines []results.Machine, p *results.Part) []results.Machine {
	for _, c := range p.Cases {
		for _, run := range c.Runs {
			if !slices.Contains(machines, run.Machine) {
				machines = append(machines, run.Machine)
			}
		}
	}
	return machines
}

func tally(e *results.Experiment) string {
	finished, invalid, planned := e.Count()
	text := cli.Count(finished, "run")
	if finished < planned {
		text += fmt.Sprintf(" of %d", planned)
	}
	if invalid > 0 {
		text += fmt.Sprintf(", %d invalid", invalid)
	}
	if e.Quick {
		text += ", in the quick form"
	}
	return text
}

func invalidRuns(p *results.Part) (lines []string) {
	for _, c := range p.Cases {
		for _, run := range c.Runs {
			if run.Invalid != "" {
				lines = append(lines, strings.TrimPrefix(fmt.Sprintf("%s, run %d: %s", describe(p, c, -1, -1), run.Repeat, run.Invalid), ", "))
			}
		}
	}
	return lines
}

// describe names a case by the values of its variables, but for those of two axes.
func describe(p *results.Part, c *results.Case, but, andBut int) string {
	var words []string
	for i, a := range p.Axes {
		for j, name := range a.Variables {
			if i != but && i != andBut {
				words = append(words, name+" "+a.Steps[c.Steps[i]][j])
			}
		}
	}
	return strings.Join(words, ", ")
}

// Figures returns every plot.
func (r *Report) Figures() (all []*Figure) {
	for _, e := range r.Experiments {
		for _, s := range e.Sections {
			all = append(all, s.Figures...)
		}
	}
	return all
}

// WriteHTML writes a page that needs no other file.
func (r *Report) WriteHTML(to io.Writer) error { return page.Execute(to, r) }
