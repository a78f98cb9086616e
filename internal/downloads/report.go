package downloads

import (
	"net/netip"
	"time"

	"github.com/shaperd/shaperd/shaper"
)

// Stats count from the governor's start, while it paces.
type Stats struct {
	// Followed connections are paced whenever they have much to send, and Waiting ones wait for a grant now.
	Followed, Waiting int
	// PacedBytes had been granted, and UnpacedBytes are all else that came down. Both include overhead.
	PacedBytes, UnpacedBytes uint64
	// ExcessBytes are those of the latter that were beyond their host's share, and got no room.
	ExcessBytes uint64
	// MergedACKs of the hosts were kept back, and SentACKs made.
	MergedACKs, SentACKs uint64
}

// Stats returns the counters.
func (g *Governor) Stats() Stats {
	s := g.stats
	s.Followed, s.Waiting = len(g.table.flows), g.waiting.count
	return s
}

// A Flow is a download that is being paced.
type Flow struct {
	LAN, WAN netip.AddrPort
	Rate     shaper.Rate
	// Window is what the sender was last offered, in segments of Size bytes.
	Window, Size shaper.Bytes
	// RTT and MinRTT are from a grant to its data.
	RTT, MinRTT     time.Duration
	Retransmissions uint64
	Received        shaper.Bytes
	// Limit says what holds it back: the link, the sender or the receiver.
	Limit string
}

// Flows returns the downloads that have had data in the last few seconds.
func (g *Governor) Flows(now time.Duration) (flows []Flow) {
	const lately = 5 * time.Second
	for e := g.table.open.Back(); e != nil && now-e.Value.(*flow).place.Since < lately+time.Second; e = e.Prev() {
		f := e.Value.(*flow)
		if now-f.lastData >= lately || f.meter.total < g.initial(f) {
			continue
		}
		limit := "sender"
		if f.host.edge-f.edge < 2*f.grain() {
			limit = "receiver"
		} else if f.wanted() >= g.quantum(f, now) && f.state == active {
			limit = "link"
		}
		flows = append(flows, Flow{
			LAN: f.key.lan, WAN: f.key.wan, Rate: f.meter.rate(now), Window: shaper.Bytes(f.edge - f.told), Size: shaper.Bytes(f.size),
			RTT: min(f.stopwatch.recent[0], f.stopwatch.recent[1]), MinRTT: f.stopwatch.least,
			Retransmissions: f.meter.repeats, Received: shaper.Bytes(f.meter.total), Limit: limit,
		})
	}
	return flows
}

// A meter counts a flow's payload.
type meter struct {
	total   int64
	repeats uint64
	// marks are two readings of the total, the newer first.
	marks [2]struct {
		at    time.Duration
		total int64
	}
}

func (m *meter) add(bytes int64, isRepeat bool, now time.Duration) {
	const period = 500 * time.Millisecond
	if m.total == 0 {
		m.marks[0].at, m.marks[1].at = now, now
	}
	if now-m.marks[0].at >= period {
		m.marks[1] = m.marks[0]
		m.marks[0].at, m.marks[0].total = now, m.total
	}
	m.total += bytes
	if isRepeat {
		m.repeats++
	}
}

// rate is the mean over about the last second.
func (m *meter) rate(now time.Duration) shaper.Rate {
	return shaper.Rate(8 * float64(m.total-m.marks[1].total) / max(now-m.marks[1].at, time.Millisecond).Seconds())
}
