package config

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/shaperd/shaperd/internal/document"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/internal/textfile"
)

// DefaultFile is read, if it exists, by a gateway that names no file.
const DefaultFile = "/etc/shaperd/shaperd.yaml"

// ReadFile returns the values in a YAML file whose keys are the flags' names.
func ReadFile(path string) ([]Value, error) {
	text, err := textfile.Read(path, document.MaxSize)
	if unreadable := (*fs.PathError)(nil); errors.As(err, &unreadable) {
		return nil, Errorf("read the configuration %q: %w; name a readable file with --config", path, unreadable.Err)
	}
	if err != nil {
		return nil, Error{err}
	}
	return parseFile(path, text)
}

func parseFile(path, text string) (values []Value, err error) {
	root, err := document.Parse(path, text)
	if err != nil {
		return nil, Error{err}
	}
	entries, err := root.Entries()
	if err != nil {
		return nil, Error{err}
	}
	for _, e := range entries {
		read := ValueOf
		if e.Name == rulesKey {
			read = rulesOf
		}
		v, err := read(e)
		if err != nil {
			return nil, Error{err}
		}
		values = append(values, v)
	}
	return values, nil
}

// ValueOf returns a single value of a file.
func ValueOf(n *document.Node) (Value, error) {
	text, err := n.Plain()
	return Value{Name: n.Name, Text: text, Origin: n.Origin}, err
}

// rulesOf reads a list of mappings. A condition with a list of values appears once for each.
func rulesOf(list *document.Node) (Value, error) {
	all := Value{Name: list.Name, Origin: list.Origin}
	if list.Kind != document.List && list.Kind != document.Empty { // empty if every rule is commented out
		return all, Errorf("%s: rules is a list; start each rule with a dash, as in \"- port: 22\"", all.Origin)
	}
	for _, item := range list.Items {
		entries, err := item.Entries()
		if err != nil {
			return all, err
		}
		var rule []Value
		for _, e := range entries {
			nodes := []*document.Node{e}
			if e.Kind == document.List && len(e.Items) > 0 && slices.Contains(match.Conditions, e.Name) {
				nodes = e.Items
			}
			for _, n := range nodes {
				v, err := ValueOf(n)
				if err != nil {
					return all, err
				}
				rule = append(rule, v)
			}
		}
		if rule == nil {
			return all, Errorf("%s: an empty rule; remove it", item.Origin)
		}
		all.Rules = append(all.Rules, rule)
	}
	return all, nil
}
