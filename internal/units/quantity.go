// Package units reads and prints rates, sizes and times as people write them.
package units

import (
	"errors"
	"fmt"
	"math/big"
	"strconv"
	"strings"
)

// MaxText is the length in bytes of the longest quantity that is read.
const MaxText = 64

// A Quantity is an exact, non-negative number and the unit written after it.
type Quantity struct {
	number *big.Rat
	// Unit has its spaces removed and its letter case kept.
	Unit string
}

// Split separates the number of a quantity from its unit.
func Split(text string) (Quantity, error) {
	if len(text) > MaxText {
		return Quantity{}, fmt.Errorf("longer than %d bytes", MaxText)
	}
	text = strings.Join(strings.Fields(text), "")
	unit := strings.TrimLeft(text, "0123456789.")
	digits := strings.TrimSuffix(text, unit)
	switch {
	case strings.HasPrefix(text, "-"):
		return Quantity{}, errors.New("cannot be negative")
	case digits != "" && strings.HasPrefix(unit, ","):
		return Quantity{}, errors.New("a comma is ambiguous (use a decimal point and no thousands separator)")
	}
	number, ok := new(big.Rat).SetString(digits)
	if !ok {
		return Quantity{}, errors.New("does not start with a number")
	}
	return Quantity{number: number, Unit: unit}, nil
}

// Times returns the number multiplied by scale and rounded to the nearest
// integer. A product beyond 2⁶² saturates there, above every limit.
func (q Quantity) Times(scale int64) int64 {
	const ceiling = 1 << 62
	product := new(big.Rat).Mul(q.number, big.NewRat(scale, 1))
	product.Add(product, big.NewRat(1, 2))
	whole := new(big.Int).Quo(product.Num(), product.Denom())
	if !whole.IsInt64() {
		return ceiling
	}
	return min(whole.Int64(), ceiling)
}

// IsWhole reports whether the number has no fraction.
func (q Quantity) IsWhole() bool { return q.number.IsInt() }

// IsBareZero reports whether the quantity is 0 with no unit.
func (q Quantity) IsBareZero() bool { return q.Unit == "" && q.number.Sign() == 0 }

// BadUnit describes the quantity's unit as missing or unknown.
func (q Quantity) BadUnit() error {
	if q.Unit == "" {
		return errors.New("a bare number has no unit")
	}
	return fmt.Errorf("unknown unit %q", q.Unit)
}

// cutPrefix removes a decimal or binary multiplier, in any letter case, from
// the front of unit. No rate or size is small enough for m to mean milli.
func cutPrefix(unit string) (scale int64, rest string) {
	decimal, binary := int64(1), int64(1)
	for _, letter := range []string{"k", "m", "g", "t"} {
		decimal, binary = decimal*1000, binary*1024
		if len(unit) >= 2 && strings.EqualFold(unit[:2], letter+"i") {
			return binary, unit[2:]
		}
		if len(unit) >= 1 && strings.EqualFold(unit[:1], letter) {
			return decimal, unit[1:]
		}
	}
	return 1, unit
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
