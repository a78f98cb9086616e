// Package choice reads a setting of the form NAME[:key=value,…], which picks an
// algorithm and tunes its constants.
package choice

import (
	"fmt"
	"slices"
	"strings"
)

// MaxText is the length in bytes of the longest setting that is read.
const MaxText = 256

// Values holds a value for each declared option, by name.
type Values map[string]float64

// Split returns the lower-case name and the text of the options after it.
func Split(text string) (name, options string, err error) {
	if len(text) > MaxText {
		return "", "", fmt.Errorf("longer than %d bytes; shorten it", MaxText)
	}
	name, options, _ = strings.Cut(strings.ToLower(strings.Join(strings.Fields(text), "")), ":")
	return name, options, nil
}

// Parse reads the options text of the algorithm called name. Options that the
// text leaves out get their defaults.
func Parse(name, text string, declared []Option) (Values, error) {
	values := Values{}
	for pair := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		key, value := spellOut(pair, declared)
		i := slices.IndexFunc(declared, func(o Option) bool { return o.Name == key })
		if i < 0 {
			return nil, unknown(name, key, declared)
		}
		if _, twice := values[key]; twice {
			return nil, fmt.Errorf("option %s is given twice; keep one", key)
		}
		number, ok := declared[i].parse(value)
		if !ok {
			return nil, fmt.Errorf("option %s cannot be %q; use %s", key, value, declared[i].Range())
		}
		values[key] = number
	}
	for _, o := range declared {
		if _, given := values[o.Name]; !given {
			values[o.Name] = o.Default
		}
	}
	return values, nil
}

// spellOut splits key=value. Alone, a switch's name turns it on, and any other
// word is a value of the option that has it.
func spellOut(pair string, declared []Option) (key, value string) {
	key, value, both := strings.Cut(pair, "=")
	for _, o := range declared {
		switch isSwitch := slices.Equal(o.Words, Switch); {
		case both:
		case isSwitch && o.Name == key:
			return key, "on"
		case !isSwitch && slices.Contains(o.Words, key):
			return o.Name, key
		}
	}
	return key, value
}

func unknown(name, key string, declared []Option) error {
	if len(declared) == 0 {
		return fmt.Errorf("%s has no options; write just %s", name, name)
	}
	var names []string
	for _, o := range declared {
		names = append(names, o.Name)
	}
	return fmt.Errorf("%s has no option %q; use %s", name, key, Or(names))
}

// Join prints a name with those of its options that are not at their defaults.
func Join(name string, values Values, declared []Option) string {
	separator := ":"
	for _, o := range declared {
		if value := values[o.Name]; value != o.Default {
			name += separator + o.Name + "=" + o.Format(value)
			separator = ","
		}
	}
	return name
}

// Or lists names as "a, b or c".
func Or(names []string) string {
	last := len(names) - 1
	if last < 1 {
		return strings.Join(names, "")
	}
	return strings.Join(names[:last], ", ") + " or " + names[last]
}
