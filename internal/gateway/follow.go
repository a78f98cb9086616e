package gateway

import (
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/autorate"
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
	var found [2]autorate.Estimate
	err := g.Datapath.Do(func(now time.Duration) {
		estimate.Update(g.follower.meter.Read(now))
		found = g.estimates()
	})
	if err != nil {
		return // forwarding has ended
	}
	var limits [2]queues.Limit
	g.mu.Lock()
	g.follower.estimate = estimate
	for way, l := range g.links() {
		if l.finds() {
			l.found.Store(int64(found[way].Capacity))
		}
		if l.follows() {
			limits[way] = l.bufferFor(estimate)
			g.warnOnce(l, limits[way], !l.finds() || found[way].Found)
		}
		if found[way].Found {
			g.memory.rates[way], g.memory.rates[best+way] = found[way].Capacity, found[way].Best
		}
	}
	g.mu.Unlock()
	if g.Datapath.Resize(func(time.Duration) [2]queues.Limit { return limits }) != nil {
		return
	}
	for way, limit := range limits {
		if g.links()[way].finds() {
			g.retune(way)
			continue
		}
		for _, c := range g.controllers[way] {
			if limit.Bytes != 0 {
				_ = c.SetBuffer(limit.Bytes) // if this fails it keeps the last size
			}
		}
	}
}

// warnOnce tells of a buffer that the traffic has made small, once its rate is known.
func (g *Gateway) warnOnce(l *Link, limit queues.Limit, isRateKnown bool) {
	if warning := l.bufferWarning(limit); warning != "" && isRateKnown && !l.hasWarned {
		l.hasWarned = true
		g.log.Warn("a setting may not be what was meant", zap.String("setting", warning))
	}
}
