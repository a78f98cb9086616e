package gateway

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"
)

// every calls f at intervals until the gateway is closed.
func (g *Gateway) every(interval time.Duration, f func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				f()
			}
		}
	})
	g.release.Push(func() error { cancel(); running.Wait(); return nil })
}

// watch logs what the machine has failed to keep up with, at most every few seconds.
func (g *Gateway) watch() {
	var reported uint64
	g.every(5*time.Second, func() {
		stats, err := g.Datapath.Stats()
		if total := stats.Up.Drops.Overload + stats.Down.Drops.Overload; err == nil && total > reported {
			g.log.Warn("overload: dropped frames that the link would have carried; the machine is too busy, or a port is down or has too small an MTU",
				zap.Uint64("frames", total-reported))
			reported = total
		}
		for _, r := range g.recordings {
			r.report(g.log)
		}
	})
}
