package report

import (
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/bench/internal/results"
)

const hostile = `<script>alert("x")</script>`

func sweep(controllers ...string) *results.Experiment {
	buffers := results.Axis{Variables: []string{"buffer"}, Steps: [][]string{{"2%BDP"}, {"10%BDP"}, {"100%BDP"}}}
	p := &results.Part{Repeats: 1, Axes: []results.Axis{buffers, {Variables: []string{"cc"}}}, Plots: []string{"up.utilisation", "window"}}
	for j, name := range controllers {
		p.Axes[1].Steps = append(p.Axes[1].Steps, []string{name})
		for i := range buffers.Steps {
			p.Cases = append(p.Cases, &results.Case{Steps: []int{i, j}, Groups: []results.Group{{Name: "flows", Controller: name, Count: 1}}, Runs: []*results.Run{{
				Repeat: 1, Measures: map[string]float64{"up.utilisation": 0.7 + 0.1*float64(i)},
				Seconds: []float32{0, 1}, Series: []results.Series{{Name: "flows.window_packets", Flow: 1, Values: []float32{10, 20}}},
			}}})
		}
	}
	return &results.Experiment{Name: "e", Title: "Sweep", Parts: []*results.Part{p}}
}

func render(t *testing.T, all ...*results.Experiment) (*Report, string) {
	t.Helper()
	var page strings.Builder
	r, err := New(all)
	if err == nil {
		err = r.WriteHTML(&page)
	}
	if err != nil {
		t.Fatal(err)
	}
	return r, page.String()
}

// texts returns those of a plot, which must be well-formed.
func texts(t *testing.T, f *Figure) (all []string) {
	t.Helper()
	for decoder := xml.NewDecoder(strings.NewReader(f.svg)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		if text, ok := token.(xml.CharData); ok {
			all = append(all, string(text))
		}
	}
}

func TestAxesHaveLabelsAndUnits(t *testing.T) {
	r, page := render(t, sweep("reno", "aimd"))
	figures := r.Figures()
	for i, want := range [][]string{
		{"buffer (% of BDP), logarithmic", "up: utilisation (%)", "reno", "aimd", "2", "100"},
		{"time (s)", "window (packets)", "buffer 2%BDP", "reno", "aimd"},
	} {
		for _, text := range want {
			if !slices.Contains(texts(t, figures[i]), text) {
				t.Errorf("plot %d lacks %q", i, text)
			}
		}
	}
	if outside := regexp.MustCompile(`(src|href)="[^#]|url\(|@import`).FindString(page); len(figures) != 4 || outside != "" {
		t.Errorf("%d plots, and %q", len(figures), outside)
	}
}

func TestAControllerKeepsItsColour(t *testing.T) {
	all := []*results.Experiment{sweep("reno", "aimd", "htcp"), sweep("htcp", "aimd:beta_max=0.9", "aimd", "bbr", "reno")}
	colours, seen, owners := newPalette(all), map[string]any{}, map[any]string{}
	for _, e := range all {
		for _, c := range charts(e.Parts[0], colours) {
			for _, l := range c.lines {
				name := baseName(l.label)
				if seen[name] != nil && seen[name] != l.colour || owners[l.colour] != "" && owners[l.colour] != name {
					t.Errorf("%s is %v in %q", l.label, l.colour, c.title)
				}
				if seen[name], owners[l.colour] = l.colour, name; (l.variant != 0) != (l.label == "aimd" && e == all[1]) {
					t.Errorf("%s has the dashes %d", l.label, l.variant)
				}
			}
		}
	}
	if len(seen) != 4 {
		t.Errorf("saw %v", seen)
	}
}

func TestAnInvalidRunIsNamedAndNotPlotted(t *testing.T) {
	e := sweep("reno")
	e.Parts[0].Cases[1].Runs[0].Invalid = "9 overload drops"
	_, page := render(t, e)
	if points := charts(e.Parts[0], palette{})[0].lines[0].points; len(points) != 2 || !strings.Contains(page, "buffer 10%BDP, cc reno, run 1: 9 overload drops") {
		t.Errorf("%v in\n%s", points, page)
	}
}

func TestAUsersTextStaysText(t *testing.T) {
	e := sweep("reno", "aimd")
	p := e.Parts[0]
	e.Title, e.Description, p.Title, p.Axes[0].Steps[0][0], p.Cases[0].Runs[0].Invalid = hostile, hostile, hostile+"\x1b[2J", hostile, hostile
	r, page := render(t, e)
	for _, f := range r.Figures() {
		texts(t, f)
	}
	if strings.Contains(page, "<script") || strings.Contains(Text([]*results.Experiment{e}), "\x1b") {
		t.Error(page)
	}
}
