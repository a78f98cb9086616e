package proxy

import (
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

// fromNearHost gives the data of a split flow to the near leg, and the rest to the far host.
func (t *table) fromNearHost(f *flow, a *arrival) tap.Place {
	s, h, receiver := f.split, &a.header, &f.hosts[far]
	news := f.follow(near, &a.packet, h, t.now())
	news = s.sacks[near].Set(h.SACK) || news
	s.nearHeard = t.now()
	f.barred = f.barred || h.Flags.Has(frame.FIN) // nothing will be left to split
	t.followAddresses(f)

	probes := a.segment.Probes(s.told)
	switch {
	case h.Unusual || a.packet.HasOptions():
		t.bar(f, oddity(a))
		return tap.Link
	case probes && s.isOwing(receiver):
		// The far host still lacks the byte that some keepalives make up.
		t.owe(f, nearHostACK)
		t.tellFarHost(f, news)
		return tap.Nowhere
	case probes || h.Data > 0 && after(h.Seq+uint32(h.Data), receiver.furthest):
		s.asked = true // a keepalive or a window probe, which is the far host's to answer
		return tap.Link
	case a.carries() && s.joined && s.isEmpty() && !after(h.End(), receiver.acked):
		// Our ACKs do not arrive. The far host's own will have the latest Ethernet addresses.
		s.asked = true
		return tap.Link
	case !a.carries():
		s.owed &^= farHostACK
		s.untold, s.stamps.shown = false, f.hosts[near].tsval
		if after(h.Seq, receiver.edge) { // a host that has taken its window back would drop it
			h.Seq = receiver.edge
			a.rewrite()
		}
		return tap.Link
	case !s.joined && before(h.Seq, s.start), s.leaving != nil && after(h.End(), s.taken):
		return tap.Link
	case s.isEmpty() && after(h.Seq, s.taken):
		// What is missing may have gone round us, in a hang. Then the near leg would wait for ever.
		t.handBack(f, overtaken)
		return tap.Link
	}
	if !after(h.End(), s.taken) && after(h.Seq, receiver.acked) && receiver.acked == s.ackable(receiver) {
		t.owe(f, farHostProbe) // it retransmits beyond a gap, which may have gone round us too
	}
	if s.isEmpty() && h.SACK == nil { // the far leg is about to send, and will carry it
		s.untold = s.untold || news
	} else {
		t.tellFarHost(f, news)
	}
	return t.take(f, a)
}

func (t *table) tellFarHost(f *flow, news bool) {
	if news {
		f.split.untold = true
		t.owe(f, farHostACK)
	}
}

// take gives a segment of the relayed stream to the near leg.
func (t *table) take(f *flow, a *arrival) tap.Place {
	s, h := f.split, &a.header
	if after(h.End(), s.taken) {
		if s.isEmpty() {
			s.waitingSince = t.now()
		}
		s.dataTemplate = f.hosts[near].template
		if c := frame.CodepointOf(&a.packet); h.Data > 0 && c != frame.CE {
			s.codepoint = c
		}
		// A host that has closed stays until its stream has arrived. And a lone byte that was lost in a crash
		// must not count as sent, or a keepalive with a made-up byte would fill the gap.
		s.finished = h.Flags.Has(frame.FIN)
		s.withheld = s.finished || h.Data == 1
		t.recount(s, func() { s.taken = h.End() })
		t.touch(f)
	}
	to := tap.Nowhere
	s.flowing = s.flowing || s.ready && t.outbox.Len() == 0
	switch {
	case s.flowing:
		to = s.forNearLeg(a)
	case s.ready: // it must not overtake those that were held
		t.sendCopy(s.forNearLeg(a), a.frame())
	default:
		s.hold(a.frame())
	}
	if s.leaving == nil && t.memory > t.proxy.memoryLimit() {
		f.barred = true // it would soon be over the limit again
		t.handBack(f, overMemory)
	}
	return to
}

// forNearLeg takes all about the far host's stream out of a segment.
func (s *split) forNearLeg(a *arrival) tap.Place {
	h := &a.header
	h.Ack, h.Window, h.TSecr, h.SACK = s.nonce, 1, 0, nil
	h.Flags &^= frame.ECE
	a.rewrite()
	return a.toLeg()
}

// fromNearLeg makes the leg's ACK one that the far host could have sent.
func (t *table) fromNearLeg(f *flow, a *arrival) tap.Place {
	s, h, receiver := f.split, &a.header, &f.hosts[far]
	ece := h.Flags.Has(frame.ECE)
	// Any other ACK that acknowledges nothing new must not look like a sign of loss.
	duplicate := h.SACK != nil || h.Ack == s.legAcked && h.Window == s.legWindow
	changed := ece != s.legECE
	s.legAcked, s.legWindow, s.legECE = latest(s.legAcked, h.Ack), h.Window, ece
	s.legEdge = h.Ack + uint32(h.Window)<<legScale
	if !s.joined {
		return tap.Nowhere
	}
	ack := s.ackable(receiver)
	if ack == s.told && !duplicate && !changed {
		t.openWindow(f)
		return tap.Nowhere
	}
	if ack != s.told { // a duplicate counts only if its window is the same
		s.advanceEdge(receiver, t.proxy.options.Load(), t.now())
	}
	theirs := f.ackFrom(far)
	h.Seq, h.TSval = theirs.Seq, theirs.TSval
	s.answer(h, ack, receiver)
	s.owed &^= nearHostACK
	a.rewrite()
	a.packet.SetMarks(receiver.template.Marks)
	a.start = receiver.template.Apply(a.buf, a.start)
	return tap.Port
}

// openWindow lets the near host send more if there is room, and tells it so if that doubles what it may send.
func (t *table) openWindow(f *flow) {
	s, receiver := f.split, &f.hosts[far]
	if !s.joined {
		return
	}
	s.advanceEdge(receiver, t.proxy.options.Load(), t.now())
	ack := s.ackable(receiver)
	edge := ack + uint32(s.window(ack, receiver))<<receiver.scale
	opened := !s.finished && after(edge, latest(s.shown, s.taken)) && 2*distance(s.taken, s.shown) < distance(s.taken, edge)
	if opened || after(receiver.acked, s.told) {
		t.owe(f, nearHostACK)
	}
}
