package datapath

import (
	"sync/atomic"
	"time"
)

// escapes counts the frames that a driver has kept from an attached XDP program. vmxnet3 forgets
// the program whenever it resets a port, and the kernel still shows it as attached.
type escapes struct {
	// They crossed unshaped, or were blocked, as the wire was set.
	passed, blocked atomic.Uint64

	// level is the program's count of unseen frames as last read, and fresh is set if that has risen.
	level int64
	fresh bool
	// Each repair resets the port. If they do not help, they come further and further apart.
	nextRepair time.Time
	gap        time.Duration
}

// countEscapes reports whether the port is due to get its program anew.
func (c *claim) countEscapes() (repair bool) {
	e := &c.escapes
	if c.attachment == nil {
		return false
	}
	if n := c.program.shared.unseen() - e.level; n > 0 {
		e.level += n
		e.fresh = true
		if c.record.peer != 0 {
			e.passed.Add(uint64(n))
		} else {
			e.blocked.Add(uint64(n))
		}
	}
	return e.fresh && time.Now().After(e.nextRepair)
}

func (e *escapes) repairing() {
	const longest = time.Minute
	if time.Since(e.nextRepair) > longest {
		e.gap = 0
	}
	e.gap = min(max(2*e.gap, time.Second/4), longest)
	e.nextRepair = time.Now().Add(e.gap)
}

// restart forgives the frames that came while the port had no program.
func (e *escapes) restart(s *shared) { e.level, e.fresh = s.unseen(), false }
