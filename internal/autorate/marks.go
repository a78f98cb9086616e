package autorate

import "time"

// A mark is a packet that went up at a time, after so many bytes, and awaits a number in reply.
type mark struct {
	at     time.Duration
	bytes  int64
	awaits uint32
	// isLoose is set if the reply may take a round trip longer by itself.
	isLoose bool
}

// marks is a ring of them, the oldest first.
type marks struct {
	ring       [64]mark
	head, tail uint32
	added      time.Duration
}

func (m *marks) isEmpty() bool { return m.head == m.tail }

func (m *marks) at(i uint32) *mark { return &m.ring[i%uint32(len(m.ring))] }

// add leaves out one that comes too soon after the last. They thin out as the ring fills, so that it spans even a long queue.
func (m *marks) add(next mark, awaits uint32, spacing time.Duration) {
	free := len(m.ring) - int(m.tail-m.head)
	if free > 0 && free < len(m.ring)/2 {
		spacing = max(spacing, 2*(next.at-m.at(m.head).at)/time.Duration(free))
	}
	if free == 0 || !m.isEmpty() && next.at-m.added < spacing {
		return
	}
	next.awaits, m.added = awaits, next.at
	*m.at(m.tail) = next
	m.tail++
}

// answer removes those that await up to a number, and returns the latest.
func (m *marks) answer(number uint32) (latest mark, ok bool) {
	for ; !m.isEmpty() && int32(number-m.at(m.head).awaits) >= 0; m.head++ {
		latest, ok = *m.at(m.head), true
	}
	return latest, ok
}
