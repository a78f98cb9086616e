package queues

import (
	"slices"
	"time"
)

// A rateCap holds some members to a rate, together. While it does, they take turns by the packet.
type rateCap struct {
	rate      Rate
	frameTime time.Duration
	// free is when its next packet may go.
	free time.Duration
	// expressFree is the same for express packets, which may take half of it.
	expressFree time.Duration
	suspended   list[member]
}

// charge lets it make up for a short wait behind others.
func (c *rateCap) charge(size uint32, now time.Duration) {
	const slack = 5 * time.Millisecond
	c.free = max(c.free, now-slack) + c.rate.TimeFor(Bytes(size))
}

func (c *rateCap) allowsExpress(now time.Duration) bool {
	return max(c.free, c.expressFree) <= now+2*c.frameTime
}

// suspend has a member wait for its cap, out of its host's line.
func (s *Scheduler) suspend(m *member) {
	if m.cap.suspended.isEmpty() {
		s.limiting = append(s.limiting, m.cap)
	}
	m.cap.suspended.push(&m.link)
}

// resume gives each cap that is free the member that has waited longest.
func (s *Scheduler) resume(now time.Duration) {
	if len(s.limiting) == 0 {
		return
	}
	for _, c := range s.limiting {
		if c.free <= now {
			s.join(c.suspended.pop())
		}
	}
	s.limiting = slices.DeleteFunc(s.limiting, func(c *rateCap) bool { return c.suspended.isEmpty() })
}
