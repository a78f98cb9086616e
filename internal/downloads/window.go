package downloads

import (
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

const (
	// memory is how long, at least, a window that was used counts. BBR pauses for 200 ms and a round trip.
	memory = 500 * time.Millisecond
	// usualPause is that of BBR, without its round trip.
	usualPause = 200 * time.Millisecond
	// deferral is how long a sender may save up openings of its window. Linux does so for 1 ms.
	deferral = 1500 * time.Microsecond
)

// An offer is what one ACK has told the sender: that all before front has left the network, and that it may send up to edge.
type offer struct {
	at          time.Duration
	front, edge int64
	tsval       uint32
	// held is how much more had left it.
	held int64
}

// A window estimates how much a sender will have in flight: its cwnd, or what its pacing or its application make of that.
//
// A grant paces a sender only if that is waiting for it. Credit that it leaves unspent comes later, at
// a time of its own choice. So the offer is kept just above what the sender uses.
type window struct {
	// limit is the most that is offered beyond the front.
	limit int64
	// ramping is set while the sender may be in slow start.
	ramping bool
	// binds is set if the sender was last seen to wait for its window, and not for ACKs.
	binds bool
	// offers have yet to show their effect.
	offers fifo.Ring[offer]

	// The round trip ends with the effect of the first offer whose front is at roundEnd. These
	// are the most that was in flight in it, and in the one before, and how much more that was than earlier.
	roundEnd, roundMost, lastMost, growth int64
	wasSlow                               bool
	// most is the same for this period of the memory and the last.
	most      [2]int64
	mostSince time.Duration
	// Until recoveryEnd the periods are short, for the sender is cutting its window.
	recoveryEnd time.Duration
	// isDormant is set while the sender leaves most of its window unused, for no cause that we have seen.
	// Up to pauseEnd it is expected to come back and use it.
	isDormant bool
	pauseEnd  time.Duration
}

func (w *window) onLoss(rtt, now time.Duration) {
	w.ramping = false
	w.recoveryEnd = now + 4*rtt
}

func (w *window) hasLostLately(now time.Duration) bool {
	return w.recoveryEnd != 0 && now < w.recoveryEnd+memory
}

// restart is for a sender that begins, or has been idle. It may still have the window that it had.
func (w *window) restart(initial, next int64) {
	w.limit = max(w.limit, initial)
	w.ramping, w.wasSlow, w.binds = true, false, true
	w.roundEnd, w.roundMost, w.lastMost, w.growth = next, 0, 0, 0
}

// rampGrowth returns what the limit grows by in slow start, when cwnd grows by so much. It is a little less, so
// that the sender always waits for its grants. Otherwise it would answer the ACKs at twice the link's rate.
func rampGrowth(bytes int64) int64 { return bytes * 4 / 5 }

// onDelivered follows slow start. The first bytes of the given ones count in full.
func (w *window) onDelivered(bytes, first int64) {
	if w.ramping {
		first = min(max(first, 0), bytes)
		w.limit += first + rampGrowth(bytes-first)
	}
}

// A sample says how far a sender had got when it had seen an offer, and no later one.
type sample struct {
	offer
	sent int64
	// These describe the flow now. size is that of its segments, and unit that of its window.
	now, rtt   time.Duration
	frontNow   int64
	size, unit int64
	// pipe is the window that would fill the link, and unwanted the share of the link that is neither used nor booked.
	pipe     int64
	unwanted float64
}

func (w *window) onSample(s *sample) {
	used := max(s.sent-s.front, 0)
	w.remember(max(used-s.held, min(used, s.pipe)), s) // beyond the pipe, what only waited for its ACK here is of no use
	slack := min(max(used/8, s.size), 2*s.size) + used*int64(deferral)/int64(max(s.rtt, deferral))
	// Credit beyond that comes as a burst, or as growth past the link's rate. It may only take what the link has free.
	room := max(min(s.pipe-used, int64(s.unwanted*float64(s.pipe))), 0)
	unspent, delivered := s.edge-s.sent, s.frontNow-s.front
	w.binds = unspent < slack/2
	isDormant := used < unspent && unspent > 2*slack && !w.ramping && s.now >= w.recoveryEnd
	if isDormant && !w.isDormant {
		w.pauseEnd = s.now + max(s.rtt, usualPause) + s.rtt/4
	}
	w.isDormant = isDormant
	slack += s.unit // for the offer is rounded down
	lag := 2 * slack
	if w.lastMost == 0 { // a sender that paces itself stays part of its initial window behind
		lag += 4 * s.size
	}
	switch most := max(w.most[0], w.most[1]); {
	case w.ramping && unspent > lag:
		w.limit = max(w.roundMost, w.lastMost) + slack + min(rampGrowth(delivered), room)
	case w.ramping:
		w.limit = max(w.limit, used+rampGrowth(delivered))
	case w.binds:
		w.limit = max(most, 2*s.size) + slack + 2*w.growth + min(most/4, room)
	default:
		w.limit = max(most, 2*s.size) + slack + min(2*w.growth+most/4, room)
	}
}

func (w *window) remember(used int64, s *sample) {
	period := max(memory, 3*s.rtt)
	if s.now < w.recoveryEnd {
		period = s.rtt
	}
	if s.now-w.mostSince >= period {
		w.most, w.mostSince = [2]int64{0, w.most[0]}, s.now
	}
	if s.front >= w.roundEnd && w.roundMost > 0 {
		w.growth = max(w.roundMost-w.lastMost, 0)
		slow := 4*w.growth < w.lastMost
		w.ramping = w.ramping && (!slow || !w.wasSlow) // one round may lie between two of slow start's steps
		w.wasSlow = slow
		w.roundEnd, w.roundMost, w.lastMost = s.sent, 0, w.roundMost
	}
	w.roundMost = max(w.roundMost, used)
	w.most[0] = max(w.most[0], used)
}
