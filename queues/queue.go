// Package queues holds the buffer disciplines, which decide which packet waits,
// leaves or is dropped.
//
// The package is pure. It reads no clock and takes its randomness from the
// caller, so the same calls always give the same result.
package queues

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/units"
)

// Bytes is a size in bytes.
type Bytes = units.Bytes

// A Packet stands for a frame that is stored elsewhere.
//
// The compiler keeps a struct in registers only if it has at most four fields and
// 32 bytes. Beyond that, a packet costs a link four times as much.
type Packet struct {
	// Ref is the caller's handle on the frame.
	Ref uint64
	// Arrival is when the packet reached the buffer, on the caller's clock.
	Arrival time.Duration
	// Len is the length of the frame.
	Len uint32
	Traits
}

// Traits decide how a packet is treated.
type Traits struct {
	// Size is what the packet is charged, overhead included. It is never 0.
	Size uint32
	// Flow is the same for all packets of a flow. It is needed, and so is ECN, if
	// the discipline says that it [Discipline.Inspects].
	Flow uint32
	// Class is the caller's, and is carried along.
	Class uint16
	ECN   ECN
}

// ECN says whether a queue may mark a packet in place of a drop, and whether it has.
type ECN uint8

// The caller puts the mark in the frame of a packet that is Marked.
const (
	Incapable ECN = iota
	Capable
	Marked
	// Scalable is Capable, for an L4S packet: one with ECT(1) or CE.
	Scalable
)

// A Cause says why a packet was dropped.
type Cause uint8

// The causes of a drop.
const (
	CauseBuffer   Cause = iota // the buffer was full
	CauseAQM                   // the discipline dropped it early
	CauseLoss                  // the link lost it
	CauseOverload              // the machine had no room for it; the model did not ask for this
)

// A Limit is the size of a buffer. A field left at zero does not limit it. An
// empty buffer takes any one packet.
type Limit struct {
	Bytes   Bytes
	Packets int
}

// Options describe a queue.
type Options struct {
	Discipline Discipline
	Limit      Limit
	// FullFrame is the Size of the longest packet, and FrameTime how long it takes to send.
	FullFrame Bytes
	FrameTime time.Duration
	// Reserve is the number of packets to allocate room for in advance.
	Reserve int
	// Rand is the source of every random choice. It must not be nil.
	Rand *rand.Rand
	// Drop takes back each packet that the queue drops. It must not be nil.
	Drop func(Packet, Cause)
}

// A Queue is a buffer under one discipline. It owns a packet from Enqueue until
// it returns it from Dequeue or hands it to Drop.
type Queue struct {
	backlog
	discipline discipline
}

// A discipline orders packets, and keeps its backlog true.
type discipline interface {
	enqueue(p Packet)
	dequeue(now time.Duration) (Packet, bool)
	// keep and surrender add and remove a packet, and judge none. Each flow's come out in order.
	keep(p Packet)
	surrender() (Packet, bool)
}

// New returns an empty queue.
func New(o Options) *Queue {
	q := &Queue{backlog: backlog{limit: o.Limit, drop: o.Drop, ecn: o.Discipline.values.On(ecnOption.Name)}}
	q.discipline = table[o.Discipline.index].make(&q.backlog, o)
	return q
}

// Enqueue offers a packet at its arrival time.
func (q *Queue) Enqueue(p Packet) { q.discipline.enqueue(p) }

// Keep is [Queue.Enqueue] for a packet that is let in even if the buffer is full. The discipline may still drop it later.
func (q *Queue) Keep(p Packet) { q.discipline.keep(p) }

// Dequeue returns the packet to send at time now, if one waits.
func (q *Queue) Dequeue(now time.Duration) (Packet, bool) { return q.discipline.dequeue(now) }

// TakeOver moves every packet of another queue into this one, in order of arrival, and
// drops none, even if they exceed the limit. adjust may change the traits of each.
func (q *Queue) TakeOver(old *Queue, adjust func(*Packet)) {
	waiting := make([]Packet, 0, old.Len())
	for p, ok := old.discipline.surrender(); ok; p, ok = old.discipline.surrender() {
		waiting = append(waiting, p)
	}
	slices.SortStableFunc(waiting, func(a, b Packet) int { return cmp.Compare(a.Arrival, b.Arrival) })
	for i := range waiting {
		adjust(&waiting[i])
		q.discipline.keep(waiting[i])
	}
}

// SetLimit changes the size of the buffer. It counts from the next arrival.
func (q *Queue) SetLimit(l Limit) { q.limit = l }

// Fits reports whether there is room for a packet.
func (q *Queue) Fits(p Packet) bool { return q.fits(p) }

// Size returns that of the buffer, which if it is in packets holds frames of the given size.
func (q *Queue) Size(frame Bytes) Bytes { return cmp.Or(q.limit.Bytes, Bytes(q.limit.Packets)*frame) }

// Len returns the number of waiting packets.
func (q *Queue) Len() int { return q.packets }

// Bytes returns the total size of the waiting packets.
func (q *Queue) Bytes() Bytes { return q.bytes }

// A backlog measures the waiting packets against the limit.
type backlog struct {
	limit   Limit
	packets int
	bytes   Bytes
	drop    func(Packet, Cause)
	ecn     bool
}

// fullness returns the share of the buffer that is taken.
func (b *backlog) fullness() (share float64) {
	if b.limit.Packets != 0 {
		share = float64(b.packets) / float64(b.limit.Packets)
	}
	if b.limit.Bytes != 0 {
		share = max(share, float64(b.bytes)/float64(b.limit.Bytes))
	}
	return share
}

// mark marks the packet if the queue and the packet allow it, and reports whether it did.
func (b *backlog) mark(p *Packet) bool {
	if b.ecn && p.ECN != Incapable {
		p.ECN = Marked
	}
	return p.ECN == Marked
}

func (b *backlog) fits(p Packet) bool {
	return b.packets == 0 ||
		(b.limit.Packets == 0 || b.packets < b.limit.Packets) &&
			(b.limit.Bytes == 0 || b.bytes+Bytes(p.Size) <= b.limit.Bytes)
}

func (b *backlog) add(p Packet) {
	b.packets++
	b.bytes += Bytes(p.Size)
}

func (b *backlog) remove(p Packet) {
	b.packets--
	b.bytes -= Bytes(p.Size)
}
