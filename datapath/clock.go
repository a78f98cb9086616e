package datapath

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/shaper"
)

// A clock counts from the start of forwarding, without a system call. It runs with
// CLOCK_MONOTONIC, on which the XDP program stamps frames, and which read offset
// at its origin. Go reads the same clock, but shows only differences.
type clock struct {
	origin time.Time
	offset time.Duration
	// wall is what the wall clock, on which packet sockets stamp frames, would now put at
	// the origin. That clock can be set, so it is read again every so often.
	wall, wallRead time.Duration
}

func newClock() clock {
	c := clock{origin: time.Now()}
	best := shaper.Never
	for range 16 { // the quickest reading was the least disturbed
		var kernel unix.Timespec
		before := time.Since(c.origin)
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &kernel) // every kernel has this clock
		if took := time.Since(c.origin) - before; took < best {
			best, c.offset = took, time.Duration(kernel.Nano())-before-took/2
		}
	}
	c.offset -= namespaceOffset()
	return c
}

// namespaceOffset returns how far a time namespace puts our clock ahead of the kernel's.
func namespaceOffset() time.Duration {
	var seconds, nanoseconds time.Duration
	offsets, _ := os.ReadFile("/proc/self/timens_offsets") // absent where there are none
	_, _ = fmt.Sscanf(string(offsets), "monotonic %d %d", &seconds, &nanoseconds)
	return seconds*time.Second + nanoseconds
}

func (c *clock) now() time.Duration {
	now := time.Since(c.origin)
	if now >= c.wallRead {
		c.readWall()
	}
	return now
}

// readWall follows the wall clock only where it has moved by more than the reading's error.
func (c *clock) readWall() {
	const every, quick = 10 * time.Millisecond, 2 * time.Microsecond
	before := time.Since(c.origin)
	wall := time.Duration(time.Now().UnixNano())
	after := time.Since(c.origin)
	if (c.wall + before - wall).Abs() > after-before+quick {
		c.wall = wall - (before+after)/2
	}
	c.wallRead = after + every
}
