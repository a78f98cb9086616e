package choice

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/shaperd/shaperd/internal/units"
)

// A Kind says how an option's number is written.
type Kind uint8

// The kinds of number.
const (
	Number  Kind = iota
	Whole        // refuses fractions
	Time         // has a unit, and stands for seconds
	Percent      // has a percent sign, and stands for a share of 1
	Size         // has a unit, and stands for bytes
)

// Switch holds the Words of an option that is off or on.
var Switch = []string{"off", "on"}

// An Option declares one constant of an algorithm.
type Option struct {
	Name              string
	Default, Min, Max float64
	Kind              Kind
	// Words, if given, are the only values. Each stands for its index.
	Words []string
	Help  string
}

func (o Option) parse(text string) (number float64, ok bool) {
	var err error
	switch {
	case o.Words != nil:
		i := slices.Index(o.Words, text)
		return float64(i), i >= 0
	case o.Kind == Time:
		var d time.Duration
		d, err = units.ParseDuration(text, time.Hour)
		number = float64(d) / 1e9
	case o.Kind == Percent:
		number, err = units.ParseShare(text)
	case o.Kind == Size:
		var size units.Bytes
		size, err = units.ParseBytes(text, 0, math.MaxInt64)
		number = float64(size)
	default:
		number, err = strconv.ParseFloat(text, 64)
	}
	return number, err == nil && number >= o.Min && number <= o.Max && (o.Kind != Whole || number == math.Trunc(number))
}

// Range describes the values that the option takes.
func (o Option) Range() string {
	if o.Words != nil {
		return Or(o.Words)
	}
	what := [...]string{Number: "a number", Whole: "a whole number", Time: "a time", Percent: "a share", Size: "a size"}[o.Kind]
	return what + " from " + o.Format(o.Min) + " to " + o.Format(o.Max)
}

// Format prints a value of the option as Parse reads it.
func (o Option) Format(value float64) string {
	plain := func(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }
	switch {
	case o.Words != nil:
		return o.Words[int(value)]
	case o.Kind == Time && value >= 1:
		return plain(value) + "s"
	case o.Kind == Time:
		return plain(math.Round(value*1e9)/1e6) + "ms"
	case o.Kind == Percent:
		return units.FormatShare(value)
	case o.Kind == Size:
		unit := 0
		for ; value >= 1000 && unit < 3; unit++ {
			if math.Mod(value, 1000) != 0 {
				break
			}
			value /= 1000
		}
		return plain(value) + [...]string{"B", "kB", "MB", "GB"}[unit]
	}
	return plain(value)
}

// Row returns the option's line in a table of the manual.
func (o Option) Row() string {
	values := o.Range()
	if o.Words == nil {
		values = o.Format(o.Min) + " to " + o.Format(o.Max)
	}
	return "| `" + o.Name + "` | " + o.Format(o.Default) + " | " + values + " | " + o.Help + " |"
}

// Duration returns the value of an option of kind Time.
func (v Values) Duration(name string) time.Duration { return time.Duration(math.Round(v[name] * 1e9)) }

// On returns the value of a switch.
func (v Values) On(name string) bool { return v[name] != 0 }
