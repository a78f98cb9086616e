package gateway

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/control"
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

// A reading is what the machine has done up to some time.
type reading struct {
	datapath.Stats
	modes [2]datapath.Mode
}

// atPorts says where frames have been dropped since an earlier reading.
func (r reading) atPorts(since *reading) (places []string) {
	for i, drops := range [...][2]datapath.PortDrops{{r.LAN, since.LAN}, {r.WAN, since.WAN}} {
		earlier := control.PortDrops(drops[1]).Counts()
		for cause, count := range control.PortDrops(drops[0]).Counts() {
			if n := count.N - earlier[cause].N; n > 0 {
				places = append(places, fmt.Sprintf("%d at %s: %s", n, r.modes[i].Port, count.Words))
			}
		}
	}
	return places
}

// shortfall says how the link has been worse than its settings since an earlier reading.
// It is empty if it has not.
func (r reading) shortfall(since *reading) string {
	// A few late packets are any machine's lot.
	const late, leastLate, leastShare = time.Millisecond, 10, 0.01
	since = cmp.Or(since, &reading{})
	grown := func(count func(*datapath.DirectionStats) uint64) uint64 {
		return count(&r.Up) + count(&r.Down) - count(&since.Up) - count(&since.Down)
	}
	var ways []string
	if n := grown(func(d *datapath.DirectionStats) uint64 { return d.Drops.Overload }); n > 0 {
		text := fmt.Sprintf("%d frames dropped as overload", n)
		if places := r.atPorts(since); places != nil {
			text += " (" + strings.Join(places, "; ") + ")"
		}
		ways = append(ways, text)
	}
	for i, m := range r.modes {
		if n := m.Missed - since.modes[i].Missed; n > 0 {
			ways = append(ways, fmt.Sprintf("%d frames missed by a card (%s)", n, m.Port))
		}
		if n := m.Errors - since.modes[i].Errors; n > 0 {
			ways = append(ways, fmt.Sprintf("%d frames damaged, too long or refused at a card (%s)", n, m.Port))
		}
	}
	n := grown(func(d *datapath.DirectionStats) uint64 { return d.Spread.Beyond(late) })
	if share := float64(n) / float64(grown(func(d *datapath.DirectionStats) uint64 { return d.Lateness.Count })); n >= leastLate && share >= leastShare {
		ways = append(ways, fmt.Sprintf("%.0f%% of packets over 1 ms late", 100*share))
	}
	if n := grown(func(d *datapath.DirectionStats) uint64 { return d.Unshaped }); n > 0 {
		ways = append(ways, fmt.Sprintf("%d frames passed unshaped", n))
	}
	if share := float64(r.Paused-since.Paused) / float64(r.Uptime-since.Uptime); share >= leastShare {
		ways = append(ways, fmt.Sprintf("paused for %.0f%% of the time", 100*share))
	}
	return strings.Join(ways, ", ")
}

// watch logs what the machine has failed to keep up with, at most every few seconds,
// and at the end.
func (g *Gateway) watch() {
	var last *reading
	var limited, handedBack uint64
	look := func() {
		if stats, err := g.Datapath.Stats(); err == nil {
			lan, wan := g.Datapath.Modes()
			now := &reading{stats, [2]datapath.Mode{lan, wan}}
			if text := now.shortfall(last); text != "" {
				g.log.Warn("the link is worse than its settings: the machine is too busy, or a port is down or has too small an MTU", zap.String("how", text))
			}
			g.lately.Store(last)
			last = now
		}
		proxies := g.proxyStatus(g.Settings())
		bypassed := proxies.Bypassed
		if n := bypassed["flow_limit"] + bypassed["handshake_limit"] + bypassed["memory_limit"]; n > limited {
			g.log.Warn("the proxy is at a limit, and connections passed unsplit; shaperd status says which --max flag to raise", zap.Uint64("connections", n-limited))
			limited = n
		}
		if n := proxies.HandedBack["memory_limit"]; n > handedBack {
			g.log.Warn("the proxy is at a limit, and handed connections back to their hosts; raise --max-relay-memory", zap.Uint64("connections", n-handedBack))
			handedBack = n
		}
		for _, r := range g.recordings {
			r.report(g.log)
		}
	}
	g.release.Push(func() error { look(); return nil })
	g.every(5*time.Second, look)
}
