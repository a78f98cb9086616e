package datapath

import (
	"math"
	"sync/atomic"
	"time"
)

const (
	// leaseTime after the loop's last sign of life, the kernel takes over.
	leaseTime = 75 * time.Millisecond
	// A busy loop renews this often, and an idle one wakes to renew at every other chance.
	renewal = 10 * time.Millisecond
	forever = math.MaxUint64
)

// A lease lies in memory that is shared with a port's XDP program.
type lease struct {
	// until is the time, on the kernel's clock, up to which frames come to us.
	until atomic.Uint64
	// passed counts those that came later, unless until was 0.
	passed atomic.Uint64
}

// leases are those that lapse if the loop stalls.
type leases struct {
	held []*lease
	next time.Duration
}

func (l *leases) renew(now time.Duration) {
	if now < l.next {
		return
	}
	l.next = now + renewal
	for _, held := range l.held {
		held.until.Store(uint64(now + leaseTime))
	}
}

func (l *leases) longestSleep() time.Duration {
	if l.held == nil {
		return time.Hour
	}
	return 2 * renewal
}
