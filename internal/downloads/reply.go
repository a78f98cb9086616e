package downloads

import "time"

// keptBack is how many bytes of a reply's end go unacknowledged for a moment. The edge can be taken
// back only with a new ACK, and each grant for the next reply needs one too.
const keptBack = 128

// A reply is what a sender has sent since its host last asked it for something.
//
// One that has answered at once, and at length, is expected to do so again. It is granted as much without waiting
// for its first packets, at the link's pace. Otherwise each reply would take a round trip or two longer.
type reply struct {
	askedAt time.Duration
	start   int64
	// think is how much longer than a round trip the first byte took. It is negative if that was already on its way.
	think time.Duration
	// Up to expectedEnd it is granted before it has begun.
	expectedEnd int64
}

// ask is for a request to a sender that has been put to rest. It may have been active until then.
func (g *Governor) ask(f *flow, wasActive bool, now time.Duration) {
	last, initial := f.reply, g.initial(f)
	isExpected := wasActive && f.repliesAtLength(initial)
	if f.reply = (reply{askedAt: now, start: f.next}); !isExpected {
		return
	}
	f.activate(initial)
	f.reply.expectedEnd = f.next + (f.next - last.start) + f.grain()
	f.cautionEnd = 0
	g.book(f, initial, 0, now)
	f.ranks[byPace] = int64(now + max(last.think, 0) + g.budget.rate.TimeFor(g.cost(f, initial))) // when the initial window has left the link's buffer
}

// repliesAtLength reports whether the latest reply came at once, and was more than the initial window.
func (f *flow) repliesAtLength(initial int64) bool {
	r := &f.reply
	return r.askedAt != 0 && f.next-r.start > initial && r.think >= -f.stopwatch.least/10 && r.think <= longestHold/2
}

// isExpected reports whether the sender has been asked, and is granted its reply before that has begun.
func (f *flow) isExpected() bool {
	return f.state == active && f.reply.expectedEnd != 0 && f.next == f.reply.start
}

// onData is for new data, before the flow has counted it.
func (r *reply) onData(f *flow, now time.Duration) {
	if f.next == r.start {
		r.think = now - r.askedAt - f.stopwatch.least
	}
}
