package downloads

import (
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

// After so long a pause, beyond its round trip, a sender is in slow start again.
const leastRTO = 200 * time.Millisecond

// In sees a frame that has come down the link, and reports whether it had been granted.
func (g *Governor) In(raw []byte, now time.Duration) (granted bool) {
	if !g.options.Mode.IsPaced() {
		return false
	}
	size := shaper.Bytes(g.options.Down.Overhead.Charge(uint32(len(raw))))
	g.budget.measure(size, now)
	if g.parse(raw) && g.fromSender(raw, now) {
		g.stats.PacedBytes += uint64(size)
		return true
	}
	g.stats.UnpacedBytes += uint64(size)
	if g.yieldsTo(raw, size, now) {
		g.budget.owe(size, now)
	} else {
		g.stats.ExcessBytes += uint64(size)
	}
	return false
}

// fromSender reports whether the segment at hand had been granted.
func (g *Governor) fromSender(raw []byte, now time.Duration) (granted bool) {
	f, h := g.table.flows[keyOf(&g.packet, false)], &g.header
	if f == nil {
		return false
	}
	if f.tenantAt <= g.changedAt || now-f.tenantAt >= time.Second {
		f.tenantAt = now
		g.setTenant(f, g.tenantOf(raw, now), now)
	}
	start := f.unwrap(h.Seq)
	end := start + int64(h.Data)
	switch {
	case h.Flags.Has(frame.SYN):
		g.onSenderSYN(f, now)
	case f.state == unanswered:
		if h.Flags.Has(frame.RST) && h.Ack == f.host.seq {
			g.forget(f)
		}
	case end < f.host.acked || start > f.host.edge: // a keepalive, a repeat or a stray
		f.probed, f.updates = true, 0 // a sender that probes has nothing in flight, and counts no duplicate
	case h.Flags.Has(frame.RST):
		if start == f.next {
			g.forget(f)
		}
	case h.Flags.Has(frame.FIN): // the host's answer will say all that we hold
		granted = f.state == active && h.Data > 0
		g.forget(f)
	case h.Data == 0 || f.state == answered:
		g.hear(f, now)
	default:
		g.hear(f, now)
		f.headers = int64(len(raw)) - int64(h.Data)
		return g.onData(f, start, end, now)
	}
	return granted
}

func (g *Governor) onData(f *flow, start, end int64, now time.Duration) (granted bool) {
	f.meter.add(end-start, end <= f.next, now)
	if end <= f.next { // a retransmission was booked when its hole showed
		f.mendedEnd = f.next
		return f.state == active && end > f.host.acked
	}
	if hole := min(start-f.next, f.window.limit); hole > 0 && f.state == active { // it will be sent again in about a round trip
		g.book(f, hole, 0, now)
		f.window.onLoss(f.rtt(), now)
		f.cautionEnd = 0
	}
	f.learnSize(end - start)
	if end > f.furthest+1 { // the sender has seen the host's own window, as in a hang
		f.stopwatch.running, f.furthest = false, f.host.edge
	}
	f.stopwatch.stop(end, now)
	if f.state == active && f.meter.total > end-start && now-f.lastData > 2*f.rtt()+leastRTO { // the host's window was closed, or the way was cut
		f.wake(g.initial(f))
	}
	f.lanWatch.start(start, now)
	f.reply.onData(f, now)
	f.paused = end-start < f.size && !f.endsAtOffer(end)
	f.next, f.lastData = end, now
	if f.state == resting && !g.wakes(f, now) {
		return false
	}
	granted = start < max(f.edge, f.granted)
	f.edge = max(f.edge, end)
	f.sample(&g.header, start, now, &g.budget)
	g.schedule(f, now)
	return granted
}

// wakes reports whether new data ends a flow's rest. A short reply does not.
func (g *Governor) wakes(f *flow, now time.Duration) bool {
	initial := g.initial(f)
	isLong := !f.paused || f.edge-f.next < initial/2
	wasInFlight := now-f.restedAt < f.stopwatch.least*9/10 && f.formerEdge > f.edge
	switch {
	case wasInFlight && (isLong || f.isBulky): // the sender had not finished after all
		f.state, f.edge = active, min(f.formerEdge, f.host.edge)
		g.holding.put(f, int64(now))
	case isLong:
		f.wake(initial)
		if !g.budget.hasSpare() {
			g.budget.owe(g.cost(f, max(f.edge-f.next, 0)), now)
		}
	}
	return f.state == active
}
