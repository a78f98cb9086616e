package autorate

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/units"
)

const word = "auto"

// LeastRate is the lower bound where none is given.
const LeastRate = units.Rate(100e3)

// Bounds are a value of the setting rate that asks for it to be found. A bound that was not given is 0.
type Bounds struct{ Min, Max units.Rate }

// Asks reports whether a value of the setting is for [Parse].
func Asks(text string) bool {
	name, _, _ := strings.Cut(text, ":")
	return strings.EqualFold(strings.TrimSpace(name), word)
}

// Parse reads auto[:min=RATE,max=RATE]. The warning is about a rate that may not be what was meant.
func Parse(text string) (b Bounds, warning string, err error) {
	if _, _, err := choice.Split(text); err != nil {
		return b, "", err
	}
	_, options, _ := strings.Cut(text, ":") // as it was written, for a unit's case counts
	for pair := range strings.FieldsFuncSeq(strings.TrimSpace(options), func(r rune) bool { return r == ',' }) {
		key, value, _ := strings.Cut(pair, "=")
		key = strings.ToLower(strings.TrimSpace(key))
		bound := map[string]*units.Rate{"min": &b.Min, "max": &b.Max}[key]
		switch {
		case bound == nil:
			return b, "", fmt.Errorf("auto has no option %q; use min or max, as in auto:min=5mbit,max=100mbit", key)
		case *bound != 0:
			return b, "", fmt.Errorf("option %s is given twice; keep one", key)
		}
		rate, doubt, err := units.ParseRate(strings.TrimSpace(value))
		if err != nil || rate == units.Unlimited {
			return b, "", fmt.Errorf("option %s cannot be %q; give a rate from 1kbit to 1tbit, such as 20mbit", key, value)
		}
		*bound, warning = rate, cmp.Or(warning, doubt)
	}
	if b.Max != 0 && b.Min > b.Max {
		return b, "", errors.New("min is above max; swap them")
	}
	return b, warning, nil
}

// Within returns the bounds with none left out, for ports of some speed.
func (b Bounds) Within(ports units.Rate) Bounds {
	b.Max = cmp.Or(b.Max, max(ports, b.Min))
	b.Min = cmp.Or(b.Min, min(LeastRate, b.Max))
	return b
}

// Start returns the rate at which a search begins, given an earlier estimate or 0. From
// nothing it doubles as a slow start does.
func (b Bounds) Start(earlier units.Rate) units.Rate {
	return min(max(cmp.Or(earlier, 10e6), b.Min), b.Max)
}
