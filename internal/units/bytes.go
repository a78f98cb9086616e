package units

import "strings"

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

func (b Bytes) String() string {
	return scaled(float64(b), "B", "kB", "MB", "GB", "TB")
}
