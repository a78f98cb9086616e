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

	// counted is how many of the tally's frames are accounted for.
	counted int64
	// last is the tally as read at a time. XDP had then let no frame through for quiet.
	last      tally
	at        time.Time
	quiet     time.Duration
	forgotten bool
	// Each repair resets the port. If they do not help, they come further and further apart.
	nextRepair time.Time
	gap        time.Duration
}

// countEscapes reports whether the port is due to get its program anew.
func (c *claim) countEscapes() (repair bool) {
	e := &c.escapes
	e.count(c.program.shared.tally(), time.Now(), c.record.peer != 0)
	e.forgotten = e.forgotten && c.attachment != nil
	return e.forgotten && time.Now().After(e.nextRepair)
}

// count blames the driver for a frame at the filter only if it cannot be one that was still on its way from XDP.
func (e *escapes) count(t tally, now time.Time, passes bool) {
	const longestWay = 500 * time.Millisecond
	if n := int64(t.wired-t.stalled) - e.counted; n > 0 {
		e.counted += n
		if passes {
			e.passed.Add(uint64(n))
		} else {
			e.blocked.Add(uint64(n))
		}
	}
	if t.stalled != e.last.stalled || t.idle != e.last.idle {
		e.quiet = 0
	} else {
		e.forgotten = e.forgotten || t.wired != e.last.wired && e.quiet >= longestWay
		e.quiet += now.Sub(e.at)
	}
	e.last, e.at = t, now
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
	e.last, e.at = s.tally(), time.Now()
	e.quiet, e.forgotten = 0, false
}

// begin leaves out the frames that came before forwarding began.
func (e *escapes) begin(s *shared) {
	t := s.tally()
	e.counted = int64(t.wired - t.stalled)
	e.passed.Store(0)
	e.blocked.Store(0)
}
