package downloads

import (
	"slices"
	"time"
)

type bbrMode int

const (
	bbrStartup bbrMode = iota
	bbrDrain
	bbrProbeRate
	bbrProbeRTT
)

const (
	bbrHighGain, bbrLeastWindow = 2.885, 4
	bbrMemory, bbrPause         = 10 * time.Second, 200 * ms
)

var bbrCycle = [...]float64{1.25, 0.75, 1, 1, 1, 1, 1, 1}

// A bbr is a model of the first version of BBR, as Linux has it. It counts in segments.
type bbr struct {
	mode bbrMode
	// flight has the segments that are not yet delivered.
	flight                   []bbrSegment
	delivered                float64
	deliveredAt, firstSentAt time.Duration
	// Samples up to quietUntil are of a sender that held back.
	quietUntil float64

	// rates has the greatest of each of the last rounds.
	rates    [10]float64
	round    int
	roundEnd float64
	// The rate has not grown beyond plateau for so many rounds.
	plateau    float64
	flatRounds int

	minRTT, minRTTAt time.Duration
	pauseEnd         time.Duration
	pausedRound      int
	windowBefore     float64

	phase   int
	phaseAt time.Duration
	lost    bool

	nextSend time.Duration
	waiting  bool
}

type bbrSegment struct {
	end                              int64
	delivered                        float64
	sentAt, deliveredAt, firstSentAt time.Duration
	quiet                            bool
}

func (b *bbr) rate() float64 { return slices.Max(b.rates[:]) }

func (b *bbr) pipe() float64 { return b.rate() * b.minRTT.Seconds() }

func (b *bbr) pacingRate(rtt time.Duration) float64 {
	switch b.mode {
	case bbrStartup:
		return bbrHighGain * max(b.rate(), 10/rtt.Seconds())
	case bbrDrain:
		return b.rate() / bbrHighGain
	case bbrProbeRate:
		return 0.99 * b.rate() * bbrCycle[b.phase]
	}
	return 0.99 * b.rate()
}

// mayBegin reports whether pacing lets a burst begin. If not, it has the connection try again later.
func (b *bbr) mayBegin(c *conn) bool {
	if c.now < b.nextSend && !b.waiting {
		b.waiting = true
		c.after(b.nextSend-c.now, func() { b.waiting = false; c.transmit() })
	}
	return c.now >= b.nextSend
}

// burst returns how many segments leave at once.
func (b *bbr) burst(rtt time.Duration) int {
	const slow = 100 // segments a second
	if b.pacingRate(rtt) < slow {
		return 1
	}
	return max(int(b.pacingRate(rtt)/1000), 2)
}

func (b *bbr) onSend(c *conn, end int64) {
	if len(b.flight) == 0 {
		b.deliveredAt, b.firstSentAt = c.now, c.now
	}
	b.flight = append(b.flight, bbrSegment{end, b.delivered, c.now, b.deliveredAt, b.firstSentAt, b.delivered < b.quietUntil})
	if end > 10*c.size() {
		b.nextSend = max(b.nextSend, c.now) + time.Duration(float64(time.Second)/b.pacingRate(c.rtt))
	}
}

func (b *bbr) onACK(c *conn) {
	n := 0
	for n < len(b.flight) && b.flight[n].end <= c.delivered {
		n++
	}
	if n == 0 {
		return
	}
	last, before := b.flight[n-1], float64(len(b.flight))
	b.flight, b.delivered, b.deliveredAt, b.firstSentAt = b.flight[n:], b.delivered+float64(n), c.now, last.sentAt
	b.sample(c.now, last)
	b.advance(c, before)
	b.mindRTT(c, c.now-last.sentAt)
	switch target := 2*b.pipe() + 3*float64(b.burst(c.rtt)); b.mode {
	case bbrStartup, bbrDrain:
		c.cwnd = min(c.cwnd+float64(n), max(target*bbrHighGain/2, c.cwnd))
	case bbrProbeRate:
		c.cwnd = min(c.cwnd+float64(n), target)
	case bbrProbeRTT:
		c.cwnd = bbrLeastWindow
	}
}

func (b *bbr) sample(now time.Duration, s bbrSegment) {
	rate := (b.delivered - s.delivered) / max(s.sentAt-s.firstSentAt, now-s.deliveredAt).Seconds()
	isNewRound, known := s.delivered >= b.roundEnd, b.rate()
	if isNewRound {
		b.round, b.roundEnd = b.round+1, b.delivered
		b.rates[b.round%len(b.rates)] = 0
	}
	if s.quiet {
		rate = max(rate, known)
	}
	b.rates[b.round%len(b.rates)] = max(b.rates[b.round%len(b.rates)], rate)
	switch {
	case !isNewRound:
	case b.rate() >= 1.25*b.plateau:
		b.plateau, b.flatRounds = b.rate(), 0
	default:
		b.flatRounds++
	}
}

// advance moves through the modes and the phases. inFlight is as it was before the ACK.
func (b *bbr) advance(c *conn, inFlight float64) {
	spare := 3 * float64(b.burst(c.rtt))
	isOver := c.now-b.phaseAt > b.minRTT
	switch gain := bbrCycle[b.phase]; {
	case b.mode == bbrStartup && b.flatRounds >= 3:
		b.mode = bbrDrain
	case b.mode == bbrDrain && float64(len(b.flight)) <= b.pipe()+spare:
		b.beginCycle(c)
	case b.mode != bbrProbeRate:
	case gain == 1 && isOver, gain > 1 && isOver && (b.lost || inFlight >= gain*b.pipe()+spare), gain < 1 && (isOver || inFlight <= b.pipe()+spare):
		b.phase, b.phaseAt = (b.phase+1)%len(bbrCycle), c.now
	}
	b.lost = false
}

// beginCycle starts at any phase but the slow one.
func (b *bbr) beginCycle(c *conn) {
	b.mode, b.phase, b.phaseAt = bbrProbeRate, (2+(int(c.lan.Port())+b.round)%7)%len(bbrCycle), c.now
}

func (b *bbr) mindRTT(c *conn, rtt time.Duration) {
	isStale := b.minRTT != 0 && c.now-b.minRTTAt > bbrMemory
	if b.minRTT == 0 || rtt < b.minRTT || isStale {
		b.minRTT, b.minRTTAt = rtt, c.now
	}
	if isStale && b.mode != bbrProbeRTT {
		b.mode, b.pauseEnd, b.windowBefore = bbrProbeRTT, 0, c.cwnd
	}
	if b.mode != bbrProbeRTT {
		return
	}
	b.quietUntil = b.delivered + float64(len(b.flight)) + 1
	switch {
	case b.pauseEnd == 0 && len(b.flight) <= bbrLeastWindow:
		b.pauseEnd, b.pausedRound, b.roundEnd = c.now+bbrPause, b.round, b.delivered
	case b.pauseEnd != 0 && b.round > b.pausedRound && c.now > b.pauseEnd:
		b.minRTTAt, c.cwnd = c.now, b.windowBefore
		b.beginCycle(c)
	}
}
