package report

import (
	"cmp"
	"fmt"
	"image/color"
	"maps"
	"slices"
	"strings"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/internal/units"
)

// A chart says what a plot shows.
type chart struct {
	title, xLabel, yLabel string
	// ticks label the places on the x axis. There are none if it is time.
	ticks []tick
	// ordered is set if the places are numbers, between which a line has a meaning.
	ordered bool
	// ceiling is a value that y cannot exceed, or 0.
	ceiling float64
	lines   []*line
}

type tick struct {
	at    float64
	label string
}

type line struct {
	label, controller string
	points            []point
	colour            color.RGBA
	variant           int
}

type point struct{ x, y, least, most float64 }

// overTime has the series that a scenario's plots may name.
var overTime = map[string]string{"window": "window_packets", "queue": "queue_packets", "goodput": "goodput_bps", "beta": "beta"}

// OverTime returns the names of the plots over time.
func OverTime() []string { return slices.Sorted(maps.Keys(overTime)) }

// A part has at most so many plots of one name, and those over time only by request above fewCases.
const mostCharts, fewCases = 24, 6

func charts(p *results.Part, colours palette) (all []*chart) {
	names := p.Plots
	if len(names) == 0 {
		if names = mainMeasures(p); len(p.Cases) <= fewCases {
			names = append(names, "window", "queue")
		}
	}
	for _, name := range names {
		var some []*chart
		if key, ok := overTime[name]; ok {
			some = chartsOverTime(p, key, colours)
		} else if len(p.Cases) > 1 {
			some = chartsOfSweep(p, name, colours)
		}
		some = slices.DeleteFunc(some, func(c *chart) bool { return c.lines == nil })
		all = append(all, some[:min(len(some), mostCharts)]...)
	}
	for _, c := range all {
		colours.paint(c.lines)
	}
	return all
}

// controllerAxis returns the first axis whose every step names a controller, or -1.
func controllerAxis(p *results.Part, colours palette) int {
	return slices.IndexFunc(p.Axes, func(a results.Axis) bool {
		return !slices.ContainsFunc(a.Steps, func(step []string) bool { return colours.among(step) == "" })
	})
}

// facets sorts the cases into those that differ only in two axes.
func facets(p *results.Part, x, series int) (titles []string, cases map[string][]*results.Case) {
	cases = map[string][]*results.Case{}
	for _, c := range p.Cases {
		title := describe(p, c, x, series)
		if cases[title] == nil {
			titles = append(titles, title)
		}
		cases[title] = append(cases[title], c)
	}
	return titles, cases
}

// sweepAxes picks the axis for x, and that for the lines: the controllers', or else the second.
func sweepAxes(p *results.Part, colours palette) (x, series int) {
	series = controllerAxis(p, colours)
	var others []int
	for i, a := range p.Axes {
		if i != series && len(a.Steps) > 1 {
			others = append(others, i)
		}
	}
	switch {
	case others == nil:
		return max(series, 0), series
	case series < 0 && len(others) > 1:
		series = others[1]
	}
	return others[0], series
}

func chartsOfSweep(p *results.Part, measure string, colours palette) (all []*chart) {
	if len(p.Axes) == 0 {
		return nil
	}
	subject, q := results.Describe(measure)
	x, series := sweepAxes(p, colours)
	titles, cases := facets(p, x, series)
	for _, title := range titles {
		c := &chart{title: title, yLabel: heading(measure)}
		if slices.Contains([]string{"utilisation", "share", "jain"}, q.Key) {
			c.ceiling = q.Scale
		}
		c.layOut(p.Axes[x])
		for _, one := range cases[title] {
			s := one.Summarise(measure)
			if s.Runs == 0 {
				continue
			}
			l := &line{controller: controllerOf(one, subject)}
			if series >= 0 {
				l.label = p.Axes[series].Label(one.Steps[series])
				l.controller = cmp.Or(colours.among(p.Axes[series].Steps[one.Steps[series]]), l.controller)
			}
			if i := slices.IndexFunc(c.lines, func(other *line) bool { return other.label == l.label }); i >= 0 {
				if c.lines[i].controller != l.controller {
					c.lines[i].controller = ""
				}
				l = c.lines[i]
			} else {
				c.lines = append(c.lines, l)
			}
			l.points = append(l.points, point{c.ticks[one.Steps[x]].at, s.Mean * q.Scale, s.Least * q.Scale, s.Most * q.Scale})
		}
		all = append(all, c)
	}
	return all
}

// controllerOf returns the controller of a group or, for another subject, that of every TCP flow if they share one.
func controllerOf(c *results.Case, subject string) string {
	var used []string
	for _, g := range c.Groups {
		if g.Name == subject {
			return g.Controller
		}
		if g.Controller != "" {
			used = append(used, g.Controller)
		}
	}
	if used = slices.Compact(used); len(used) == 1 {
		return used[0]
	}
	return ""
}

// layOut places the steps of an axis: by their numbers if all have the same unit, and else side by side.
func (c *chart) layOut(a results.Axis) {
	c.xLabel, c.ordered = a.Name(), len(a.Variables) == 1
	unit := ""
	for i, step := range a.Steps {
		q, err := units.Split(step[0])
		if i == 0 {
			unit = q.Unit
		}
		if c.ordered = c.ordered && err == nil && q.Unit == unit; c.ordered {
			at := float64(q.Times(1e6)) / 1e6
			c.ticks = append(c.ticks, tick{at, fmt.Sprint(at)})
		}
	}
	if c.ordered {
		spelt := map[string]string{"": "count", "p": "packets", "%bdp": "% of BDP", "mbit": "Mbit/s", "gbit": "Gbit/s", "kbit": "kbit/s"}
		if c.xLabel += " (" + cmp.Or(spelt[strings.ToLower(unit)], unit) + ")"; unit == "" && slices.ContainsFunc(c.ticks, func(t tick) bool { return t.at != float64(int64(t.at)) }) {
			c.xLabel = a.Name()
		}
		return
	}
	c.ticks = nil
	for i := range a.Steps {
		c.ticks = append(c.ticks, tick{float64(i), a.Label(i)})
	}
}

// chartsOverTime shows the first valid run of each case. Cases that differ only in their
// controller share a plot, if each has one line. Queues are too ragged for that.
func chartsOverTime(p *results.Part, key string, colours palette) (all []*chart) {
	series := controllerAxis(p, colours)
	if key == "queue_packets" || slices.ContainsFunc(p.Cases, func(c *results.Case) bool { return len(linesOverTime(c, key)) > 1 }) {
		series = -1
	}
	titles, cases := facets(p, -1, series)
	for _, title := range titles {
		_, q := results.Describe("." + key)
		c := &chart{title: title, xLabel: "time (s)", yLabel: fmt.Sprintf("%s (%s)", q.Label, q.Unit), ordered: true}
		for _, one := range cases[title] {
			for _, l := range linesOverTime(one, key) {
				if c.lines = append(c.lines, l); series >= 0 {
					l.label = p.Axes[series].Label(one.Steps[series])
					l.controller = colours.among(p.Axes[series].Steps[one.Steps[series]])
				}
			}
		}
		all = append(all, c)
	}
	return all
}

func linesOverTime(c *results.Case, key string) (lines []*line) {
	valid := c.Valid()
	if len(valid) == 0 {
		return nil
	}
	for _, s := range valid[0].Series {
		subject, q := results.Describe(s.Name)
		if q.Key != key || len(s.Values) == 0 {
			continue
		}
		l := &line{label: subject, controller: controllerOf(c, subject)}
		if i := slices.IndexFunc(c.Groups, func(g results.Group) bool { return g.Name == subject }); i >= 0 {
			if c.Groups[i].Count > 1 && s.Flow > 0 {
				l.label += fmt.Sprint(" ", s.Flow)
			}
			l.label += " (" + cmp.Or(l.controller, c.Groups[i].Traffic) + ")"
		}
		for i, value := range s.Values {
			if y := float64(value) * q.Scale; y != 0 || key != "beta" {
				l.points = append(l.points, point{float64(valid[0].Seconds[i]), y, y, y})
			}
		}
		if l.points != nil {
			lines = append(lines, l)
		}
	}
	return lines
}
