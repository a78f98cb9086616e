package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/shaperd/shaperd/internal/choice"
)

// Sources are where a gateway's settings come from. Each wins over those before it.
type Sources struct {
	// kept has what was chosen at random at the start.
	kept        []Value
	File, Flags []Value
	// Path is that of the file, which may hold no value, or empty if none was read.
	Path string
	// Changes were made while the gateway ran.
	Changes []Value
}

// Config builds the configuration. Unless a seed is given, it is the same at each call.
func (s *Sources) Config() (*Config, error) {
	if s.kept == nil {
		s.kept = []Value{{Name: "seed", Text: fmt.Sprint(randomSeed())}}
	}
	c, err := New(s.kept, s.File, s.Flags, s.Changes)
	if err != nil {
		return nil, err
	}
	c.File = cmp.Or(s.Path, c.File)
	return c, nil
}

// With returns the sources after some more changes.
func (s Sources) With(changes []Value) Sources {
	s.Changes = append(slices.DeleteFunc(slices.Clone(s.Changes), func(earlier Value) bool {
		return slices.ContainsFunc(changes, func(v Value) bool {
			return earlier.Name == v.Name || earlier.Name == v.Name+upSuffix || earlier.Name == v.Name+downSuffix
		})
	}), changes...)
	return s
}

// CheckChange returns an error if a running gateway cannot go from one configuration to another.
func CheckChange(from, to *Config) error {
	var names []string
	for _, s := range settings {
		if !s.Live() && !reflect.DeepEqual(s.fixed(from), s.fixed(to)) {
			names = append(names, s.Name)
		}
	}
	if names != nil {
		return Errorf("a change of %s needs a restart; put it in the configuration and restart shaperd, or leave it as it was", choice.Or(names))
	}
	return nil
}
