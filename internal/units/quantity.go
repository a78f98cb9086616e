// Package units reads and prints rates, sizes and times as people write them.
package units

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// MaxText is the length in bytes of the longest quantity that is read.
const MaxText = 64

// A Quantity is a non-negative number, exact to 18 digits, and the unit written after it.
type Quantity struct {
	numerator, denominator uint64
	// Unit has its spaces removed and its letter case kept.
	Unit string
}

// Split separates the number of a quantity from its unit.
func Split(text string) (Quantity, error) {
	if len(text) > MaxText {
		return Quantity{}, fmt.Errorf("longer than %d bytes", MaxText)
	}
	if strings.ContainsFunc(text, unicode.IsSpace) {
		text = strings.Join(strings.Fields(text), "")
	}
	unit := strings.TrimLeftFunc(text, func(r rune) bool { return r == '.' || '0' <= r && r <= '9' })
	digits := strings.TrimSuffix(text, unit)
	switch {
	case strings.HasPrefix(text, "-"):
		return Quantity{}, errors.New("cannot be negative")
	case digits != "" && strings.HasPrefix(unit, ","):
		return Quantity{}, errors.New("a comma is ambiguous (use a decimal point and no thousands separator)")
	}
	whole, fraction, _ := strings.Cut(digits, ".")
	if len(whole)+len(fraction) == 0 || strings.Contains(fraction, ".") {
		return Quantity{}, errors.New("does not start with a number")
	}
	q := Quantity{denominator: 1, Unit: unit}
	for _, digit := range []byte(whole) {
		q.numerator = 10*min(q.numerator, 1e18) + uint64(digit-'0')
	}
	for i := 0; i < len(fraction) && max(q.numerator, q.denominator) < 1e18; i++ {
		q.numerator, q.denominator = 10*q.numerator+uint64(fraction[i]-'0'), 10*q.denominator
	}
	return q, nil
}

// Times returns the number multiplied by scale and rounded to the nearest
// integer. A product beyond 2⁶² saturates there, above every limit.
func (q Quantity) Times(scale int64) int64 {
	const ceiling = 1 << 62
	twice := mulDiv(q.numerator, 2*uint64(scale), q.denominator)
	return min(twice/2+twice%2, ceiling)
}

// IsWhole reports whether the number has no fraction.
func (q Quantity) IsWhole() bool { return q.numerator%q.denominator == 0 }

// IsBareZero reports whether the quantity is 0 with no unit.
func (q Quantity) IsBareZero() bool { return q.Unit == "" && q.numerator == 0 }

// ErrBare is the error for a number that needs a unit.
var ErrBare = errors.New("a bare number has no unit")

// BadUnit describes the quantity's unit as missing or unknown.
func (q Quantity) BadUnit() error {
	if q.Unit == "" {
		return ErrBare
	}
	return fmt.Errorf("unknown unit %q", q.Unit)
}

// cutPrefix removes a decimal or binary multiplier, in any letter case, from
// the front of unit. No rate or size is small enough for m to mean milli.
func cutPrefix(unit string) (scale int64, rest string) {
	if unit == "" {
		return 1, unit
	}
	power := strings.IndexByte("kmgtKMGT", unit[0]) % 4
	switch {
	case power < 0:
		return 1, unit
	case len(unit) > 1 && (unit[1] == 'i' || unit[1] == 'I'):
		return 1 << (10 * (power + 1)), unit[2:]
	}
	return [...]int64{1e3, 1e6, 1e9, 1e12}[power], unit[1:]
}

// scaled prints value to four significant digits with the first of names, which
// rise in steps of 1000, that keeps it under 1000.
func scaled(value float64, names ...string) string {
	for value >= 999.95 && len(names) > 1 {
		value, names = value/1000, names[1:]
	}
	if value >= 999.95 {
		return fmt.Sprintf("%.0f %s", value, names[0])
	}
	return strconv.FormatFloat(value, 'g', 4, 64) + " " + names[0]
}
