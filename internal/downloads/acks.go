package downloads

import (
	"time"

	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/frame"
)

// Out sees a frame that is about to go up the link, and may rewrite it. It returns false for
// an ACK that is not to be sent, since one from [Governor.Emit] will say the same.
func (g *Governor) Out(raw []byte, now time.Duration) (send bool) {
	if g.granted = (autorate.Grant{}); !g.options.Mode.IsPaced() || !g.parse(raw) {
		return true
	}
	k, h := keyOf(&g.packet, true), &g.header
	f := g.table.flows[k]
	switch {
	case f == nil && !h.Flags.Has(frame.SYN), !g.packet.Intact():
	case h.Flags.Has(frame.SYN):
		g.onHostSYN(f, k, now)
	case h.Flags.Has(frame.RST), f.state == unanswered, g.packet.HasOptions(), h.Unusual && !h.Flags.Has(frame.URG):
		g.forget(f)
	case h.Flags.Has(frame.ACK):
		return g.fromHost(f, now)
	}
	return true
}

// mostUnseen is how many ACKs running may be of data that has gone round us, before the flow is given up.
const mostUnseen = 8

func (g *Governor) fromHost(f *flow, now time.Duration) (send bool) {
	h := &g.header
	ack := f.unwrap(h.Ack)
	isPure := h.Data == 0 && h.Flags&^frame.ECE == frame.ACK && int32(h.Seq-f.host.seq) >= 0
	f.host.follow(&g.packet, h)
	if ack < f.host.acked { // it has been overtaken
		h.Window = min(h.Window, f.windowFrom(ack))
		h.Write(g.segment)
		return true
	}
	isUnseen := ack > f.next // as after a hang, in which the kernel has forwarded
	if isUnseen {
		f.unseen++
		if f.unseen > mostUnseen || f.stopwatch.least == 0 {
			g.forget(f)
			return true
		}
		f.window.ramping = false
	}
	f.lanWatch.stop(ack, now)
	held := f.told < f.host.acked
	mayWait := f.onACK(h, ack, isPure) && isPure && !isUnseen && !f.probed && f.state != answered
	f.probed = false
	edge := f.edge
	g.settle(f, now)
	switch {
	case mayWait && f.state == active && (f.wantsGrant() || g.promised.has(f)):
		g.merge(f, now)
		return false
	case mayWait && ack == f.told && h.SACK == nil && f.edge == edge && edge-ack >= f.size: // the window that it updates is not the one that we show
		g.stats.MergedACKs++
		return false
	}
	shown := f.ackable()
	switch {
	case f.isExpected() && f.reply.askedAt == now:
		shown = min(f.told+1, ack)
	case f.isExpected(): // a new ACK would put off the true one
		shown = f.told
	case !mayWait:
		shown = ack
	}
	if owed := f.front - f.toldFront - f.promisedBytes; f.state == active && !f.window.binds && owed >= f.size {
		g.book(f, f.released(0, min(owed, f.window.limit), &g.budget, now), 0, now)
	}
	g.tell(f, shown, now)
	h.Write(g.segment)
	g.schedule(f, now)
	if held && h.SACK == nil && f.duplicates == 1 { // the sender cannot count this one as a duplicate
		g.holding.put(f, int64(now))
	}
	return true
}

// onACK takes the host's acknowledgement and window. It reports whether a later ACK can say all that this one does.
func (f *flow) onACK(h *frame.Header, ack int64, isPure bool) (mayWait bool) {
	edge := ack + int64(h.Window)<<f.host.scale
	isRepeat := ack == f.host.acked && edge == f.host.edge && h.SACK == nil
	// Told in parts, what has waited behind a gap would seem to have taken that long, or to have been discarded after its SACK.
	mends := ack > f.host.acked && (f.host.acked < f.mendedEnd || f.duplicates > 0 || h.SACK != nil)
	switch {
	case ack > f.host.acked:
		f.duplicates = 0
	case (isRepeat || h.SACK != nil) && isPure && ack < f.next && h.Window != 0:
		f.duplicates++
	}
	f.next = max(f.next, ack)
	front := max(f.front, ack)
	if h.SACK != nil || f.duplicates > 0 {
		front = f.next
	}
	f.window.onDelivered(front-f.front, f.doublingEnd-f.front)
	if f.front <= f.doublingEnd && front > f.doublingEnd && f.window.ramping { // from here on the window is to bind
		f.window.limit = max(f.window.limit-f.size-2*f.grain(), f.window.limit/2)
	}
	f.front = front

	news := f.host.followSACK(h) || h.Flags.Has(frame.ECE) != f.host.ece
	f.host.acked, f.host.edge, f.host.ece, f.host.tsecr = ack, edge, h.Flags.Has(frame.ECE), h.TSecr
	f.edge = min(max(f.edge, ack), edge)
	return !isRepeat && !news && !mends && (f.duplicates == 0 || f.duplicates > duplicateThreshold)
}

// settle gives a flow the state that the host's segment at hand calls for.
func (g *Governor) settle(f *flow, now time.Duration) {
	initial, asks := g.initial(f), g.header.Data > 0
	isSilent := f.host.acked == f.next && now-f.lastData > 2*f.stopwatch.least+longestHold
	wasActive := f.state == active
	needsTrueACK := g.header.SACK != nil || g.header.Flags.Has(frame.FIN)
	switch {
	case f.state == answered:
		g.establish(f, g.affordsOpening(now), now)
	case f.isExpected() && needsTrueACK:
		f.rest(initial, now)
		return
	case f.isExpected(): // more of the request
	case f.state == resting && (f.told < f.host.acked || f.edge-f.told < initial-f.host.unit()):
		f.edge = f.host.acked + initial
	case f.state == resting:
	case f.isDrained() && (asks || f.window.limit <= 2*initial && !f.repliesAtLength(initial)), isSilent && asks:
		f.rest(initial, now)
	}
	if asks && !needsTrueACK && f.host.acked == f.next && (f.state == resting || f.meter.total == 0) {
		g.ask(f, wasActive, now)
	}
}

// merge keeps back the host's ACK, for the flow's next grant to carry.
func (g *Governor) merge(f *flow, now time.Duration) {
	const mostMerged = 16
	g.stats.MergedACKs++
	g.merged = min(g.merged+1, mostMerged)
	g.acks.draw(-1)
	if !g.holding.has(f) {
		g.holding.put(f, int64(now+longestHold))
	}
	g.schedule(f, now)
}
