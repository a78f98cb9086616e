package proxy

import (
	"time"

	"github.com/shaperd/shaperd/internal/frame"
)

// A handshake is the hosts' own. It crosses untouched, and steering only takes notes.
type handshake struct {
	offer frame.Offer
	// window is the client's.
	window int
	// hash tells the SYN from the next one between the same ends.
	hash     uint64
	answered bool
	// syns has when the latest SYN or SYN-ACK of each host came.
	syns [len(sides)]sighting
}

type sighting struct {
	at    time.Duration
	tsval uint32
	// repeated is set if there was an earlier one, and distinct if that had another timestamp.
	repeated, distinct bool
}

func (s *sighting) repeat(h *frame.Header, now time.Duration) {
	*s = sighting{at: now, tsval: h.TSval, repeated: true, distinct: h.Stamped && h.TSval != s.tsval}
}

// rtt returns the time until an answer, or 0 if that may be to an earlier one.
func (s *sighting) rtt(answer *frame.Header, now time.Duration) time.Duration {
	if s.repeated && (!s.distinct || answer.TSecr != s.tsval) {
		return 0
	}
	return max(now-s.at, time.Microsecond)
}

// noteSYN takes a SYN between ends that have the flow f, if any.
func (t *table) noteSYN(f *flow, e ends, a *arrival) {
	ours := f.holds(&a.packet)
	switch {
	case ours && f.split != nil:
		f.split.noteSYN(a) // the other host's answer will tell whether the old connection lives
	case ours && a.from == f.terms.client && a.header.Seq == f.hosts[a.from].isn:
		t.noteRepeatedSYN(f, a)
	case ours && f.handshake != nil && a.from != f.terms.client:
		t.giveUp(f, irregular) // both ends opened at once
	case ours:
		t.forget(f)
		t.open(e, a)
	case f != nil:
		t.bypass(a, otherVLAN)
	default:
		t.open(e, a)
	}
}

// open starts to follow the connection of a SYN, unless it cannot be split.
func (t *table) open(e ends, a *arrival) {
	o := t.proxy.options.Load()
	why := unsafeToSplit(&a.packet, a.segment, e)
	switch {
	case o.controllerFor(&a.packet) == nil:
		why = byRule
	case why != none:
	case t.proxy.draining.Load():
		why = stopping
	case t.opening.Len() >= o.MaxHandshakes:
		why = handshakeLimit
	}
	if why != none {
		t.bypass(a, why)
		return
	}
	h := &a.header
	f := &flow{ends: e, vlans: frame.VLANs(a.packet.Ethernet), terms: terms{client: a.from, dscp: a.packet.DSCP()}}
	f.hosts[a.from] = host{template: frame.TemplateOf(&a.packet), isn: h.Seq, next: h.End(), tsval: h.TSval}
	f.handshake = &handshake{offer: frame.OfferOf(a.segment), window: int(h.Window), hash: synHash(&a.packet, h.Seq)}
	f.handshake.syns[a.from] = sighting{at: t.now(), tsval: h.TSval}
	t.add(f, a.packet.FlowHash())
}

func (t *table) noteRepeatedSYN(f *flow, a *arrival) {
	switch {
	case f.handshake == nil || !a.packet.Intact():
	case frame.OfferOf(a.segment) != f.handshake.offer:
		t.giveUp(f, irregular) // there is no telling which one the server answers
	default:
		f.handshake.syns[a.from].repeat(&a.header, t.now())
		f.hosts[a.from].tsval = a.header.TSval
		t.move(f, &t.opening)
	}
}

// noteHandshake takes any other intact segment of a connection that is opening. It reports whether that
// is now open, and the segment to be handled as any later one.
func (t *table) noteHandshake(f *flow, a *arrival) (open bool) {
	h, client := &a.header, &f.hosts[f.terms.client]
	fromClient, acknowledges := a.from == f.terms.client, h.Flags.Has(frame.ACK)
	answers := !fromClient && acknowledges && within(h.Ack, client.isn+1, client.next)
	follows := fromClient && within(h.Seq, client.isn+1, client.next)
	switch {
	case h.Flags.Has(frame.RST):
		if answers {
			t.giveUp(f, refused)
		} else if follows { // the client has changed its mind
			t.forget(f)
		}
	case h.Flags.Has(frame.SYN):
		if answers {
			t.noteSYNACK(f, a)
		}
	case !f.handshake.answered:
		if follows && acknowledges {
			t.giveUp(f, oneWay)
		}
	case !acknowledges || !f.believes(a.from, h):
	case fromClient:
		client.trip.least = f.handshake.syns[a.from.other()].rtt(h, t.now())
		f.handshake = nil
		t.move(f, &t.following)
		return true
	default: // with TCP Fast Open a server need not wait
		f.follow(a.from, &a.packet, h, t.now())
		f.barred = f.barred || a.from == near && h.Flags.Has(frame.FIN)
	}
	return false
}

func (t *table) noteSYNACK(f *flow, a *arrival) {
	const leastMSS = 256
	h, shake := &a.header, f.handshake
	client, server := &f.hosts[f.terms.client], &f.hosts[a.from]
	if shake.answered && h.Seq == server.isn {
		shake.syns[a.from].repeat(h, t.now())
		server.tsval = h.TSval
		t.move(f, &t.opening)
		return
	}
	offer, answer := shake.offer, frame.OfferOf(a.segment)
	f.terms.sack = offer.SACK && answer.SACK
	f.terms.stamps = offer.Timestamps && answer.Timestamps
	f.terms.mss = min(offer.SegmentSize(&a.packet), answer.SegmentSize(&a.packet))
	*server = host{template: frame.TemplateOf(&a.packet), isn: h.Seq, next: h.End(), tsval: h.TSval, tsecr: h.TSecr}
	server.trip.least = shake.syns[f.terms.client].rtt(h, t.now())
	client.scale = 0
	if offer.Scales && answer.Scales {
		client.scale, server.scale = offer.Scale, answer.Scale
	}
	server.openWindow(h.Ack, int(h.Window))
	client.openWindow(server.isn+1, shake.window)
	shake.answered = true
	shake.syns[a.from] = sighting{at: t.now(), tsval: h.TSval}
	t.move(f, &t.opening)

	ecn := h.Flags & (frame.ECE | frame.CWR | frame.AE)
	f.terms.ecn = ecn == frame.ECE
	switch {
	case ecn.Has(frame.CWR|frame.AE) || f.terms.ecn && !t.proxy.primes:
		t.giveUp(f, byECN)
	case f.terms.mss < leastMSS:
		t.giveUp(f, irregular)
	}
}
