package units

import (
	"fmt"
	"strings"
	"time"
)

// Duration returns the quantity as a time, if its unit is one.
func (q Quantity) Duration() (time.Duration, bool) {
	var unit time.Duration
	switch strings.ToLower(q.Unit) {
	case "ns", "nsec":
		unit = time.Nanosecond
	case "us", "usec", "µs", "μs": // the micro sign and the Greek letter
		unit = time.Microsecond
	case "ms", "msec":
		unit = time.Millisecond
	case "s", "sec", "seconds":
		unit = time.Second
	default:
		return 0, false
	}
	return time.Duration(q.Times(int64(unit))), true
}

// ParseDuration reads a time of at most limit. Zero alone needs no unit.
func ParseDuration(text string, limit time.Duration) (time.Duration, error) {
	const cure = "write a time such as 500us, 20ms or 1.5s"
	q, err := Split(text)
	if err != nil {
		return 0, fmt.Errorf("%w; %s", err, cure)
	}
	d, ok := q.Duration()
	if !ok && !q.IsBareZero() {
		return 0, fmt.Errorf("%w; %s", q.BadUnit(), cure)
	}
	if d > limit {
		return 0, fmt.Errorf("out of range; use at most %s", FormatDuration(limit))
	}
	return d, nil
}

// FormatDuration prints d to four significant digits.
func FormatDuration(d time.Duration) string {
	if d == 0 {
		return "0 ms"
	}
	return scaled(float64(d), "ns", "µs", "ms", "s")
}
