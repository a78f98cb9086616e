package scenario

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/document"
)

const (
	maxAxes  = 8
	maxSteps = 1000
)

// An Axis is a list of steps, each of which gives values to the same variables.
type Axis struct {
	name      string
	Variables []string
	steps     [][]*document.Node // by step, then by variable
}

// Steps returns the values of the variables at each step.
func (a Axis) Steps() (steps [][]string) {
	for _, step := range a.steps {
		var texts []string
		for _, n := range step {
			texts = append(texts, n.Text)
		}
		steps = append(steps, texts)
	}
	return steps
}

var (
	variableName = regexp.MustCompile(`^[a-z][a-z0-9-]{0,31}$`)
	reference    = regexp.MustCompile(`\$(?:\{[^}]*\}|[\w-]*)`)
)

func readAxes(sweep *document.Node) (axes []Axis, err error) {
	if sweep == nil {
		return nil, nil
	}
	entries, err := sweep.Entries()
	if len(entries) > maxAxes {
		return nil, fmt.Errorf("%s: a sweep over %d lists; use at most %d", sweep.Origin, len(entries), maxAxes)
	}
	for _, e := range entries {
		a, err := readAxis(e)
		if err != nil {
			return nil, err
		}
		axes = append(axes, a)
	}
	return axes, err
}

// readAxis reads a list of values for one variable, or of mappings for several.
func readAxis(n *document.Node) (Axis, error) {
	a := Axis{name: n.Name}
	items, err := list(n, maxSteps)
	for _, item := range items {
		step := []*document.Node{item}
		if item.Kind == document.Mapping && len(item.Items) > 0 {
			step = slices.Clone(item.Items)
		}
		if a.steps == nil {
			for _, value := range step {
				a.Variables = append(a.Variables, value.Name)
			}
		}
		slices.SortStableFunc(step, func(x, y *document.Node) int {
			return slices.Index(a.Variables, x.Name) - slices.Index(a.Variables, y.Name)
		})
		for _, value := range step {
			if _, err := value.Plain(); err != nil {
				return a, err
			}
			if !variableName.MatchString(value.Name) {
				return a, fmt.Errorf("%s: %.80q is not a variable's name; use up to 32 letters, digits and dashes", value.Origin, value.Name)
			}
		}
		if item.Kind == document.Text && strings.Contains(item.Text, "=") && !strings.Contains(item.Text, ":") {
			return a, fmt.Errorf("%s: %.80q is cut off by a comma; between brackets, put quotes round a value that has commas", item.Origin, item.Text)
		}
		if !slices.EqualFunc(step, a.Variables, func(value *document.Node, name string) bool { return value.Name == name }) {
			return a, fmt.Errorf("%s: this step differs from the first in its keys; give it %s", item.Origin, strings.Join(a.Variables, ", "))
		}
		sameText := func(x, y *document.Node) bool { return x.Text == y.Text }
		if slices.ContainsFunc(a.steps, func(earlier []*document.Node) bool { return slices.EqualFunc(earlier, step, sameText) }) {
			return a, fmt.Errorf("%s: this step of %.80q is there twice; keep one, and set repeats", item.Origin, n.Name)
		}
		a.steps = append(a.steps, step)
	}
	return a, err
}

// narrow replaces those of the part's axes that a quick sweep has too.
func (p *Part) narrow(sweep *document.Node) error {
	axes, err := readAxes(sweep)
	for _, a := range axes {
		i := slices.IndexFunc(p.Axes, func(b Axis) bool { return a.name == b.name })
		if i < 0 {
			return fmt.Errorf("%s: the full sweep has no %.80q; under quick, give only lists that it has", a.steps[0][0].Origin, a.name)
		}
		p.Axes[i] = a
	}
	return err
}

// expand makes the part's cases, if they take no more than so many runs.
func (p *Part) expand(f fields, origin string, room int, links linkChecker) error {
	count, declared := 1, fields{}
	for _, a := range p.Axes {
		count = min(count*len(a.steps), maxRuns+1)
		for _, value := range a.steps[0] {
			if declared[value.Name] != nil {
				return fmt.Errorf("%s: two lists of the sweep set %s; keep one", value.Origin, value.Name)
			}
			declared[value.Name] = value
		}
	}
	if count*p.Repeats > room {
		return fmt.Errorf("%s: more than %d runs; sweep over fewer values, or split the file", origin, maxRuns)
	}
	for number := range count {
		b := binding{values: fields{}, used: map[string]bool{}}
		steps := make([]int, len(p.Axes))
		for i, a := range slices.Backward(p.Axes) {
			steps[i], number = number%len(a.steps), number/len(a.steps)
			for _, value := range a.steps[steps[i]] {
				b.values[value.Name] = value
			}
		}
		bound, err := b.bind(f)
		if err != nil {
			return err
		}
		c, err := readCase(bound, origin, links)
		if err != nil {
			return err
		}
		c.Steps, p.Cases = steps, append(p.Cases, c)
	}
	return nil
}

// A binding puts values in place of variables.
type binding struct {
	values fields
	used   map[string]bool
}

func (b binding) bind(f fields) (bound fields, err error) {
	bound = fields{}
	for _, key := range caseKeys {
		if f[key] != nil {
			if bound[key], err = b.substitute(f[key]); err != nil {
				return nil, err
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(b.values)) {
		if !b.used[name] {
			return nil, fmt.Errorf("%s: the sweep sets %s, which nothing uses; write $%[2]s where it belongs, as in \"%[2]s: $%[2]s\"", b.values[name].Origin, name)
		}
	}
	return bound, nil
}

// substitute returns a copy of a tree. A text that is nothing but a variable takes on the
// line of its value, where any mistake then is.
func (b binding) substitute(n *document.Node) (_ *document.Node, err error) {
	copied := *n
	copied.Items = make([]*document.Node, len(n.Items))
	for i, item := range n.Items {
		if copied.Items[i], err = b.substitute(item); err != nil {
			return nil, err
		}
	}
	copied.Text = reference.ReplaceAllStringFunc(n.Text, func(word string) string {
		name := document.Spell(strings.Trim(word, "${}"))
		value := b.values[name]
		if value == nil {
			cure := "add it under sweep"
			if nearest := choice.Nearest(name, slices.Sorted(maps.Keys(b.values))); nearest != "" {
				cure = "did you mean $" + nearest + "?"
			}
			err = fmt.Errorf("%s: the sweep has no %.80s; %s", n.Origin, word, cure)
			return ""
		}
		if b.used[name] = true; word == n.Text {
			copied.Origin = value.Origin
		}
		return value.Text[:min(len(value.Text), maxProse+1)]
	})
	return &copied, err
}
