// Package tally counts TCP's payload as a link sends it, and so on the link's own clock. A
// receiver's count would not do: it jumps when a gap is filled, and can then exceed the link's rate.
package tally

import (
	"slices"
	"time"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

// Ports are those of a stream's sender and receiver.
type Ports [2]uint16

// A Tally watches one direction of a link. It belongs to the forwarding thread.
type Tally struct {
	// Payload counts each byte of every stream once.
	Payload int64
	// Delays has the time of each packet from its arrival at the gateway until it was sent.
	Delays datapath.Histogram

	streams map[Ports]*stream
	// paced has the wait in the pacer of the packets that are now in the buffer.
	paced map[uint64]time.Duration
}

// A stream's numbers count from its SYN, and do not wrap.
type stream struct {
	isn          uint32
	end, payload int64
	// gaps are in order.
	gaps []gap
}

type gap struct{ from, to int64 }

// New returns a tally that has seen nothing.
func New() *Tally { return &Tally{streams: map[Ports]*stream{}, paced: map[uint64]time.Duration{}} }

// PayloadOf returns that of the latest stream between two ports.
func (t *Tally) PayloadOf(p Ports) int64 {
	if s := t.streams[p]; s != nil {
		return s.payload
	}
	return 0
}

// Watch is a [datapath.Watcher].
func (t *Tally) Watch(e shaper.Event, raw []byte) {
	switch e.Step {
	case shaper.Arrived:
		if e.Paced != 0 {
			t.paced[e.Packet.Ref] = e.Paced
		}
	case shaper.Dropped:
		delete(t.paced, e.Packet.Ref)
	case shaper.Sent:
		t.Delays.Add(e.At - e.Packet.Arrival + t.paced[e.Packet.Ref])
		delete(t.paced, e.Packet.Ref)
		t.count(raw)
	case shaper.Departed:
	}
}

func (t *Tally) count(raw []byte) {
	var p frame.Packet
	if !p.Parse(raw) {
		return
	}
	segment, isTCP := p.Segment()
	if !isTCP {
		return
	}
	var h frame.Header
	h.Read(segment)
	source, destination := p.Ends()
	ports := Ports{source.Port(), destination.Port()}
	switch s := t.streams[ports]; {
	case segment.Synchronises() && (s == nil || s.isn != h.Seq):
		t.streams[ports] = &stream{isn: h.Seq, end: 1}
	case s != nil && h.Data > 0:
		from := s.end + int64(int32(h.Seq-s.isn-uint32(s.end)))
		fresh := s.add(from, from+int64(h.Data))
		s.payload += fresh
		t.Payload += fresh
	}
}

// add returns how many of some bytes are new.
func (s *stream) add(from, to int64) (fresh int64) {
	if from > s.end {
		s.gaps = append(s.gaps, gap{s.end, from})
	}
	fresh = max(to-max(from, s.end), 0)
	s.end = max(s.end, to)
	i, _ := slices.BinarySearchFunc(s.gaps, from, func(g gap, n int64) int { return int(g.to - 1 - n) })
	for i < len(s.gaps) && s.gaps[i].from < to {
		g := s.gaps[i]
		fresh += min(to, g.to) - max(from, g.from)
		rest := slices.DeleteFunc([]gap{{g.from, from}, {to, g.to}}, func(g gap) bool { return g.from >= g.to })
		s.gaps = slices.Replace(s.gaps, i, i+1, rest...)
		i += len(rest)
	}
	return fresh
}
