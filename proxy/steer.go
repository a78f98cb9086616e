package proxy

import (
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

// Steer implements [tap.Steerer].
func (t *table) Steer(from tap.Place, buf []byte, start int) (to tap.Place, newStart int) {
	switch from {
	case tap.Port:
		return t.fromHost(near, buf, start)
	case tap.Link:
		return t.fromHost(far, buf, start)
	case tap.NearLeg:
		return t.fromLeg(near, buf, start)
	default:
		return t.fromLeg(far, buf, start)
	}
}

// fromHost diverts the frames of split flows, and passes everything else.
func (t *table) fromHost(from side, buf []byte, start int) (tap.Place, int) {
	to, raw := from.other().host(), buf[start:]
	var p frame.Packet
	if !p.Parse(raw) {
		t.countTunnel(frame.SessionHash(raw))
		return to, start
	}
	switch segment, isTCP := p.Segment(); {
	case isTCP:
		to = t.steerSegment(from, raw, &p, segment)
	case p.Protocol == frame.TCP && p.Fragment:
		to = t.steerFragment(from, p)
	case t.concernsLeg(from, &p):
		to = from.leg()
	default:
		t.countTunnel(p.TunnelHash())
	}
	if to == from.leg() {
		start = toLeg(buf, start, len(p.Ethernet))
	}
	return to, start
}

func (t *table) steerSegment(from side, raw []byte, p *frame.Packet, s frame.Segment) tap.Place {
	source, destination := p.Ends()
	e := endsWith(from, source, destination)
	f := t.flows[e]
	switch {
	case s.Opens():
		return t.steerSYN(f, from, e, raw, p, s)
	case !f.holds(p):
		t.countStranger(p, s)
		return from.other().host()
	case f.phase == dialling && from == f.client:
		if s.Resets() && s.Sequence() == f.sequence+shift+1 {
			f.abandon(oneWay) // the server's answer to us has gone round us
		}
		return from.other().host()
	case f.phase == dialling && f.openElsewhere(s):
		f.abandon(older) // our leg would answer with a reset
		return from.other().host()
	case t.relayProbe(f, from, raw, s):
		return tap.Nowhere
	case s.Resets() && from == f.client && s.Sequence() == f.sequence+1:
		f.abandon(refused)
	case s.Synchronises():
		if acknowledged, _ := s.Acknowledges(); f.phase == dialling && acknowledged == f.sequence+shift+1 {
			f.hosts[from].next, f.mss = s.Sequence(), p.LimitMSS(f.mss)
		}
	}
	f.hosts[from].heard(p, s)
	t.releaseProbe(f, from.other())
	if !f.stirred.Load() {
		f.stirred.Store(true)
	}
	return from.leg()
}

// steerSYN decides about a SYN between ends that have the flow f, if any.
func (t *table) steerSYN(f *flow, from side, e ends, syn []byte, p *frame.Packet, s frame.Segment) tap.Place {
	ours := f.holds(p)
	repeated := ours && from == f.client && s.Sequence() == f.sequence
	switch {
	case !ours, f.phase == ended && !repeated:
		if t.open(from, e, syn, p, s) {
			return tap.Nowhere
		}
		return from.other().host()
	case f.phase == ended:
		return tap.Nowhere
	case from != f.client:
		return from.leg() // both ends opened at once
	case f.phase == dialling:
		if !repeated { // the client has started afresh
			f.hold(syn, s)
			f.abandon(unanswered)
		}
		return tap.Nowhere
	}
	if !repeated {
		// If the client has closed, the flow will soon end. If it has forgotten the
		// connection, the leg's answer to this SYN brings out a reset.
		if f.hold(syn, s); f.hosts[from].finished {
			return tap.Nowhere
		}
	}
	p.LimitMSS(f.mss)
	return from.leg()
}

// steerFragment sends all parts of a TCP packet the way that its first one goes.
func (t *table) steerFragment(from side, p frame.Packet) tap.Place {
	hash, first := p.FragmentHash()
	p.Fragment = false
	if s, whole := p.Segment(); first && whole {
		source, destination := p.Ends()
		e := endsWith(from, source, destination)
		t.fragments.remove(hash)
		switch f := t.flows[e]; {
		case s.Opens():
			t.bypass(e, &p, s, fragment)
		case !f.holds(&p):
			t.countStranger(&p, s)
		case f.phase != dialling || from != f.client:
			t.fragments.add(hash)
		}
	}
	if t.fragments.has(hash) {
		return from.leg()
	}
	return from.other().host()
}

// concernsLeg reports whether p is an ICMP error about a packet that the side's
// leg has sent.
func (t *table) concernsLeg(at side, p *frame.Packet) bool {
	var quoted frame.Packet
	if !p.Quotes(&quoted) || quoted.Protocol != frame.TCP {
		return false
	}
	source, destination := quoted.Ends()
	f := t.flows[endsWith(at, destination, source)]
	return f.holds(p) && f.phase <= joined
}

// toLeg replaces an Ethernet header of the given length with an untagged one
// that the inner veth accepts, and returns the frame's new start.
func toLeg(buf []byte, start, header int) int {
	start += header - frame.HeaderLen
	copy(buf[start:], innerMAC[:])
	copy(buf[start+6:], outerMAC[:])
	return start
}

// fromLeg makes a leg's frame look like those of the host that it stands in for.
func (t *table) fromLeg(at side, buf []byte, start int) (tap.Place, int) {
	var p frame.Packet
	if !p.Parse(buf[start:]) {
		return tap.Nowhere, start
	}
	s, isTCP := p.Segment()
	if !isTCP {
		return tap.Nowhere, start
	}
	source, destination := p.Ends()
	f := t.flows[endsWith(at, destination, source)]
	if f == nil {
		return tap.Nowhere, start
	}
	if acknowledged, _ := s.Acknowledges(); at == f.client && s.Synchronises() && (f.phase != joined || acknowledged != f.sequence+1) {
		return tap.Nowhere, start // the listener has met a SYN for which no server is dialled
	}
	f.hosts[at].told.add(s)
	l := &f.hosts[at.other()].looks[bare]
	if s.HasData() {
		l = &f.hosts[at.other()].looks[laden]
	}
	if p.SetMarks(l.marks); s.Synchronises() {
		p.LimitMSS(f.mss)
	}
	start += len(p.Ethernet) - int(l.length)
	copy(buf[start:], l.ethernet[:l.length])
	if at == far && f.paced && (s.HasData() || s.Finishes() || s.Resets()) { // a bare ACK need not wait
		return tap.Pacer, start
	}
	return at.host(), start
}
