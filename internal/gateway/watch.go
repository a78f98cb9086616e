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
	var overload, unshaped, limited uint64
	warn := func(reported *uint64, total uint64, unit, message string) {
		if total > *reported {
			g.log.Warn(message, zap.Uint64(unit, total-*reported))
			*reported = total
		}
	}
	g.every(5*time.Second, func() {
		if stats, err := g.Datapath.Stats(); err == nil {
			warn(&overload, stats.Up.Drops.Overload+stats.Down.Drops.Overload, "frames",
				"overload: dropped frames that the link would have carried; the machine is too busy, or a port is down or has too small an MTU")
			warn(&unshaped, stats.Up.Unshaped+stats.Down.Unshaped, "frames",
				"forwarding stalled, and the kernel passed frames unshaped; to have them wait instead, use --on-failure block")
		}
		bypassed := g.proxyStatus().Bypassed
		warn(&limited, bypassed["flow_limit"]+bypassed["handshake_limit"]+bypassed["memory_limit"], "connections",
			"the proxy is at a limit, and connections passed unsplit; shaperd status says which --max flag to raise")
		for _, r := range g.recordings {
			r.report(g.log)
		}
	})
}
