package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/internal/cli"
)

// A table has a row for each case.
type table struct {
	Variables, Measures []string
	Rows                []row
}

type row struct {
	Values, Cells []string
	Runs          string
	// Short is set if a run is missing or invalid.
	Short bool
}

// heading names a measure, with its unit.
func heading(measure string) string {
	subject, q := results.Describe(measure)
	return fmt.Sprintf("%s: %s (%s)", subject, q.Label, q.Unit)
}

func tabulate(p *results.Part, measures []string) (t table) {
	for _, a := range p.Axes {
		t.Variables = append(t.Variables, a.Variables...)
	}
	for _, name := range measures {
		t.Measures = append(t.Measures, heading(name))
	}
	for _, c := range p.Cases {
		r := row{Runs: fmt.Sprintf("%d of %d", len(c.Valid()), p.Repeats), Short: len(c.Valid()) < p.Repeats}
		for i, a := range p.Axes {
			r.Values = append(r.Values, a.Steps[c.Steps[i]]...)
		}
		for _, name := range measures {
			r.Cells = append(r.Cells, cell(name, c.Summarise(name)))
		}
		t.Rows = append(t.Rows, r)
	}
	return t
}

func cell(measure string, s results.Summary) string {
	_, q := results.Describe(measure)
	switch {
	case s.Runs == 0:
		return "–"
	case s.Least == s.Most:
		return q.Format(s.Mean)
	}
	return fmt.Sprintf("%s (%s–%s)", q.Format(s.Mean), q.Format(s.Least), q.Format(s.Most))
}

// mainMeasures returns those that the scenario plots, or else the usual ones.
func mainMeasures(p *results.Part) []string {
	if chosen := slices.DeleteFunc(slices.Clone(p.Plots), func(name string) bool { return !strings.Contains(name, ".") }); len(chosen) > 0 {
		return chosen
	}
	several := slices.ContainsFunc(p.Cases, func(c *results.Case) bool { return len(c.Groups) > 1 })
	return slices.DeleteFunc(results.Measures(p), func(name string) bool {
		subject, q := results.Describe(name)
		ofGroup := slices.ContainsFunc(p.Cases, func(c *results.Case) bool {
			return slices.ContainsFunc(c.Groups, func(g results.Group) bool { return g.Name == subject })
		})
		if q.Key == "goodput_bps" {
			return ofGroup != several
		}
		return !slices.Contains([]string{"utilisation", "loss", "queue_delay_seconds", "pacer_wait_seconds", "jain", "completion_p50_seconds", "convergence_seconds"}, q.Key)
	})
}

// Text returns the main figures of experiments, for a terminal.
func Text(all []*results.Experiment) string {
	var b strings.Builder
	for _, e := range all {
		for _, p := range e.Parts {
			measures := mainMeasures(p)
			t := tabulate(p, measures)
			names, units := slices.Clone(t.Variables), make([]string, len(t.Variables))
			for _, name := range measures {
				subject, q := results.Describe(name)
				names, units = append(names, subject+": "+q.Label), append(units, q.Unit)
			}
			rows := [][]any{printable(append(names, "valid")), printable(append(units, "runs"))}
			for _, r := range t.Rows {
				rows = append(rows, printable(slices.Concat(r.Values, r.Cells, []string{r.Runs})))
			}
			b.WriteString(cli.Printable(strings.TrimSuffix(e.Title+": "+p.Title, ": ")) + "\n" + cli.Table(rows...))
			for _, line := range invalidRuns(p) {
				b.WriteString("invalid: " + cli.Printable(line) + "\n")
			}
			b.WriteString("\n")
		}
	}
	return b.String()
}

func printable(texts []string) (cells []any) {
	for _, text := range texts {
		cells = append(cells, cli.Printable(text))
	}
	return cells
}
