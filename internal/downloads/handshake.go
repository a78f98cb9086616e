package downloads

import (
	"math"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
)

// openingSegments is the window of a handshake. Linux sends segments of at most half the greatest window that it has seen.
const openingSegments = 2

// mayPace reports whether the SYN or SYN-ACK at hand opens a connection whose ACKs can be changed and made up.
func (g *Governor) mayPace() bool {
	s, flags := g.segment, g.header.Flags
	accurateECN := flags.Has(frame.ACK) && flags.Has(frame.AE|frame.CWR) // its counters are in every ACK
	return !g.packet.HasOptions() && !s.HasOption(frame.OptionMD5) && !s.HasOption(frame.OptionAO) && !s.HasOption(frame.OptionMPTCP) && !accurateECN
}

// onHostSYN takes the host's SYN or SYN-ACK, and makes its window small.
func (g *Governor) onHostSYN(f *flow, k key, now time.Duration) {
	const leastSize = 256
	h, offer := &g.header, frame.OfferOf(g.segment)
	if f != nil && f.host.seq == h.End() { // a repeat
		if f.state != unanswered {
			h.Window = uint16(min(int64(h.Window), max(f.edge-f.told, 0)))
			h.Write(g.segment)
		}
		return
	}
	if f != nil {
		g.forget(f) // the host has lost the old connection, or it would not use its ends again
	}
	size := int64(offer.SegmentSize(&g.packet))
	if offer.Timestamps {
		size -= frame.StampsLen
	}
	if !g.mayPace() || !g.options.paces(&g.packet) || size < leastSize {
		return
	}
	for old := g.table.overdue(now); old != nil; old = g.table.overdue(now) {
		g.forget(old)
	}
	f = &flow{key: k, fullSize: size, size: size, headers: ackFrame, lastData: now}
	f.host = host{scale: offer.Scale, synWindow: h.Window, seq: h.End(), stamped: offer.Timestamps, tsval: h.TSval, tsecr: h.TSecr}
	f.host.follow(&g.packet, h)
	f.lanHost, f.ranks[byTurn] = g.waiting.host(0), math.MinInt64/2
	g.table.add(f, now)

	answers := h.Flags.Has(frame.ACK)
	stepwise := answers && g.affordsOpening(now)
	window := g.initial(f) // for a sender that may begin before any ACK of ours, as with Fast Open
	if stepwise || !answers && h.Data == 0 {
		window = openingSegments * int64(offer.SegmentSize(&g.packet))
	}
	h.Window = uint16(min(int64(h.Window), window))
	h.Write(g.segment)
	f.edge = int64(h.Window)
	if answers {
		f.begin(h.Ack, f.host.synWindow, h.Window)
		g.establish(f, stepwise, now)
		g.schedule(f, now)
	}
}

// onSenderSYN takes the sender's SYN or SYN-ACK. The host's own answer tells all about a SYN.
func (g *Governor) onSenderSYN(f *flow, now time.Duration) {
	h, offer := &g.header, frame.OfferOf(g.segment)
	if f.state != unanswered || !h.Flags.Has(frame.ACK) || !g.packet.Intact() {
		return
	}
	if !g.mayPace() {
		g.forget(f)
		return
	}
	if !offer.Scales {
		f.host.scale = 0
	}
	if f.host.stamped && !offer.Timestamps {
		f.host.stamped = false
		f.fullSize += frame.StampsLen
	}
	f.state, f.size = answered, f.fullSize
	f.begin(h.Seq+1, f.host.synWindow, uint16(f.edge))
	f.next += int64(h.Data)
	g.hear(f, now)
}

// affordsOpening reports whether a new connection's initial window can be granted step by step. That
// spares a tiny buffer the burst, but takes ACKs, and time of the link that a short reply leaves unused.
func (g *Governor) affordsOpening(now time.Duration) bool {
	if g.openings.left(now) < 1 || g.acks.left(now) < 0 {
		return false
	}
	g.openings.draw(1)
	return true
}

// establish is for a flow whose sender is about to learn that it may begin.
func (g *Governor) establish(f *flow, stepwise bool, now time.Duration) {
	if !stepwise {
		f.rest(g.initial(f), now)
		return
	}
	f.wake(g.initial(f))
	f.lastData = now
	if g.header.Flags&frame.SYN == 0 { // this window is scaled
		f.edge = f.host.roundUp(f.edge)
	}
	g.book(f, max(f.edge-f.next, 0), 0, now)
	g.spaceOpening(f, now)
}

// spaceOpening has the link's buffer drain before each step of the initial window, for those are larger than other grants.
func (g *Governor) spaceOpening(f *flow, now time.Duration) {
	f.ranks[byPace] = int64(now + g.budget.rate.TimeFor(g.cost(f, g.quantum(f, now))))
}

// hear notes that the sender's segments come past us. The first ends a round trip.
func (g *Governor) hear(f *flow, now time.Duration) {
	if f.stopwatch.least == 0 {
		f.stopwatch.add(now-f.place.Since, now)
	}
	f.unseen = 0
	g.table.touch(f, now)
}
