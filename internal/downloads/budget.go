package downloads

import (
	"time"

	"github.com/shaperd/shaperd/shaper"
)

const (
	// grantedShare leaves a little of the rate, so that a queue which has formed drains again.
	grantedShare = 0.99
	// repayment is the time over which grants make up for traffic that was not granted.
	repayment = 20 * time.Millisecond
	// A link has room to spare if less than spareShare of it was used in the last loadPeriod.
	spareShare, loadPeriod = 0.75, 100 * time.Millisecond
	// leastStep is the least time of the link that one grant covers. It bounds the rate of ACKs on a fast link.
	leastStep = 250 * time.Microsecond

	fullFrame = 1514
	ackFrame  = 66
)

// A budget hands out the time of the link down.
type budget struct {
	rate  shaper.Rate
	floor float64
	// high is about the greatest rate of the second before it was last set.
	high  shaper.Rate
	setAt time.Duration
	// step is the time of a usual grant. Half as much may be saved up, so that a late timer costs nothing.
	step time.Duration
	// free is when the next grant may be made.
	free time.Duration
	// debt is time that the link has spent on bytes that were not granted.
	debt time.Duration
	// unused counts what no one has wanted. From wantedAt on someone has, and only a late caller leaves any.
	unused   shaper.Bytes
	wantedAt time.Duration

	periodStart time.Duration
	// arrived counts from there, and unusedBefore is what was unused by then.
	arrived, unusedBefore shaper.Bytes
	// idle is the share of the link that was not used in the last period, and unwanted that which was not booked either.
	idle, unwanted float64
}

func (b *budget) hasSpare() bool { return b.idle > 1-spareShare }

// varies reports whether the rate is being followed.
func (b *budget) varies(now time.Duration) bool {
	return b.setAt > 0 && b.high != b.rate && now-b.setAt < time.Second
}

// hasFallen reports whether the rate is far below what the senders' windows were made for.
func (b *budget) hasFallen(now time.Duration) bool {
	return b.rate < b.high/5*2 && b.varies(now)
}

func (b *budget) set(rate shaper.Rate, now time.Duration) {
	const forgetting = time.Second
	before := b.rate
	b.rate = shaper.Rate(float64(rate) * grantedShare)
	b.step = max(b.rate.TimeFor(2*fullFrame), leastStep)
	b.high = max(b.rate, shaper.Rate(float64(b.high)*max(1-float64(now-b.setAt)/float64(forgetting), 0)))
	// What has been booked, or is owed, goes at the new rate.
	stretch := float64(before) / float64(b.rate)
	if b.setAt, b.debt = now, min(time.Duration(float64(b.debt)*stretch), b.mostDebt()); b.free > now {
		b.free = now + time.Duration(float64(b.free-now)*stretch)
	}
}

// pass lets idle time pay the debt.
func (b *budget) pass(now time.Duration) {
	if idle := now - b.step/2 - b.free; idle > 0 {
		b.unused += b.rate.In(max(min(idle, b.wantedAt-b.free)-b.debt, 0))
		b.free += idle
		b.debt = max(b.debt-idle, 0)
	}
}

// spend books a grant, and returns the time that it takes with its part of the debt.
func (b *budget) spend(size shaper.Bytes, now time.Duration) time.Duration {
	b.pass(now)
	cost := b.rate.TimeFor(size)
	share := min(float64(b.debt)/float64(max(repayment, cost)), (1-b.floor)/b.floor)
	repaid := min(time.Duration(share*float64(cost)), b.debt)
	b.debt -= repaid
	b.free += cost + repaid
	return cost + repaid
}

// correct is for a grant that has turned out to be of another size than was booked.
func (b *budget) correct(booked, size shaper.Bytes) {
	b.free += b.rate.TimeFor(size) - b.rate.TimeFor(booked)
}

// mostDebt is what the floor lets us repay. The rest is forgotten.
func (b *budget) mostDebt() time.Duration {
	return time.Duration(float64(max(repayment, 2*b.step)) * 2 / b.floor)
}

// owe books bytes that have come without a grant.
func (b *budget) owe(size shaper.Bytes, now time.Duration) {
	b.pass(now)
	b.debt = min(b.debt+b.rate.TimeFor(size), b.mostDebt())
}

// measure counts every frame that comes down.
func (b *budget) measure(size shaper.Bytes, now time.Duration) {
	if elapsed := now - b.periodStart; elapsed >= max(loadPeriod, 8*b.step) {
		b.pass(now)
		whole := float64(b.rate.In(elapsed))
		b.idle = max(1-float64(b.arrived)/whole, 0)
		b.unwanted = min(b.idle, float64(b.unused-b.unusedBefore)/whole)
		b.periodStart, b.arrived, b.unusedBefore = now, 0, b.unused
	}
	b.arrived += size
}

// An allowance is a token bucket that may be overdrawn by twice its depth.
type allowance struct {
	perSecond, depth float64
	drawn            float64
	updated          time.Duration
}

// left returns the tokens that there are, which may be fewer than none.
func (a *allowance) left(now time.Duration) float64 {
	a.refill(now)
	return a.depth - a.drawn
}

func (a *allowance) refill(now time.Duration) {
	if now > a.updated {
		a.draw(-a.perSecond * (now - a.updated).Seconds())
		a.updated = now
	}
}

// draw takes tokens, or gives some back.
func (a *allowance) draw(tokens float64) { a.drawn = min(max(a.drawn+tokens, 0), 3*a.depth) }
