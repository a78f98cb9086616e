package downloads

import (
	"time"

	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/shaper"
)

const (
	// longestHold is how long an ACK waits at most, as Linux's delayed ACKs do. That is far from any sender's RTO.
	longestHold = 40 * time.Millisecond
	// A flow that has used less than its share goes first, for up to so much. So a short fetch is as quick on a busy link.
	headStart, headStartTime = 64 * fullFrame, 50 * time.Millisecond
)

// schedule puts a flow among those that wait for a grant, or takes it out.
func (g *Governor) schedule(f *flow, now time.Duration) {
	switch {
	case !f.wantsGrant() && !f.keepsPlace(now):
		g.waiting.remove(f)
		g.early.remove(f)
	case f.ranks[byPace] > int64(now):
		g.waiting.remove(f)
		g.early.put(f, f.ranks[byPace])
	case !g.waiting.has(f):
		credit := min(headStart, int64(g.budget.rate.In(headStartTime)))
		g.early.remove(f)
		g.waiting.add(f, credit)
	}
	g.budget.wantedAt = g.wantedAt(now)
}

// wantedAt returns from when on a flow wants a grant.
func (g *Governor) wantedAt(now time.Duration) time.Duration {
	if g.waiting.count > 0 {
		return min(g.budget.wantedAt, now)
	}
	if f := g.early.first(); f != nil {
		return time.Duration(f.ranks[byPace])
	}
	return shaper.Never
}

// tell writes an ACK and the flow's window into the header at hand. An ACK that is
// still held may wait for as long again, if this one has restarted the sender's timers.
func (g *Governor) tell(f *flow, ack int64, now time.Duration) {
	advances := ack > f.told
	if f.show(&g.header, ack, now); f.state == active && !f.paused && f.edge == f.furthest {
		g.granted = autorate.Grant{IsGrant: true, Scale: f.host.scale, IsAwaited: f.window.binds && !f.window.ramping}
	}
	switch {
	case f.told == f.host.acked && (f.state != active || !f.isDrained()):
		g.holding.remove(f)
	case advances || !g.holding.has(f):
		g.holding.put(f, int64(now+longestHold))
	}
}

// Due returns when Emit may next have a frame, or [shaper.Never].
func (g *Governor) Due() time.Duration {
	due := shaper.Never
	if g.released.Len() > 0 {
		return 0
	}
	if f := g.holding.first(); f != nil {
		due = time.Duration(f.ranks[byDeadline])
	}
	if f := g.promised.first(); f != nil {
		due = min(due, time.Duration(f.ranks[byRelease]))
	}
	if g.waiting.count > 0 {
		due = min(due, g.budget.free)
	} else if f := g.early.first(); f != nil {
		due = min(due, max(g.budget.free, time.Duration(f.ranks[byPace])))
	}
	return due
}

// Emit writes an ACK that is due to the start of buf, and returns its length, or 0. An
// added one does not take the place of any that [Governor.Out] has kept back.
func (g *Governor) Emit(buf []byte, now time.Duration) (length int, added bool) {
	g.granted = autorate.Grant{}
	f := g.nextACK(now)
	if f == nil {
		return 0, false
	}
	g.stats.SentACKs++
	g.acks.refill(now)
	g.acks.draw(1)
	added = g.merged == 0
	g.merged = max(g.merged-1, 0)
	return f.host.template.Build(buf, f.key.lan, f.key.wan, &g.header), added
}

// nextACK makes the header at hand an ACK that is due, and returns its flow, or nil.
func (g *Governor) nextACK(now time.Duration) *flow {
	if g.released.Len() > 0 {
		f := g.released.Pop()
		g.header = f.host.ack()
		return f
	}
	for {
		if f := g.holding.due(now); f != nil {
			if g.flush(f, now) {
				return f
			}
		} else if f := g.promised.due(now); f != nil {
			if g.grant(f, now) {
				return f
			}
		} else if f := g.early.due(now); f != nil {
			g.schedule(f, now)
		} else if g.waiting.count > 0 && g.budget.free <= now {
			g.takeTurn(g.nextInTurn(now), now)
		} else {
			return nil
		}
	}
}

// flush makes the header at hand an ACK of all that the host has, with no grant. It reports
// whether that is to be sent, which it is not if it would only be one repeat too many.
func (g *Governor) flush(f *flow, now time.Duration) bool {
	ack := f.host.acked
	if f.isDrained() && now-f.lastData >= longestHold {
		f.rest(g.initial(f), now)
	} else if f.isDrained() {
		ack = f.ackable()
	}
	g.holding.remove(f)
	if ack == f.told && f.front == f.host.acked && f.state == active && !f.isDrained() {
		if f.updates >= duplicateThreshold-1 {
			return false
		}
		f.updates++
	}
	g.header = f.host.ack()
	g.tell(f, ack, now)
	g.schedule(f, now)
	return true
}

// nextInTurn returns the waiting flow that has had least. While ACKs are short, one that must soon have
// an ACK anyway goes before it, unless it is far ahead.
func (g *Governor) nextInTurn(now time.Duration) *flow {
	owed := g.holding.first()
	if owed != nil && g.acks.left(now) < 0 && g.waiting.has(owed) && owed.promisedBytes == 0 && g.waiting.isNearlyFirst(owed) {
		return owed
	}
	return g.waiting.first()
}

// takeTurn books the link for a flow.
func (g *Governor) takeTurn(f *flow, now time.Duration) {
	var bytes int64
	switch {
	case f.wantsGrant():
		bytes = g.promise(f, now)
	case f.keepsPlace(now):
		bytes = g.quantum(f, now)
		g.book(f, bytes, 0, now)
	}
	cost := g.cost(f, bytes)
	g.waiting.pass()
	g.waiting.charge(f, cost)
	f.lanHost.lead = max(f.lanHost.lead-float64(cost), 0)
	f.pace(bytes, now)
	if f.meter.total == 0 {
		g.spaceOpening(f, now)
	}
	g.keepToCap(f, cost, now)
	g.schedule(f, now)
}

// promise books a grant, and returns its size.
func (g *Governor) promise(f *flow, now time.Duration) int64 {
	bytes, wanted, patience := g.quantum(f, now), f.demand()-f.promisedBytes, longestHold/2
	switch {
	case f.isCautious():
		patience = 0 // a short fetch does not wait for the room that others have booked
	case wanted < bytes, wanted < bytes+2*f.size && g.acks.left(now) < ackDepth/2: // a rest of one segment is not worth an ACK
		bytes = wanted - wanted%f.size
	}
	at := now + g.book(f, bytes, patience, now)
	if n := f.promises.Len(); n > 0 {
		at = max(at, f.promises.At(n-1).at)
	} else {
		g.promised.put(f, int64(at))
	}
	f.promises.Push(promise{at, bytes})
	f.promisedBytes += bytes
	return bytes
}

// book takes the link's time for bytes that are to arrive in a round trip. It returns how long their grant should wait.
func (g *Governor) book(f *flow, bytes int64, patience, now time.Duration) time.Duration {
	taken := float64(g.budget.spend(g.cost(f, bytes), now))
	return g.calendar.book(now+f.stopwatch.least, time.Duration(taken*grantedShare), patience)
}

// grant keeps a flow's first promise, and makes the header at hand the ACK for it. It reports whether the flow still had use for that.
func (g *Governor) grant(f *flow, now time.Duration) bool {
	bytes := f.promises.Pop().bytes
	f.promisedBytes -= bytes
	if f.promises.Len() == 0 {
		g.promised.remove(f)
	} else {
		g.promised.put(f, int64(f.promises.At(0).at))
	}
	if !f.wantsGrant() {
		g.schedule(f, now)
		return false
	}
	edge, front, cautious := f.edge, f.toldFront, f.told < f.cautionEnd
	ack := f.advance(bytes)
	if cautious && ack == f.told && ack+int64(f.windowFrom(ack))<<f.host.scale <= edge { // the scale hides it so far
		f.edge = edge
		g.schedule(f, now)
		return false
	}
	if f.front == f.host.acked {
		f.updates++ // until an ACK advances
	}
	g.header = f.host.ack()
	g.tell(f, ack, now)
	if !cautious {
		booked, cost := g.cost(f, bytes), g.cost(f, max(f.released(f.edge-edge, f.toldFront-front, &g.budget, now), f.size))
		g.budget.correct(booked, cost)
		g.waiting.remove(f)
		g.waiting.charge(f, cost-booked)
	}
	g.schedule(f, now)
	return true
}

// quantum returns the bytes of one grant. They leave the sender as a burst, so they are as few as the link up has ACKs for.
func (g *Governor) quantum(f *flow, now time.Duration) int64 {
	const overdraftForStep = 8
	segments := max(int64(g.budget.rate.In(leastStep))/f.size, 2)
	segments += segments * int64(max(-g.acks.left(now), 0)) / overdraftForStep
	if f.meter.total == 0 { // there is nothing to acknowledge yet, so the initial window takes two steps, of whole pairs
		segments = max(segments, (g.initialWindow-openingSegments+3)/4*2)
	}
	return segments * f.size
}
