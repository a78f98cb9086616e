package gateway

import (
	"sync"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/meter"
	"github.com/shaperd/shaperd/queues"
)

// A follower keeps the buffers that depend on the traffic at their size.
type follower struct {
	meter       *meter.Meter // nil if none does
	controllers [2][]*cc.Controller

	mu       sync.Mutex
	estimate meter.Estimate
}

func (f *follower) now() meter.Estimate {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.estimate
}

// startMeter has the traffic measured, if a buffer depends on it or the user has asked.
func (g *Gateway) startMeter() {
	if !g.Up.follows() && !g.Down.follows() && !g.Up.asked.AutoRTT && !g.Down.asked.AutoRTT {
		return
	}
	g.follower.meter, g.follower.estimate = meter.New(), meter.FirstEstimate()
	for way, l := range g.links() {
		l.watchers = append(l.watchers, g.follower.meter.Watcher(way))
	}
}

// follow takes a reading, and resizes the buffers.
func (g *Gateway) follow() {
	f := &g.follower
	estimate := f.now()
	var limits [2]queues.Limit
	err := g.Datapath.Resize(func(now time.Duration) [2]queues.Limit {
		estimate.Update(f.meter.Read(now))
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
	f.mu.Lock()
	f.estimate = estimate
	f.mu.Unlock()
	for way, limit := range limits {
		for _, c := range f.controllers[way] {
			if limit.Bytes != 0 {
				_ = c.SetBuffer(limit.Bytes) // if this fails it keeps the last size
			}
		}
	}
}
