package units

import (
	"fmt"
	"strings"
)

// Bytes is a size in bytes.
type Bytes int64

// Bytes returns the quantity as a size, if its unit is one: B, kB, KiB and so on.
func (q Quantity) Bytes() (Bytes, bool) {
	scale, unit := cutPrefix(q.Unit)
	switch strings.ToLower(unit) {
	case "b", "byte", "bytes":
		return Bytes(q.Times(scale)), true
	}
	return 0, false
}

// ParseBytes reads a size within a range.
func ParseBytes(text string, least, most Bytes) (Bytes, error) {
	q, err := Split(text)
	size, ok := Bytes(0), false
	if err == nil {
		if size, ok = q.Bytes(); !ok {
			err = q.BadUnit()
		}
	}
	if err != nil {
		return 0, fmt.Errorf("%w; write a size such as 64kB, 500MB or 2GiB", err)
	}
	if size < least || size > most {
		return 0, fmt.Errorf("out of range; use %v to %v", least, most)
	}
	return size, nil
}

func (b Bytes) String() string {
	return scaled(float64(b), "B", "kB", "MB", "GB", "TB")
}
