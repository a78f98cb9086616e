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
	pass := from.other().host()
	var p frame.Packet
	if !p.Parse(buf[start:]) {
		return pass, start
	}
	segment, isTCP := p.Segment()
	if !isTCP {
		if t.concernsLeg(from, &p) {
			return from.leg(), toLeg(buf, start, len(p.Ethernet))
		}
		return pass, start
	}
	source, destination := p.Ends()
	e := endsWith(from, source, destination)
	f := t.flows[e]
	to := pass
	switch {
	case f != nil && f.phase <= joined && !frame.SameVLAN(p.Ethernet, f.ethernet[from]):
		// The same addresses in another VLAN. One namespace cannot hold both.
		if segment.Opens() && segment.Sequence() != f.twin {
			f.twin = segment.Sequence()
			t.proxy.bypassed.Add(1)
		}
	case segment.Opens():
		to = t.steerSYN(f, from, e, buf[start:], &p, segment)
	case f == nil, f.phase == unsplit, f.phase == dialling && from == f.client:
	case f.phase == ended && !frame.SameVLAN(p.Ethernet, f.ethernet[from]):
	default:
		to = from.leg()
		if segment.Resets() && from == f.client && segment.Sequence() == f.sequence+1 {
			select {
			case f.abandoned <- struct{}{}:
			default:
			}
		}
	}
	if to == from.leg() {
		start = toLeg(buf, start, len(p.Ethernet))
	}
	return to, start
}

// steerSYN decides about a SYN between ends that have the flow f, if any.
func (t *table) steerSYN(f *flow, from side, e ends, syn []byte, p *frame.Packet, s frame.Segment) tap.Place {
	pass := from.other().host()
	repeated := f != nil && from == f.client && s.Sequence() == f.sequence
	switch {
	case f == nil, f.phase > joined && !repeated:
		if t.open(from, e, syn, p, s) {
			return tap.Nowhere
		}
		return pass
	case f.phase == unsplit:
		return pass
	case f.phase == ended:
		return tap.Nowhere
	case from != f.client:
		return from.leg() // both ends opened at once
	case f.phase == dialling:
		f.adopt(syn, p, s) // the client may have started afresh
		return tap.Nowhere
	}
	if !repeated {
		f.hold(syn)
	}
	// A live leg repeats its SYN-ACK, or finds out that the client has forgotten
	// it. Past an ended one the SYN would reach the listener, with no server dialled.
	if client := f.clientLeg.Load(); client != nil && client.ended.Load() {
		return tap.Nowhere
	}
	return from.leg()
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
	return f != nil && f.phase <= joined && frame.SameVLAN(p.Ethernet, f.ethernet[at])
}

// toLeg replaces an Ethernet header of the given length with an untagged one
// that the inner veth accepts, and returns the frame's new start.
func toLeg(buf []byte, start, header int) int {
	start += header - frame.HeaderLen
	copy(buf[start:], innerMAC[:])
	copy(buf[start+6:], outerMAC[:])
	return start
}

// fromLeg gives a leg's frame the Ethernet header that its host expects.
func (t *table) fromLeg(at side, buf []byte, start int) (tap.Place, int) {
	var p frame.Packet
	if !p.Parse(buf[start:]) {
		return tap.Nowhere, start
	}
	if _, isTCP := p.Segment(); !isTCP {
		return tap.Nowhere, start
	}
	source, destination := p.Ends()
	f := t.flows[endsWith(at, destination, source)]
	if f == nil || f.phase == unsplit {
		return tap.Nowhere, start
	}
	start += len(p.Ethernet) - len(f.ethernet[at])
	copy(buf[start:], f.ethernet[at])
	return at.host(), start
}
