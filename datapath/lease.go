package datapath

import (
	"math"
	"time"
)

const (
	// leaseTime after the loop's last sign of life, the kernel takes over.
	leaseTime = 75 * time.Millisecond
	// A busy loop renews this often, and an idle one wakes to renew at every other chance.
	renewal = 10 * time.Millisecond
	forever = math.MaxUint64
)

// leases are those that lapse if the loop stalls.
type leases struct {
	held []*shared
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
