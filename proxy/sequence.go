package proxy

// Sequence numbers and timestamps wrap, so they are compared by their difference.

func distance(from, to uint32) int { return int(int32(to - from)) }

func before(a, b uint32) bool { return distance(a, b) > 0 }

func after(a, b uint32) bool { return before(b, a) }

func earliest(a, b uint32) uint32 {
	if before(a, b) {
		return a
	}
	return b
}

func latest(a, b uint32) uint32 {
	if after(a, b) {
		return a
	}
	return b
}

// within includes both ends.
func within(n, first, last uint32) bool { return n-first <= last-first }
