package datapath

import (
	"time"

	"github.com/shaperd/shaperd/shaper"
)

// Stats are the counters of both directions at one instant.
type Stats struct {
	Uptime   time.Duration
	Up, Down DirectionStats
	// LAN and WAN say where, and why, frames that count as overload were lost.
	LAN, WAN PortDrops
	// Busy is how long the forwarding thread has spent on frames, as opposed to waiting.
	Busy time.Duration
	// Paused is how long frames in flight have stood still; see [Options.PauseAfter].
	Paused time.Duration
}

// PortDrops counts the frames that were lost at a port, by cause.
type PortDrops struct {
	// RingFull frames came faster than the loop took them.
	RingFull uint64
	// NoSocket frames came on a queue that was not bound.
	NoSocket uint64
	// TooLong frames fitted nowhere, or were cut up by the card.
	TooLong uint64
	// XDP frames were dropped by the XDP program: resets in a stall, and frames without
	// headroom. Or they went round it, as while the port was not bound, and the wire was blocked.
	XDP uint64
	// Unsent frames could not leave, for the port was down or busy, or refused them.
	Unsent uint64
}

// DirectionStats extend the link's account to the frames that were lost around
// it, which count as overload. They still add up.
type DirectionStats struct {
	shaper.Stats
	// At is the time that the link's counters are of. It lags the uptime while frames wait to be received.
	At time.Duration
	// Lateness covers how long after its due time each packet was sent.
	Lateness shaper.Delays
	// Spread has the same times by size.
	Spread Histogram
	// Unshaped frames went round the link, through the kernel, while the loop was
	// stalled, a port was not bound, or the driver kept them from XDP. They are in no other count.
	Unshaped uint64
}

// Stats reads the counters between two passes of the forwarding loop.
func (d *Datapath) Stats() (Stats, error) { return d.StatsWith(func() {}) }

// StatsWith also calls f at that moment, on the forwarding thread, so that it can read what the watchers have counted.
func (d *Datapath) StatsWith(f func()) (s Stats, err error) {
	l := d.loop
	if stopped := l.do(func(now time.Duration) {
		s.Uptime, s.Busy, s.Paused = now, l.busy, l.paused
		var lan, wan losses
		if lan, err = l.lan.losses(); err == nil {
			wan, err = l.wan.losses()
		}
		s.Up, s.Down = l.lan.stats(lan.before, wan.after), l.wan.stats(wan.before, lan.after)
		s.LAN, s.WAN = lan.drops, wan.drops
		f()
	}); stopped != nil {
		return Stats{}, stopped
	}
	return s, err
}

// losses are a side's drops, and what the kernel has counted of those before the link and after it.
type losses struct {
	drops         PortDrops
	before, after uint64
}

func (s *side) losses() (losses, error) {
	noRoom, noSocket, refused := s.shared.noRoom.Load(), s.shared.noSocket.Load(), s.shared.refused.Load()
	refused += s.escapes.blocked.Load()
	l := losses{drops: s.drops, before: noRoom + noSocket + refused}
	l.drops.RingFull += noRoom
	l.drops.NoSocket, l.drops.XDP = noSocket, refused
	for i := range s.inlets {
		in := &s.inlets[i]
		received, unsent, err := in.missed()
		if err != nil {
			return l, err
		}
		l.before += received
		l.after += unsent
		if in.leg == nil {
			l.drops.RingFull += received
			l.drops.Unsent += unsent
		}
	}
	return l, nil
}

// stats returns the counters of the direction that starts at this side, given what the kernel has dropped.
func (s *side) stats(before, after uint64) DirectionStats {
	if s.other.steerer != nil { // as in countUnsent
		before, after = before+after, 0
	}
	before += s.lostBefore
	after += s.lostAfter
	stats := DirectionStats{Stats: s.link.Stats(s.seen), Lateness: s.lateness, Spread: s.spread}
	stats.At = s.link.Now()
	stats.Unshaped = s.shared.passed.Load() + s.escapes.passed.Load()
	stats.PacketsIn += before
	stats.PacketsOut -= after
	stats.Drops.Overload += before + after
	return stats
}
