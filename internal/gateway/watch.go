package gateway

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"
)

// watch logs overload drops, at most every few seconds, until stop is called.
func (g *Gateway) watch() (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	watcher.Go(func() {
		ticker := time.NewTicker(5 * time.Second)
		defer ticker.Stop()
		for reported := uint64(0); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			stats, err := g.Datapath.Stats()
			if total := stats.Up.Drops.Overload + stats.Down.Drops.Overload; err == nil && total > reported {
				g.log.Warn("overload: dropped frames that the link would have carried; the machine is too busy, or a port is down or has too small an MTU",
					zap.Uint64("frames", total-reported))
				reported = total
			}
		}
	})
	return func() error { cancel(); watcher.Wait(); return nil }
}
