package downloads

import (
	"cmp"
	"time"
)

// A stopwatch times how long a stream takes to pass a position, one position at a time.
type stopwatch struct {
	// least is the shortest time ever, and recent the shortest in this period of the memory and the last.
	least       time.Duration
	recent      [2]time.Duration
	recentSince time.Duration
	// usual is a moving mean.
	usual time.Duration

	// The first time may be that of a handshake, which a middlebox can answer. So it counts
	// only until there are a few more, the shortest of which is later.
	count int
	later time.Duration

	running bool
	started time.Duration
	beyond  int64
}

func (s *stopwatch) start(position int64, now time.Duration) {
	if !s.running {
		s.running, s.started, s.beyond = true, now, position
	}
}

func (s *stopwatch) stop(end int64, now time.Duration) {
	if s.running && end > s.beyond {
		s.running = false
		s.add(now-s.started, now)
	}
}

func (s *stopwatch) add(took, now time.Duration) {
	took = max(took, time.Microsecond)
	if s.least == 0 {
		s.least, s.recent = took, [2]time.Duration{took, took}
	}
	if now-s.recentSince >= max(memory, 3*s.least) {
		s.recent, s.recentSince = [2]time.Duration{took, s.recent[0]}, now
	}
	const few = 3
	s.least = min(s.least, took)
	if s.count > 0 && s.count <= few {
		s.later = min(cmp.Or(s.later, took), took)
	}
	if s.count == few {
		s.least = s.later
	}
	s.count++
	s.usual = max(s.usual+(took-s.usual)/4, s.least)
	s.recent[0] = min(s.recent[0], took)
}

// rtt is a guess for a connection without timestamps, where unspent credit looks like a queue far away. Too
// short a guess slows the flow, and too long a one lets it burst. That matters only on a full link.
func (s *stopwatch) rtt(linkHasSpare bool) time.Duration {
	most := s.least*5/4 + 5*time.Millisecond
	if linkHasSpare {
		most = 4*s.least + 100*time.Millisecond
	}
	return min(s.recent[0], s.recent[1], most)
}
