// Package scenario reads the description of an experiment, and spells out every case in it.
package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/document"
	"github.com/shaperd/shaperd/internal/textfile"
)

// The limits of a scenario.
const (
	maxParts   = 32
	maxRepeats = 100
	maxRuns    = 10000
	maxProse   = 4000
)

// A Scenario is one file.
type Scenario struct {
	// Name is that of the file, without its extension.
	Name, Title, Description string
	// Seed is nil if the file gives none.
	Seed     *uint64
	Parts    []*Part
	Warnings []string
}

// A Part is one set-up, and a sweep over it.
type Part struct {
	Title, Description string
	Repeats            int
	Axes               []Axis
	// Cases has every combination of the axes' steps. The last axis varies fastest.
	Cases []*Case
	// Plots name the measures to show. They are nil if the choice is left to the report.
	Plots []Plot
}

// A Plot is the name of a measure, and where it was asked for.
type Plot struct{ Name, Origin string }

// Read reads a scenario's file. If quick is set, the values under "quick" take the others' place.
// Any error is a [config.Error].
func Read(path string, quick bool) (*Scenario, error) {
	text, err := textfile.Read(path, document.MaxSize)
	if unreadable := (*fs.PathError)(nil); errors.As(err, &unreadable) {
		err = fmt.Errorf("read the scenario %q: %w; name a readable file", path, unreadable.Err)
	}
	if err != nil {
		return nil, config.Errorf("%w", err)
	}
	return Parse(path, text, quick)
}

// Parse is [Read] for a text. The version that is not asked for is checked too.
func Parse(path, text string, quick bool) (*Scenario, error) {
	root, err := document.Parse(path, text)
	if err != nil {
		return nil, config.Errorf("%w", err)
	}
	var asked *Scenario
	links := linkChecker{}
	for _, shortened := range []bool{false, true} {
		s := &Scenario{Name: strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))}
		if err := s.read(root, shortened, links); err != nil {
			return nil, config.Errorf("%w", err)
		}
		if shortened == quick {
			asked = s
		}
	}
	return asked, nil
}

var (
	// quickKeys may stand under "quick", partKeys in a part, and topKeys at the top.
	quickKeys = append([]string{"repeats", "sweep", "plots"}, caseKeys...)
	partKeys  = append([]string{"title", "description", "quick"}, quickKeys...)
	topKeys   = append([]string{"version", "seed", "parts"}, partKeys...)
)

// fields are the entries of a mapping, by name.
type fields map[string]*document.Node

func fieldsOf(n *document.Node, what string, keys []string) (fields, error) {
	f := fields{}
	if n == nil {
		return f, nil
	}
	entries, err := n.Entries()
	for _, e := range entries {
		if _, err := e.Plain(); err != nil && strings.Contains(e.Name, "=") {
			return nil, err // the rest of a value that a comma has cut
		}
		if !slices.Contains(keys, e.Name) {
			return nil, fmt.Errorf("%s: %s has no key %.80q; %s", e.Origin, what, e.Name, choice.Cure(e.Name, keys))
		}
		f[e.Name] = e
	}
	return f, err
}

// read hands a plain value to parse, if the key is there.
func (f fields) read(key string, parse func(text string) error) error {
	if f[key] == nil {
		return nil
	}
	v, err := config.ValueOf(f[key])
	if err != nil {
		return err
	}
	if err := parse(v.Text); err != nil {
		return fmt.Errorf("%v: %w", v, err)
	}
	return nil
}

// list returns the items of a list. A single item needs no dash.
func list(n *document.Node, most int) ([]*document.Node, error) {
	switch {
	case n.Kind == document.Empty, n.Kind == document.List && len(n.Items) == 0:
		return nil, fmt.Errorf("%s: %.80q is empty; give it at least one entry", n.Origin, n.Name)
	case n.Kind != document.List:
		return []*document.Node{n}, nil
	case len(n.Items) > most:
		return nil, fmt.Errorf("%s: %.80q has %d entries; give it at most %d", n.Origin, n.Name, len(n.Items), most)
	}
	return n.Items, nil
}

func prose(into *string) func(string) error {
	return func(text string) error {
		if *into = text; len(text) > maxProse {
			return fmt.Errorf("longer than %d bytes; shorten it", maxProse)
		}
		return nil
	}
}

func (s *Scenario) read(root *document.Node, quick bool, links linkChecker) error {
	top, err := fieldsOf(root, "a scenario", topKeys)
	if err != nil {
		return err
	}
	s.Title = s.Name
	err = cmp.Or(
		top.read("version", func(text string) error {
			if strings.TrimSpace(text) != "1" {
				return errors.New("this shaperbench reads version 1; use a newer one")
			}
			return nil
		}),
		top.read("seed", func(text string) error {
			seed, err := config.ParseSeed(text)
			s.Seed = &seed
			return err
		}),
		top.read("title", prose(&s.Title)), top.read("description", prose(&s.Description)),
	)
	if err != nil {
		return err
	}
	delete(top, "title")
	delete(top, "description")
	nodes := []*document.Node{{Origin: root.Origin}}
	if top["parts"] != nil {
		if nodes, err = list(top["parts"], maxParts); err != nil {
			return err
		}
	}
	for _, n := range nodes {
		if err := s.readPart(top, n, quick, links); err != nil {
			return err
		}
	}
	return nil
}

// readPart lays the part's own keys over those at the top, and the quick ones over both.
func (s *Scenario) readPart(top fields, n *document.Node, quick bool, links linkChecker) error {
	own, err := fieldsOf(n, "a part", partKeys)
	if err != nil {
		return err
	}
	f := maps.Clone(top)
	maps.Copy(f, own)
	p := &Part{Repeats: 1}
	if p.Axes, err = readAxes(f["sweep"]); err != nil {
		return err
	}
	for _, layer := range []fields{top, own} {
		if !quick {
			break
		}
		shorter, err := fieldsOf(layer["quick"], "quick", quickKeys)
		if err != nil {
			return err
		}
		if err := p.narrow(shorter["sweep"]); err != nil {
			return err
		}
		maps.Copy(f, shorter)
	}
	err = cmp.Or(
		f.read("title", prose(&p.Title)), f.read("description", prose(&p.Description)),
		f.read("repeats", func(text string) (err error) { p.Repeats, err = config.ParseCount(text, 1, maxRepeats); return err }),
		p.readPlots(f["plots"]),
	)
	if err != nil {
		return err
	}
	if err := p.expand(f, n.Origin, maxRuns-s.Runs(), links); err != nil {
		return err
	}
	s.Parts = append(s.Parts, p)
	for _, c := range p.Cases {
		for _, l := range c.Links {
			s.Warnings = slices.Compact(slices.Sorted(slices.Values(append(s.Warnings, l.Config.Warnings...))))
		}
	}
	return nil
}

func (p *Part) readPlots(n *document.Node) error {
	const most = 32
	if n == nil {
		return nil
	}
	items, err := list(n, most)
	for _, item := range items {
		name, err := item.Plain()
		if err != nil {
			return err
		}
		p.Plots = append(p.Plots, Plot{strings.ToLower(strings.TrimSpace(name)), item.Origin})
	}
	return err
}

// Runs returns how many runs the scenario takes.
func (s *Scenario) Runs() (n int) {
	for _, p := range s.Parts {
		n += p.Repeats * len(p.Cases)
	}
	return n
}
