package proxy

import (
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

// An arrival is the frame that is being steered: buf[start:].
type arrival struct {
	// from is the side of the host or the leg that sent it.
	from    side
	buf     []byte
	start   int
	packet  frame.Packet
	segment frame.Segment
	header  frame.Header
}

func (a *arrival) frame() []byte { return a.buf[a.start:] }

// carries reports whether the segment takes up sequence numbers.
func (a *arrival) carries() bool { return a.header.End() != a.header.Seq }

// rewrite puts the header, as it is now, into the frame.
func (a *arrival) rewrite() { a.header.Write(a.segment) }

// onwards is where a host's frame goes on a cable.
func (a *arrival) onwards() tap.Place { return a.from.other().host() }

// toLeg readies a host's frame for the leg that faces that host.
func (a *arrival) toLeg() tap.Place {
	a.start = addressToLeg(a.buf, a.start, len(a.packet.Ethernet))
	return a.from.leg()
}

// addressToLeg replaces an Ethernet header of the given length with an untagged one
// that the inner veth accepts, and returns the frame's new start.
func addressToLeg(buf []byte, start, header int) int {
	start += header - frame.HeaderLen
	copy(buf[start:], innerMAC[:])
	copy(buf[start+len(innerMAC):], outerMAC[:])
	return start
}

// Steer implements [tap.Steerer].
func (t *table) Steer(from tap.Place, buf []byte, start int) (to tap.Place, newStart int) {
	a := &t.arrival
	a.from, a.buf, a.start = far, buf, start
	if from == tap.Port || from == tap.NearLeg {
		a.from = near
	}
	if from == a.from.host() {
		to = t.fromHost(a)
	} else {
		to = t.fromLeg(a)
	}
	return to, a.start
}

// fromHost passes everything but the segments of split flows.
func (t *table) fromHost(a *arrival) tap.Place {
	p := &a.packet
	if !p.Parse(a.frame()) {
		t.countTunnel(frame.SessionHash(a.frame()))
		return a.onwards()
	}
	var isTCP bool
	var quoted frame.Packet
	switch a.segment, isTCP = p.Segment(); {
	case isTCP:
		return t.steerSegment(a)
	case p.Protocol == frame.TCP && p.Fragment:
		t.noteFragment(a)
	case p.Quotes(&quoted) && quoted.Protocol == frame.TCP:
		t.noteICMPError(a, &quoted)
	default:
		t.countTunnel(p.TunnelHash())
	}
	return a.onwards()
}

func (t *table) steerSegment(a *arrival) tap.Place {
	source, destination := a.packet.Ends()
	e := endsWith(a.from, source, destination)
	f, h := t.flows[e], &a.header
	if a.segment.Opens() {
		h.Read(a.segment)
		t.noteSYN(f, e, a)
		return a.onwards()
	}
	if !f.holds(&a.packet) {
		t.countStranger(&a.packet, a.segment)
		return a.onwards()
	}
	h.Read(a.segment)
	switch {
	case !a.packet.Intact(): // the other host will drop it
	case f.handshake != nil && !t.noteHandshake(f, a):
	case h.Flags.Has(frame.RST):
		return t.steerReset(f, a)
	case h.Flags.Has(frame.SYN):
		if f.split != nil && f.split.isReopenedBy(a, &f.hosts[a.from]) {
			t.end(f)
		}
	case !h.Flags.Has(frame.ACK):
	case !f.believes(a.from, h):
		if f.stray(a.from, h) {
			t.loseTrack(f)
		}
	case f.split == nil:
		return t.steerUnsplit(f, a)
	case a.from == near:
		return t.fromNearHost(f, a)
	default:
		return t.fromFarHost(f, a)
	}
	return a.onwards()
}

// noteFragment ends any split of a fragment's connection. Steering cannot follow what it cannot check.
func (t *table) noteFragment(a *arrival) {
	p := &a.packet
	_, first := p.FragmentHash()
	p.Fragment = false
	segment, whole := p.Segment()
	if !first || !whole {
		return
	}
	a.segment = segment
	source, destination := p.Ends()
	switch f := t.flows[endsWith(a.from, source, destination)]; {
	case segment.Opens():
		t.bypass(a, fragment)
	case !f.holds(p):
		t.countStranger(p, segment)
	case f.handshake != nil:
		t.giveUp(f, fragment)
	case f.hosts[a.from.other()].expects(segment.Sequence()):
		t.bar(f, fragment)
	}
}

// noteICMPError takes an error on its way to a host. The far leg gets a copy of one about its stream.
func (t *table) noteICMPError(a *arrival, quoted *frame.Packet) {
	source, destination := quoted.Ends()
	f := t.flows[endsWith(a.from, destination, source)]
	switch {
	case !f.holds(&a.packet):
	case f.handshake != nil:
		if !f.handshake.answered && frame.Segment(quoted.Transport).Sequence() == f.hosts[f.terms.client].isn {
			t.giveUp(f, unreachable)
		}
	case f.split != nil && a.from == far:
		t.sendToLeg(far, a.frame(), len(a.packet.Ethernet))
	}
}

// fromLeg drops whatever is not of a present split. A leg never resets a host.
func (t *table) fromLeg(a *arrival) tap.Place {
	var isTCP bool
	if !a.packet.Parse(a.frame()) {
		return tap.Nowhere
	}
	if a.segment, isTCP = a.packet.Segment(); !isTCP {
		return tap.Nowhere
	}
	source, destination := a.packet.Ends()
	f, h := t.flows[endsWith(a.from, destination, source)], &a.header
	h.Read(a.segment)
	switch {
	case f == nil || f.split == nil || h.Flags&(frame.SYN|frame.RST|frame.ACK) != frame.ACK:
	case a.from == near && h.Seq == f.split.nonce:
		return t.fromNearLeg(f, a)
	case a.from == far && h.Ack == f.split.nonce:
		return t.fromFarLeg(f, a)
	}
	return tap.Nowhere
}
