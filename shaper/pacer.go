package shaper

import (
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

// PacerPackets is the most that a pacer holds. It fills only when hundreds of flows open at once.
const PacerPackets = 4096

// Pacing describes a pacer: a short line in front of the buffer, for senders that can be told
// how fast to send. It lets a packet into the buffer when the link would otherwise fall idle.
type Pacing struct {
	// Wait is how long packets are to wait in it. That covers the senders' unevenness.
	Wait time.Duration
	// Floor is the share of the link that it keeps, however much other traffic there is.
	Floor   float64
	Senders []Senders
}

// Senders are told what a pacer needs of them. They must not block.
type Senders interface {
	// SetShare gives the rate at which each flow may send, overhead included.
	SetShare(Rate)
	// Waited says how long the gateway has held up the packet that came at a time.
	Waited(arrival, wait time.Duration)
}

type pacer struct {
	*Pacing
	waiting fifo.Ring[Packet]
	bytes   Bytes
	// owed is how far other traffic has pushed the pacer below its floor.
	owed float64
	// notBefore is the earliest time of a release.
	notBefore time.Duration
	sharing   sharing
}

func newPacer(o *Options) *pacer {
	if o.Pacing == nil {
		return nil
	}
	return &pacer{Pacing: o.Pacing, waiting: fifo.Make[Packet](PacerPackets), sharing: newSharing(o)}
}

func (p *pacer) len() int {
	if p == nil {
		return 0
	}
	return p.waiting.Len()
}

// ArrivePaced is [Link.Arrive] for a packet of the senders that the link's pacer governs.
func (l *Link) ArrivePaced(p Packet) {
	if l.pacer == nil {
		l.Arrive(p)
		return
	}
	if !l.accept(&p) {
		return
	}
	if l.pacer.len() == PacerPackets {
		l.release(l.clock)
	}
	l.pacer.waiting.Push(p)
	l.pacer.bytes += Bytes(p.Size)
	l.pacer.sharing.offered += float64(p.Size)
	l.advance(l.clock)
	l.steer(l.clock)
}

// Attend tells the link the time at which its caller is running. A pacer does not make up
// for more of an absence than a third of the buffer: the burst would overflow a like one further on.
func (l *Link) Attend(now time.Duration) {
	if p := l.pacer; p != nil {
		p.notBefore = max(p.notBefore, now-l.leastDelay-l.options.Rate.TimeFor(l.buffer.Size(l.options.FullFrame)/3))
	}
}

// releaseTime returns when the pacer's first packet may enter an empty buffer.
func (l *Link) releaseTime() time.Duration {
	return max(l.free, l.pacer.waiting.At(0).Arrival, l.pacer.notBefore)
}

// release moves the pacer's first packet into the buffer.
func (l *Link) release(at time.Duration) {
	p, packet := l.pacer, l.pacer.waiting.Pop()
	p.bytes, p.owed = p.bytes-Bytes(packet.Size), max(p.owed-float64(packet.Size), 0)
	l.stats.PacerWait.Add(at - packet.Arrival)
	ahead := max(l.free-at, 0) + l.options.Rate.TimeFor(l.buffer.Bytes())
	for _, s := range p.Senders {
		s.Waited(packet.Arrival, at-packet.Arrival+ahead)
	}
	l.admit(packet, at, false)
	l.steer(at)
}

// giveWay notes a packet that goes straight to the buffer. Where those take more than the floor
// leaves them, the pacer's go in beside them.
func (l *Link) giveWay(size uint32) {
	const burst = 4 // full frames that pass before that
	p := l.pacer
	if p.sharing.others += float64(size); p.len() == 0 {
		return
	}
	slack := float64(burst * l.options.FullFrame)
	p.owed = min(p.owed+float64(size)*p.Floor/(1-p.Floor), 2*slack)
	for p.owed > slack && p.len() > 0 && l.buffer.Fits(*p.waiting.At(0)) {
		l.release(l.clock)
	}
}

func (l *Link) steer(at time.Duration) {
	share := l.pacer.sharing.update(&l.options, at, l.pacer.bytes)
	for _, s := range l.pacer.Senders {
		s.SetShare(share)
	}
}

// takeOverPacer moves the packets of another link's pacer into this one's, or else into the buffer.
func (l *Link) takeOverPacer(old *pacer, adjust func(*Packet)) {
	if p := l.pacer; p != nil {
		p.notBefore, p.sharing.began, p.sharing.updated, p.sharing.possible = l.clock, l.clock, l.clock, l.options.BytesBy(l.clock)
		if old != nil {
			p.sharing.flows, p.sharing.unpaced = old.sharing.flows, old.sharing.unpaced
		}
	}
	for old.len() > 0 {
		p := old.waiting.Pop()
		if adjust(&p); l.pacer == nil {
			l.admit(p, l.clock, false)
			continue
		}
		l.pacer.waiting.Push(p)
		l.pacer.bytes += Bytes(p.Size)
	}
}
