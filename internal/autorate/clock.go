package autorate

import "time"

// A clock is the one by which a remote host stamps its segments. With it the delays of the two ways can be told apart.
//
// It is taken to tick each millisecond, or else each microsecond. That is wrong if it
// makes either way shorter than it was at first by more than the whole round trip.
type clock struct {
	// tick is 0 before the first round trip.
	tick               time.Duration
	isSound, isUnsound bool
	last               uint32
	ticks              int64
	// The first round trip began and ended at these times.
	sent, received time.Duration
	// checked is when the last did.
	checked time.Duration
}

// read returns the host's time at a stamp, as if the clocks had agreed when the first was made.
func (c *clock) read(stamp uint32) time.Duration {
	c.ticks, c.last = c.ticks+int64(int32(stamp-c.last)), stamp
	return c.sent + time.Duration(c.ticks)*c.tick
}

// check takes a round trip that ended with a stamp. It reports whether earlier readings have lost their meaning.
func (c *clock) check(stamp uint32, sent, received time.Duration) (changed bool) {
	const granularity, drift = 5 * time.Millisecond, 2000
	if c.tick == 0 {
		*c = clock{tick: time.Millisecond, last: stamp, sent: sent, received: received, checked: received}
		return true
	}
	c.checked = received
	first := c.received - c.sent
	slack := granularity + (received-c.sent)/drift
	remote := c.read(stamp)
	isSlow, isFast := remote < sent-first-slack, remote > received+slack
	switch {
	case isFast && c.tick == time.Millisecond && !c.isSound:
		c.tick = time.Microsecond
	case isFast || isSlow:
		c.isSound, c.isUnsound = false, true
	default:
		c.isSound = c.isSound || sent-c.sent >= 2*first+4*granularity
		return false
	}
	return true
}
