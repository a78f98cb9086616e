package proxy

import (
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

type parcel struct {
	to    tap.Place
	frame []byte
}

// A debt is a set of frames that steering has to make for a split flow. Each is made when it is
// sent, so it has the latest numbers, and needs no memory until then.
type debt uint8

const (
	nearHostACK debt = 1 << iota
	nearHostProbe
	farHostACK
	farHostProbe
	farLegACK
)

// owe has Emit make a frame, unless one that passes meanwhile says the same.
func (t *table) owe(f *flow, d debt) {
	if f.split.owed == 0 {
		t.debtors.Push(f)
		t.wake()
	}
	f.split.owed |= d
}

// send has Emit return a frame.
func (t *table) send(to tap.Place, raw []byte) {
	if to != tap.Nowhere {
		t.outbox.Push(parcel{to, raw})
		t.wake()
	}
}

func (t *table) sendCopy(to tap.Place, raw []byte) { t.send(to, slices.Clone(raw)) }

// sendToLeg sends a copy of a host's frame, whose Ethernet header has the given length.
func (t *table) sendToLeg(at side, raw []byte, header int) {
	raw = slices.Clone(raw)
	t.send(at.leg(), raw[addressToLeg(raw, 0, header):])
}

// Emit implements [tap.Steerer]. It does what other goroutines and the time ask, until there is a frame to send.
func (t *table) Emit(buf []byte) (to tap.Place, length int) {
	for swept := false; ; {
		switch {
		case t.outbox.Len() > 0:
			p := t.outbox.Pop()
			return p.to, copy(buf, p.frame)
		case t.debtors.Len() > 0:
			if f := *t.debtors.At(0); f.split != nil && f.split.owed != 0 {
				return f.pay(buf, t.now())
			}
			t.debtors.Pop()
		case swept:
			return tap.Nowhere, 0
		default:
			if posted := t.nextPosted(); posted != nil {
				posted()
			} else {
				t.sweep()
				swept = true
			}
		}
	}
}

// pay makes one of the frames that a flow is owed.
func (f *flow) pay(buf []byte, now time.Duration) (to tap.Place, length int) {
	s, receiver := f.split, &f.hosts[far]
	d := s.owed & -s.owed
	s.owed &^= d
	switch d {
	case farHostACK:
		h := f.ackFrom(near)
		h.SACK, s.untold = s.sacks[near].Get(), false
		s.stamps.shown = h.TSval
		return tap.Link, f.build(buf, near, &h)
	case farHostProbe:
		h := f.ackFrom(near)
		h.Seq = receiver.acked - 1
		return tap.Link, f.build(buf, near, &h)
	case farLegACK:
		h := f.ackFrom(far)
		h.SACK = s.sacks[far].Get()
		s.forFarLeg(&h, receiver, now)
		return tap.FarLeg, buildForLeg(buf, f.ends, &h)
	}
	h := f.ackFrom(far)
	h.TSecr = f.hosts[near].tsval
	s.answer(&h, s.ackable(receiver), receiver)
	if d == nearHostProbe {
		h.Seq = f.hosts[near].acked - 1
	}
	return tap.Port, f.build(buf, far, &h)
}

// buildForLeg writes a frame from the far host for its leg, and returns its length.
func buildForLeg(buf []byte, e ends, h *frame.Header) int {
	ethernet := [frame.HeaderLen]byte{12: 0x86, 13: 0xdd}
	if e[far].Addr().Is4() {
		ethernet[12], ethernet[13] = 0x08, 0
	}
	addressToLeg(ethernet[:], 0, len(ethernet))
	return frame.Build(buf, &frame.Envelope{Ethernet: ethernet[:], Marks: frame.Marks{TTL: 64}, From: e[far], To: e[near]}, h)
}
