package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/shaperd/shaperd/internal/choice"
)

const (
	upSuffix   = "-up"
	downSuffix = "-down"
)

// A Flag is one form of a setting. Its Name has the suffix of its direction.
type Flag struct {
	Setting
	suffix string
}

// OneWay reports whether the flag is the -up or -down form of its setting.
func (f Flag) OneWay() bool { return f.suffix != "" }

// Live reports whether a running gateway can change the setting.
func (s Setting) Live() bool { return s.fixed == nil }

// IsPath reports whether the setting names a file.
func (s Setting) IsPath() bool { return s.isPath }

// Flags returns every form of every setting.
func Flags() (flags []Flag) {
	for _, s := range settings {
		for _, suffix := range []string{"", upSuffix, downSuffix} {
			if f := (Flag{Setting: s, suffix: suffix}); s.ForLink || !f.OneWay() {
				f.Name += suffix
				flags = append(flags, f)
			}
		}
	}
	return flags
}

func lookUp(name string) (Flag, bool) {
	flags := Flags()
	i := slices.IndexFunc(flags, func(f Flag) bool { return f.Name == name })
	if i < 0 {
		return Flag{}, false
	}
	return flags[i], true
}

func errNoSetting(name string) error {
	names := []string{rulesKey}
	for _, f := range Flags() {
		names = append(names, f.Name)
	}
	if nearest := choice.Nearest(name, names); nearest != "" {
		return fmt.Errorf("no such setting; did you mean %s?", nearest)
	}
	return errors.New("no such setting; shaperd --help lists them")
}
