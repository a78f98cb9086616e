// Package meter watches the flows that cross the link, to tell how many are
// active and how long their round trip is.
//
// A flow's round trip has three parts: from the link to each of its hosts and
// back, and the link's own delay. The first two are timed from a TCP segment's
// departure to the arrival of its ACK, so the link's queue is in none of them.
package meter

import (
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

const (
	// MaxFlows is the size of the table. A flow that finds its few places taken is not seen.
	MaxFlows = 1 << 16
	places   = 4
	// A flow is active in a second in which it brings this many packets of data.
	activePackets = 4
	// A host's distance is the least sample of this time and of the one before it.
	memory = 5 * time.Second
)

// A Meter belongs to the forwarding thread. Directions are 0 and 1.
type Meter struct {
	flows []flow
	// active counts the flows of each direction in this second and the last.
	second       int64
	active, last [2]int
	// weighted sums round trips, in seconds, by the bytes in weight.
	weighted, weight float64
}

type flow struct {
	hash   uint64
	second int64 // when it was last seen
	ways   [2]way
}

// A way is one direction of a flow, and the host that it leads to.
type way struct {
	packets uint8 // in the flow's second
	sent    bool  // whether highest is set
	timing  bool
	highest uint32 // the end of the furthest segment to depart
	// The segment that is being timed ends at probe, and departed at probed.
	probe  uint32
	probed time.Duration

	delay time.Duration
	least [2]time.Duration // 0 is no sample
	since time.Duration    // when least[0] was begun
}

// New returns a meter that has seen nothing.
func New() *Meter { return &Meter{flows: make([]flow, MaxFlows)} }

// Watcher returns what a direction of the link must tell of its packets.
func (m *Meter) Watcher(direction int) func(shaper.Event, []byte) {
	return func(e shaper.Event, raw []byte) {
		var p frame.Packet
		if e.Step != shaper.Arrived && e.Step != shaper.Departed || !p.Parse(raw) || !p.HasPorts() {
			return
		}
		m.turn(e.At)
		f := m.find(p.FlowHash() | 1)
		segment, isTCP := p.Segment()
		switch {
		case f == nil:
		case e.Step == shaper.Departed && isTCP:
			f.ways[direction].depart(segment, e.At, e.Delay)
		case e.Step == shaper.Arrived:
			m.arrive(f, direction, &p, e.At)
		}
	}
}

func (m *Meter) turn(now time.Duration) {
	second := int64(now / time.Second)
	if second <= m.second {
		return
	}
	if m.last = m.active; second > m.second+1 {
		m.last = [2]int{}
	}
	m.second, m.active = second, [2]int{}
}

// find returns a flow's entry. A new one replaces the one that has been idle
// longest, if that is over a second.
func (m *Meter) find(hash uint64) *flow {
	set := m.flows[hash>>32%(MaxFlows/places)*places:][:places]
	oldest := &set[0]
	for i := range set {
		f := &set[i]
		if f.hash == hash {
			if f.second != m.second {
				f.second, f.ways[0].packets, f.ways[1].packets = m.second, 0, 0
			}
			return f
		}
		if f.hash == 0 || oldest.hash != 0 && f.second < oldest.second {
			oldest = f
		}
	}
	if oldest.hash != 0 && oldest.second >= m.second-1 {
		return nil
	}
	*oldest = flow{hash: hash, second: m.second}
	return oldest
}

func (w *way) depart(s frame.Segment, at, delay time.Duration) {
	end := s.End()
	switch w.delay = delay; {
	case end == s.Sequence():
		return
	case s.Synchronises() && end != w.highest: // the same ends may have a new connection
		*w = way{delay: delay}
	case w.sent && int32(end-w.highest) <= 0:
		w.timing = false // the ACK could be for either copy
		return
	}
	if w.sent, w.highest = true, end; !w.timing {
		w.timing, w.probe, w.probed = true, end, at
	}
}

func (m *Meter) arrive(f *flow, direction int, p *frame.Packet, at time.Duration) {
	w, back := &f.ways[direction], &f.ways[1-direction]
	s, isTCP := p.Segment()
	if isTCP {
		if ack, ok := s.Acknowledges(); ok && back.timing && int32(ack-back.probe) >= 0 {
			back.sample(at)
		}
		if !s.HasData() {
			return
		}
	}
	if w.packets <= activePackets {
		if w.packets++; w.packets == activePackets {
			m.active[direction]++
		}
	}
	if w.least[0] != 0 && back.least[0] != 0 {
		m.weighted += (w.roundTrip() + back.roundTrip()).Seconds() * float64(len(s))
		m.weight += float64(len(s))
	}
}

func (w *way) sample(at time.Duration) {
	took := max(at-w.probed, 1)
	switch w.timing = false; {
	case w.least[0] == 0:
		w.least, w.since = [2]time.Duration{took, took}, at
	case at-w.since > memory:
		w.least, w.since = [2]time.Duration{took, w.least[0]}, at
	default:
		w.least[0] = min(w.least[0], took)
	}
}

func (w *way) roundTrip() time.Duration { return w.delay + min(w.least[0], w.least[1]) }

// A Reading is what a meter has found.
type Reading struct {
	// RTT is the mean over the bytes of TCP since the last reading, or 0 if there were none.
	RTT time.Duration
	// Flows were active, in each direction, in the last whole second.
	Flows [2]int
}

// Read returns a reading, and starts the next.
func (m *Meter) Read(now time.Duration) Reading {
	m.turn(now)
	r := Reading{Flows: m.last}
	if m.weight > 0 {
		r.RTT = time.Duration(m.weighted/m.weight*1e9 + 0.5)
	}
	m.weighted, m.weight = 0, 0
	return r
}
