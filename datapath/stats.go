package datapath

import (
	"time"

	"github.com/shaperd/shaperd/shaper"
)

// Stats are the counters of both directions at one instant.
type Stats struct {
	Uptime   time.Duration
	Up, Down DirectionStats
	// Busy is how long the forwarding thread has spent on frames, as opposed to waiting.
	Busy time.Duration
	// Paused is how long frames in flight have stood still; see [Options.PauseAfter].
	Paused time.Duration
}

// DirectionStats extend the link's account to the frames that were lost around
// it, which count as overload. They still add up.
type DirectionStats struct {
	shaper.Stats
	// Lateness covers how long after its due time each packet was sent.
	Lateness shaper.Delays
	// Spread has the same times by size.
	Spread Histogram
	// Unshaped frames went round the link, through the kernel, while the loop was
	// stalled. They are in no other count.
	Unshaped uint64
}

// Stats reads the counters between two passes of the forwarding loop.
func (d *Datapath) Stats() (s Stats, err error) {
	l := d.loop
	if stopped := l.do(func(now time.Duration) {
		s.Uptime, s.Busy, s.Paused = now, l.busy, l.paused
		if s.Up, err = l.lan.stats(); err == nil {
			s.Down, err = l.wan.stats()
		}
		s.Up.Unshaped, s.Down.Unshaped = d.ports[0].program.lease.passed.Load(), d.ports[1].program.lease.passed.Load()
	}); stopped != nil {
		return Stats{}, stopped
	}
	return s, err
}

// stats returns the counters of the direction that starts at this side.
func (s *side) stats() (DirectionStats, error) {
	stats := DirectionStats{Stats: s.link.Stats(s.seen), Lateness: s.lateness, Spread: s.spread}
	lostBefore := s.lostBefore
	for i := range s.inlets {
		missed, err := s.inlets[i].missed()
		if err != nil {
			return DirectionStats{}, err
		}
		lostBefore += missed
	}
	stats.PacketsIn += lostBefore
	stats.PacketsOut -= s.lostAfter
	stats.Drops.Overload += lostBefore + s.lostAfter
	return stats, nil
}
