package results

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"strings"
)

// WriteCSV writes a row for each run, without the series.
func (e *Experiment) WriteCSV(to io.Writer) error {
	var variables []string
	for _, p := range e.Parts {
		for _, a := range p.Axes {
			for _, name := range a.Variables {
				if !slices.Contains(variables, name) {
					variables = append(variables, name)
				}
			}
		}
	}
	measures := Measures(e.Parts...)
	header := []string{"version", "experiment", "part"}
	for _, name := range variables {
		header = append(header, "sweep."+name)
	}
	rows := [][]string{slices.Concat(header, []string{"repeat", "invalid"}, measures, []string{"kernel", "build", "seed"})}
	for number, p := range e.Parts {
		for _, c := range p.Cases {
			values := make([]string, len(variables))
			for i, a := range p.Axes {
				for j, name := range a.Variables {
					values[slices.Index(variables, name)] = inert(a.Steps[c.Steps[i]][j])
				}
			}
			for _, r := range c.Runs {
				rows = append(rows, slices.Concat([]string{strconv.Itoa(Version), inert(e.Name), strconv.Itoa(number + 1)}, values, r.cells(measures)))
			}
		}
	}
	return csv.NewWriter(to).WriteAll(rows)
}

func (r *Run) cells(measures []string) []string {
	cells := []string{strconv.Itoa(r.Repeat), inert(r.Invalid)}
	for _, name := range measures {
		cell := ""
		if value, ok := r.Measures[name]; ok {
			cell = strconv.FormatFloat(value, 'f', -1, 32)
		}
		cells = append(cells, cell)
	}
	return append(cells, inert(r.Kernel), inert(r.Build), strconv.FormatUint(r.Seed, 10))
}

// inert keeps a spreadsheet from taking a text for a formula.
func inert(text string) string {
	if trimmed := strings.TrimSpace(text); trimmed != "" && strings.ContainsAny(trimmed[:1], "=+-@") {
		return "'" + text
	}
	return text
}
