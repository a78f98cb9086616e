package proxy

import (
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

// A stampMap lets the far leg use the far host's echoes of timestamps.
//
// The leg's segments leave with the latest value that the near host has sent. Whatever the rate of that
// host's clock, the far host then never sees a later one, and so PAWS drops nothing after a hand-back
// (RFC 7323, section 5). The leg needs its own values back, to time a retransmission and to find one spurious.
type stampMap struct {
	// entries has the leg's value when each of the host's was first sent, at most one a millisecond.
	entries fifo.Ring[stampEntry]
	// shown is the latest value that the far host has been sent, and at is when the last entry was made.
	shown uint32
	at    time.Duration

	// repeat is the leg's value in its latest retransmission, which left at repeatedAt.
	repeat     uint32
	repeatedAt time.Duration
}

type stampEntry struct {
	// leg is 0, which Linux takes for no echo, where an echo would not tell a segment from its retransmission.
	host, leg uint32
	repeats   bool
}

// note takes the two values of a segment, and whether that is a retransmission.
func (m *stampMap) note(host, leg uint32, repeats bool, now time.Duration) {
	const most = 2048
	fresh, recent := after(host, m.shown), m.entries.Len() > 0 && now-m.at < time.Millisecond
	m.shown = host
	if repeats {
		m.repeat, m.repeatedAt = leg, now
	}
	switch {
	case fresh && (repeats || !recent), m.entries.Len() == 0 && !repeats:
		if m.entries.Len() == most {
			m.entries.Pop()
		}
		m.entries.Push(stampEntry{host, leg, repeats})
		m.at = now
	case repeats && m.entries.Len() > 0:
		if last := m.entries.At(m.entries.Len() - 1); !recent || !last.repeats {
			last.leg = 0
		}
	}
}

// legValue translates an echo, and forgets what came before it. One that could be of a segment or of its
// retransmission counts as the latter if that has had time to arrive. Without it the leg's RTO would stay backed off.
func (m *stampMap) legValue(echo uint32, leastRTT, now time.Duration) uint32 {
	for m.entries.Len() > 1 && !after(m.entries.At(1).host, echo) {
		m.entries.Pop()
	}
	if m.entries.Len() > 0 && !after(m.entries.At(0).host, echo) && m.entries.At(0).leg != 0 {
		return m.entries.At(0).leg
	}
	if leastRTT != 0 && now-m.repeatedAt >= leastRTT {
		return m.repeat
	}
	return 0
}
