package downloads

import (
	"math"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
)

// ackable returns how much may be acknowledged. While a sender may only have paused for a moment, some is kept back.
func (f *flow) ackable() int64 {
	switch {
	case f.isExpected():
		return max(f.host.acked-1, f.told)
	case f.state == active && f.isDrained():
		return max(f.host.acked-keptBack, f.told)
	}
	return f.host.acked
}

// wanted returns how far the edge may move, budget permitting.
func (f *flow) wanted() int64 { return min(f.front+f.window.limit, f.host.edge) - f.edge }

// demand returns how much the sender would send if it were told all. One that does not wait for its window answers the ACKs.
func (f *flow) demand() (bytes int64) {
	untold := f.front - f.toldFront
	if f.wanted() >= f.grain() {
		bytes = f.wanted()
	}
	if !f.window.binds || untold >= f.size+f.grain() {
		bytes = max(bytes, min(untold, f.host.edge-f.next))
	}
	return bytes
}

func (f *flow) isCautious() bool { return f.told < min(f.cautionEnd, f.ackable()) }

// duplicateThreshold is the number of duplicate ACKs that a sender takes for a loss.
const duplicateThreshold = 3

func (f *flow) wantsGrant() bool {
	switch {
	case f.state != active:
	case f.duplicates > 0 && f.duplicates < duplicateThreshold && len(f.host.sack.Get()) == 0: // without SACK they count only if they have one window
	case f.updates >= duplicateThreshold-1 && f.front == f.host.acked && f.told >= f.ackable(): // FreeBSD counts them whatever their window
	case f.isExpected():
		return f.edge+f.promisedBytes < f.reply.expectedEnd && f.demand()-f.promisedBytes >= f.size
	case f.window.ramping && f.isDrained() && f.edge-f.next >= f.size: // a short reply has probably ended
	default:
		return f.demand()-f.promisedBytes >= f.size || f.isCautious()
	}
	return false
}

// keepsPlace reports whether a flow takes its turns though it has no use for a grant. A sender that has
// paused comes back with the credit that it had, and its share must not have gone to others.
func (f *flow) keepsPlace(now time.Duration) bool {
	return f.state == active && now < f.window.pauseEnd
}

// spareACK returns the ACK for a grant. It keeps a byte back for each grant that is to follow, so that none looks like a duplicate.
func (f *flow) spareACK(quantum int64) int64 {
	ack := f.ackable()
	if !f.window.binds || f.front > f.host.acked {
		return ack
	}
	following := min(max(f.wanted()-1, 0)/quantum, f.size-1)
	return max(ack-following, min(f.told+1, ack))
}

// advance moves the edge by about so many bytes, and returns the ACK to show with it.
//
// A window is in units of its scale, and Linux cuts a short segment to fill one. That
// takes a packet of its cwnd, and of the link's buffer. So the edge is to fall between two segments.
func (f *flow) advance(quantum int64) (ack int64) {
	unit, before := f.host.unit(), f.edge
	ack = f.spareACK(quantum)
	if f.told < f.cautionEnd { // so slow a sender sends two segments at a time, and cuts none if those fit
		f.cautiousEdge = min(f.cautiousEdge+quantum, f.front+f.window.limit)
		f.edge = max(f.host.roundUp(f.cautiousEdge), before)
		return min(ack, f.told+quantum/2)
	}
	step := quantum
	if f.window.binds { // ACKs that were held catch up
		step += f.grain()
	}
	if f.front == f.host.acked && f.front-f.toldFront >= step+f.size {
		ack = min(max(f.toldFront+step, f.told+1), ack)
	}
	most := min(f.front-(f.host.acked-ack)+f.window.limit, f.host.edge)
	if most < before+quantum+f.size { // the sender will not fill the window
		f.edge = max(most, before)
		return ack
	}
	f.edge += quantum
	if aligned := f.edge - (f.edge-ack+unit-1)/unit*unit; aligned > f.told && ack-aligned < f.grain() && f.window.binds {
		return aligned
	}
	f.edge -= (f.edge - ack) % unit
	if f.edge-before < f.size && f.edge+unit <= most {
		f.edge += unit
	}
	for edge := f.edge + unit; edge-before <= quantum+f.size; edge += unit {
		if f.shortfall(f.edge-before) > f.size/4 && f.shortfall(edge-before) < f.shortfall(f.edge-before) {
			f.edge = edge
		}
	}
	return ack
}

// released returns what a sender may send for an ACK that moves its edge and its front by so much. One that does
// not wait for its window answers either. After a loss each in turn catches up with the other, which has been counted.
func (f *flow) released(edge, front int64, link *budget, now time.Duration) int64 {
	before := max(f.lead, 0)
	if f.window.binds {
		front = edge - min(before, edge)
	}
	f.lead += front - edge
	bytes := edge + max(f.lead, 0) - before
	// A wrong guess lets so much go at twice the link's rate. The step of a coarse scale is a burst already.
	most := max(10*f.size-2*f.grain(), 0)
	if pipe := int64(link.rate.In(f.rtt())); !f.window.hasLostLately(now) {
		most = 0
	} else if f.window.limit < pipe { // each has its part, for a crowd's would add up
		most = most * f.window.limit / pipe
	}
	f.lead = min(max(f.lead, -most), most/2)
	return bytes
}

// shortfall returns what the last segment of so many bytes lacks.
func (f *flow) shortfall(bytes int64) int64 { return (f.size - bytes%f.size) % f.size }

// pace spreads a flow's grants over its round trip, once its slow start is over. Otherwise its
// packets stay in trains, and two of those that arrive together outlast the calendar's patience.
func (f *flow) pace(bytes int64, now time.Duration) {
	if !f.window.ramping {
		interval := int64(float64(f.rtt()) * float64(bytes) / float64(f.window.limit))
		f.ranks[byPace] = max(f.ranks[byPace], int64(now)-interval) + interval
	}
}

// mostOffers is a second of the most frequent grants.
const mostOffers = int(time.Second / leastStep)

// show writes an ACK and the window into a header, and notes that the sender has been told.
func (f *flow) show(h *frame.Header, ack int64, now time.Duration) {
	switch {
	case f.state == resting && (!f.isBulky || f.edge-ack < f.host.unit()):
		f.edge = f.host.roundUp(f.edge)
	case f.host.edge-f.edge < f.grain():
		f.edge = f.host.edge
	}
	h.Ack, h.Window = uint32(ack), f.windowFrom(ack)
	if ack > f.told {
		f.updates = 0
	}
	f.told, f.edge = ack, ack+int64(h.Window)<<f.host.scale
	if f.edge > f.furthest && f.state == active {
		f.stopwatch.start(f.furthest, now)
	}
	f.furthest, f.granted = max(f.furthest, f.edge), max(f.granted, f.edge)

	f.toldFront = f.front - (f.host.acked - ack)
	o := offer{at: now, front: f.toldFront, edge: f.edge, tsval: f.host.tsval, held: f.front - f.toldFront}
	offers := &f.window.offers
	if n := offers.Len(); f.state == active && (n == 0 || offers.At(n-1).front != o.front || offers.At(n-1).edge != o.edge) {
		if n == mostOffers {
			offers.Pop()
		}
		offers.Push(o)
	}
}

func (f *flow) windowFrom(ack int64) uint16 {
	return uint16(min(max(f.edge-ack, 0)>>f.host.scale, math.MaxUint16))
}
