package units

import (
	"errors"
	"fmt"
	"math"
	"strconv"
)

// A share is kept to a billionth of a percent.
const sharePlaces = 1e9

// ParseShare reads a percentage, and returns it as a share of 1. Zero alone needs no sign.
func ParseShare(text string) (float64, error) {
	const cure = "write a percentage such as 0.1%"
	q, err := Split(text)
	if err != nil {
		return 0, fmt.Errorf("%w; %s", err, cure)
	}
	if q.Unit != "%" && !q.IsBareZero() {
		return 0, fmt.Errorf("%w; %s", q.BadUnit(), cure)
	}
	share := float64(q.Times(sharePlaces)) / (100 * sharePlaces)
	if share > 1 {
		return 0, errors.New("out of range; use at most 100%")
	}
	return share, nil
}

// FormatShare prints a share of 1 as ParseShare reads it.
func FormatShare(share float64) string {
	return strconv.FormatFloat(math.Round(share*100*sharePlaces)/sharePlaces, 'f', -1, 64) + "%"
}
