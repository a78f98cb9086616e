package proxy

import (
	"math"
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

// fromFarHost gives the acknowledgements of a split flow to the far leg, and the rest to the near host.
func (t *table) fromFarHost(f *flow, a *arrival) tap.Place {
	s, h, receiver := f.split, &a.header, &f.hosts[far]
	awaited := !s.isEmpty()
	news := f.follow(far, &a.packet, h, t.now())
	if after(receiver.acked, s.highest) {
		t.recount(s, func() { s.highest = receiver.acked })
		s.retransmission, s.waitingSince = nil, t.now()
		s.farReset = false
		t.touch(f)
	}
	if before(receiver.edge, s.taken) && !s.isReset() {
		s.waitingSince = t.now() // it has taken its window back, and is awaited for as long as it answers
	}
	if h.Unusual && !h.Flags.Has(frame.URG) {
		t.bar(f, irregular)
	}
	if f.split == nil || t.leaveIfDone(f) || !t.join(f) {
		return tap.Port
	}
	s.sacks[far].Set(h.SACK)
	pure := !a.carries() && !before(h.Seq, f.hosts[near].acked) // not a keepalive or a window probe
	forLeg := news || h.SACK != nil || pure && awaited
	if forLeg && pure && !s.asked && !h.Flags.Has(frame.CWR|frame.URG) && !a.packet.HasOptions() {
		t.openWindow(f)
		s.forFarLeg(h, receiver, t.now())
		s.owed &^= farLegACK
		a.rewrite()
		return a.toLeg()
	}
	if forLeg {
		t.owe(f, farLegACK)
	}
	s.asked = false
	s.advanceEdge(receiver, t.proxy.options.Load(), t.now())
	s.answer(h, latest(s.told, receiver.acked), receiver)
	h.SACK = nil
	a.rewrite()
	return tap.Port
}

// forFarLeg takes all about the far host's own stream out of its ACK.
func (s *split) forFarLeg(h *frame.Header, receiver *host, now time.Duration) {
	// A host that rounds its window down still takes what it has offered (RFC 7323, section 2.4).
	short := distance(h.Ack+uint32(h.Window)<<receiver.scale, s.taken)
	if short > 0 && short < 1<<receiver.scale && h.Window < math.MaxUint16 {
		h.Window++
	}
	// The leg would ignore an ACK of what it has not sent, and which has gone round it.
	h.Seq, h.Ack, h.TSecr = s.nonce, earliest(h.Ack, s.sent), s.stamps.legValue(h.TSecr, receiver.trip.least, now)
}

// fromFarLeg makes the leg's segment one that the near host could have sent.
func (t *table) fromFarLeg(f *flow, a *arrival) tap.Place {
	s, h := f.split, &a.header
	carries, now := a.carries(), t.now()
	if !carries && !before(h.Seq, s.highest) {
		return tap.Nowhere // of its pure ACKs, only a window probe has a meaning
	}
	repeats := carries && before(h.Seq, s.sent)
	if repeats && h.Seq == s.highest {
		t.askForAddresses(f, a)
	}
	f.hosts[far].trip.sent(h, s.sent, now)
	if after(h.End(), s.sent) {
		s.intake.note(distance(s.sent, h.End()), h.End() == s.taken, now)
		s.sent = h.End()
		t.openWindow(f)
	}

	theirs := f.ackFrom(near)
	if f.terms.stamps {
		s.stamps.note(theirs.TSval, h.TSval, repeats, now)
	}
	h.Ack, h.Window, h.TSval, h.TSecr = theirs.Ack, theirs.Window, theirs.TSval, f.hosts[far].tsval
	h.Flags = h.Flags.With(frame.ECE, theirs.Flags.Has(frame.ECE))
	if s.untold { // the far host times its own data by this echo
		h.TSecr, s.untold = theirs.TSecr, false
	}
	a.rewrite()
	a.packet.SetMarks(s.dataTemplate.Marks)
	if a.packet.Capable() {
		frame.SetCodepoint(&a.packet, s.codepoint)
	}
	if !f.terms.stamps {
		a.start += frame.RemoveOptions(a.frame(), &a.packet)
	}
	a.start = s.dataTemplate.Apply(a.buf, a.start)
	if s.paced && carries {
		return tap.Pacer
	}
	return tap.Link
}

// askForAddresses has a silent near host send an ACK when the far leg has to retransmit. The next hop may
// have a new Ethernet address, which that host would learn, and we learn only from its frames.
func (t *table) askForAddresses(f *flow, retransmission *arrival) {
	const silence = 150 * time.Millisecond // less than any RTO
	if s := f.split; s.joined && t.now()-s.nearHeard >= silence {
		s.retransmission = slices.Concat(make([]byte, frame.MaxHeaderLen), retransmission.frame())
		t.owe(f, nearHostProbe)
	}
}

// followAddresses gives the far leg's data the near host's latest Ethernet addresses, and
// sends again a retransmission that had others.
func (t *table) followAddresses(f *flow) {
	s, macs := f.split, f.hosts[near].template.MACs()
	if *s.dataTemplate.MACs() == *macs {
		return
	}
	*s.dataTemplate.MACs() = *macs
	if s.retransmission != nil {
		a := arrival{from: far, buf: s.retransmission, start: frame.MaxHeaderLen}
		s.retransmission = nil
		t.send(t.fromLeg(&a), a.frame())
	}
}
