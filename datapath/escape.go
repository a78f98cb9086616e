package datapath

import (
	"sync/atomic"
	"time"
)

// escapes counts the frames that have gone to the kernel's wire, other than in a stall. Some come
// while the port is not bound. Others a driver keeps from an attached XDP program: vmxnet3 forgets
// the program whenever it resets a port, and the kernel still shows it as attached.
type escapes struct {
	// They crossed unshaped, or were blocked, as the wire was set.
	passed, blocked atomic.Uint64

	// all and unseen are the highest that [shared.escaped] has returned. forgotten is set if unseen has risen.
	all, unseen int64
	forgotten   bool
	// Each repair resets the port. If they do not help, they come further and further apart.
	nextRepair time.Time
	gap        time.Duration
}

// countEscapes reports whether the port is due to get its program anew.
func (c *claim) countEscapes() (repair bool) {
	e := &c.escapes
	all, unseen := c.program.shared.escaped()
	counter := &e.blocked
	if c.record.peer != 0 {
		counter = &e.passed
	}
	counter.Add(uint64(max(all-e.all, 0)))
	e.forgotten = c.attachment != nil && (e.forgotten || unseen > e.unseen)
	e.all, e.unseen = max(e.all, all), max(e.unseen, unseen)
	return e.forgotten && time.Now().After(e.nextRepair)
}

func (e *escapes) repairing() {
	const longest = time.Minute
	if time.Since(e.nextRepair) > longest {
		e.gap = 0
	}
	e.gap = min(max(2*e.gap, time.Second/4), longest)
	e.nextRepair = time.Now().Add(e.gap)
}

// attached excuses the driver for the frames that came while the port had no program.
func (e *escapes) attached(s *shared) {
	_, e.unseen = s.escaped()
	e.forgotten = false
}

// begin leaves out the frames that came before forwarding began.
func (e *escapes) begin(s *shared) {
	e.all, _ = s.escaped()
	e.passed.Store(0)
	e.blocked.Store(0)
}
