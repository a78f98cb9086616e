package downloads

import (
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/queues"
)

type state uint8

const (
	// unanswered: the host has sent its SYN.
	unanswered state = iota
	// answered: the host has been sent a SYN-ACK.
	answered
	// resting: the sender has nothing to send. It has the initial window, for which nothing is booked.
	resting
	// active: the window's edge moves by grants.
	active
)

// A flow is the stream that a host on the lan receives from a sender beyond the wan port. Positions in
// it are sequence numbers that do not wrap.
type flow struct {
	key   key
	state state
	host  host
	// fullSize is the payload of a full segment by the handshake, and size that by the latest data. headers is the rest of a frame.
	fullSize, size, lastSize, headers int64

	// next is the position after all that has arrived. paused is set if the sender has run out of data there.
	next     int64
	paused   bool
	lastData time.Duration
	// front is the position up to which data has left the network, as far as the host's ACKs show.
	front int64
	// told and edge are the ACK and the window's end that the sender was last shown. furthest is the greatest edge so far.
	told, edge, furthest int64
	// granted is the greatest edge that has not been taken back. Each ACK may round the edge itself down.
	granted int64
	// toldFront is the front that the sender was last shown.
	toldFront int64
	// lead is how much further that has lately moved than the edge.
	lead int64
	// Up to doublingEnd the window grows as fast as cwnd, and up to cautionEnd ACKs go at half the pace of the grants.
	doublingEnd, cautionEnd int64
	// cautiousEdge is the edge meanwhile, before it is rounded up.
	cautiousEdge int64
	// wakingEdge is the edge that the sender had when its latest long reply began.
	wakingEdge int64
	// At restedAt the edge was taken back from formerEdge.
	formerEdge int64
	restedAt   time.Duration
	// isBulky is set if the window was large then, so that the sender would fill any that it is given.
	isBulky bool
	// mendedEnd is the end of what had arrived before the latest retransmission.
	mendedEnd int64
	// duplicates counts the host's duplicate ACKs, and unseen those of data that has not come past us.
	duplicates, unseen int
	// updates counts the grants that have had the same ACK as the one before them.
	updates int
	// probed is set from a keepalive or a window probe until the host's answer.
	probed bool

	// promises are grants that have been booked, and have yet to leave. promisedBytes is their sum.
	promises      fifo.Ring[promise]
	promisedBytes int64

	reply  reply
	window window
	// stopwatch times the way from a grant to its data, and lanWatch that from data to its ACK.
	stopwatch, lanWatch stopwatch
	meter               meter

	tenant  queues.Tenant
	lanHost *lanHost
	// tenantAt is when those were last looked up.
	tenantAt time.Duration

	standing
	// place is in a list of the table.
	place fifo.Place
}

type promise struct {
	at    time.Duration
	bytes int64
}

// rtt is the sender's least round trip.
func (f *flow) rtt() time.Duration { return f.stopwatch.least + f.lanWatch.least }

// unwrap returns the position of a sequence number.
func (f *flow) unwrap(n uint32) int64 { return f.host.acked + int64(int32(n-uint32(f.host.acked))) }

// grain is the least step in which the edge moves.
func (f *flow) grain() int64 { return max(f.size, f.host.unit()) }

// begin starts the stream at a position, with the window of the host's SYN or SYN-ACK.
func (f *flow) begin(first uint32, hostWindow, shown uint16) {
	start := int64(first)
	f.host.acked, f.host.edge = start, start+int64(hostWindow)
	f.next, f.front, f.told, f.toldFront = start, start, start, start
	f.edge = start + int64(shown)
	f.furthest = f.edge
}

// learnSize finds the size of full segments, which a narrow path can make less than the handshake's.
func (f *flow) learnSize(size int64) {
	const leastFull = 500
	if size > f.size || size == f.lastSize && size >= leastFull {
		f.size = size
	}
	f.lastSize = size
}

// endsAtOffer reports whether a segment may have been cut short by our window.
func (f *flow) endsAtOffer(end int64) bool {
	offers := &f.window.offers
	for i := 0; i < offers.Len() && offers.At(i).edge <= end; i++ {
		if offers.At(i).edge == end {
			return true
		}
	}
	return end == f.edge || end == f.wakingEdge
}

// sample tells the window what the sender had done before it sent a new segment. A timestamp's
// echo shows which offers it had seen. Without one, they are those of a round trip ago.
func (f *flow) sample(h *frame.Header, start int64, now time.Duration, link *budget) {
	offers, rtt := &f.window.offers, f.stopwatch.rtt(link.hasSpare())
	isFirstSuperseded := func() bool {
		switch {
		case offers.Len() == 0:
			return false
		case offers.At(0).edge <= start:
			return true
		case h.Stamped:
			return int32(h.TSecr-offers.At(0).tsval) > 0
		}
		return offers.Len() > 1 && now-offers.At(1).at >= rtt
	}
	if !isFirstSuperseded() {
		return
	}
	s := sample{sent: start, now: now, rtt: f.rtt(), frontNow: f.front, size: f.size, unit: f.host.unit(), unwanted: link.unwanted}
	pipeTime := s.rtt
	if link.varies(now) { // such a link sends in fits, so most round trips are well above the least
		pipeTime += min(f.stopwatch.usual-f.stopwatch.least, 2*s.rtt)
	}
	s.pipe = int64(link.rate.In(pipeTime)) * f.size / (f.size + f.headers)
	for isFirstSuperseded() {
		s.offer = offers.Pop()
	}
	if f.window.onSample(&s); f.edge > f.front+f.window.limit+2*f.grain() {
		f.takeBack(f.front + f.window.limit)
	}
	// Grants that a slow way up holds back would all arrive at once. Those that have left will be used before any word of less.
	if link.hasFallen(now) {
		f.window.limit = min(f.window.limit, 2*s.pipe+4*f.grain())
	}
}

// takeBack moves the edge to the left. A sender accepts that with a new ACK, and what it has sent
// meanwhile still fits the host's own window.
func (f *flow) takeBack(edge int64) {
	f.edge = max(edge, f.next)
	f.granted = f.edge
	f.stopwatch.running = false
}

// isDrained reports whether the sender has paused, and the host has all that it sent.
func (f *flow) isDrained() bool { return f.paused && f.host.acked == f.next }

// rest takes back the credit that a sender has not used, so that its next reply is no burst.
func (f *flow) rest(initial int64, now time.Duration) {
	f.state, f.formerEdge, f.restedAt = resting, f.edge, now
	f.isBulky = f.window.limit > 2*initial
	f.takeBack(f.host.acked + initial)
	f.window.offers = fifo.Ring[offer]{}
}

// wake is for a sender that is to begin a long reply. It is offered any window that it had, but is probably in slow start.
// So for two round trips the ACKs pace it, at half the link's rate. That also keeps its first segments whole.
func (f *flow) wake(initial int64) {
	f.activate(initial)
	f.doublingEnd = f.told + 3*initial
	f.cautionEnd = f.told + 5*initial
	f.cautiousEdge = f.edge - max(f.edge-f.next, 0)%f.size
	f.ranks[byPace] = 0
}

// activate has the edge move by grants from now on.
func (f *flow) activate(initial int64) {
	f.state, f.wakingEdge, f.updates = active, f.edge, 0
	f.window.restart(initial+f.size+f.grain(), f.next) // grants are rounded down
}
