package gateway

import (
	"time"

	"github.com/shaperd/shaperd/internal/meter"
	"github.com/shaperd/shaperd/queues"
)

// A follower measures the traffic that buffers depend on.
type follower struct {
	meter    *meter.Meter // nil if none does, and the user has not asked
	estimate meter.Estimate
}

// next returns the follower for some links. It goes on measuring if it can.
func (f follower) next(links [2]*Link) follower {
	switch {
	case !links[up].follows() && !links[down].follows() && !links[up].asked.AutoRTT && !links[down].asked.AutoRTT:
		return follower{}
	case f.meter == nil:
		return follower{meter.New(), meter.FirstEstimate()}
	}
	return f
}

// follow takes a reading, and resizes the buffers. It leaves out its turn during a change.
func (g *Gateway) follow() {
	if !g.changing.TryLock() {
		return
	}
	defer g.changing.Unlock()
	if g.follower.meter == nil {
		return
	}
	estimate := g.follower.estimate
	var limits [2]queues.Limit
	err := g.Datapath.Resize(func(now time.Duration) [2]queues.Limit {
		estimate.Update(g.follower.meter.Read(now))
		for way, l := range g.links() {
			if l.follows() {
				limits[way] = l.bufferFor(estimate)
			}
		}
		return limits
	})
	if err != nil {
		return // forwarding has ended
	}
	g.mu.Lock()
	g.follower.estimate = estimate
	g.mu.Unlock()
	for way, limit := range limits {
		for _, c := range g.controllers[way] {
			if limit.Bytes != 0 {
				_ = c.SetBuffer(limit.Bytes) // if this fails it keeps the last size
			}
		}
	}
}
