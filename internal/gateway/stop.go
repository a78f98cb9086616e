package gateway

import (
	"context"
	"math"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/units"
)

// refuseChanges returns when the settings are final.
func (g *Gateway) refuseChanges() {
	g.changing.Lock()
	defer g.changing.Unlock()
	g.draining.Store(true)
}

// Drain splits no more connections, and waits for the split ones to be handed back. It gives up when ctx
// ends, or when none of their data has been delivered for as long as the configuration allows.
func (g *Gateway) Drain(ctx context.Context) {
	const longest, remind = time.Hour, 5 * time.Second
	g.refuseChanges()
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	var progressed, logged time.Time
	for least := units.Bytes(math.MaxInt64); ; {
		left, held := 0, units.Bytes(0)
		for _, p := range g.proxies {
			left += p.Drain()
			held += p.Stats().Memory
		}
		if left == 0 {
			return
		}
		if held < least {
			least, progressed = held, time.Now()
		}
		if time.Since(logged) >= remind {
			g.hadFlows, logged = true, time.Now()
			g.log.Info("handing the split connections back to their hosts", zap.Int("flows", left), zap.Stringer("undelivered", held), zap.Duration("drain", g.config.Drain))
		}
		if time.Since(progressed) >= g.config.Drain {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-g.Datapath.Done():
			return
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// finish hands back the connections that are still split, hands the wire over if it is to be kept, and
// gives the last frames time to cross the link, so that no host is left waiting.
func (g *Gateway) finish() (err error) {
	const longest, margin = 3 * time.Second, 20 * time.Millisecond
	g.refuseChanges()
	if g.config.Downloads.IsPaced() && g.Datapath.Do(g.gate.stopPacing) == nil { // each sender is told its host's true window
		g.hadFlows = true
	}
	for _, p := range g.proxies {
		g.hadFlows = p.Drain() > 0 || g.hadFlows
	}
	resets := 0
	for _, p := range g.proxies {
		if !g.aborted && g.forwards() {
			resets += p.Stop()
		}
	}
	if resets > 0 {
		g.log.Warn("reset the split connections whose data could not be delivered; a longer --drain waits out an outage", zap.Int("flows", resets))
	}
	keep := g.config.KeepWire || datapath.Joined(g.ports[0], g.ports[1]) // a site that had a link must not lose it
	if keep {
		if err = g.Datapath.HandOver(); err == nil {
			g.log.Info("the kernel forwards, unshaped, until shaperd starts again or shaperd detach is run")
		}
	}
	if (g.hadFlows || keep) && !g.aborted {
		time.Sleep(min(max(g.Up.Transit(), g.Down.Transit()), longest) + margin)
	}
	return err
}

func (g *Gateway) forwards() bool {
	select {
	case <-g.Datapath.Done():
		return false
	default:
		return true
	}
}

// Abort is [Gateway.Close] for a gateway whose hosts end with it, and need no last frames.
func (g *Gateway) Abort() error {
	g.aborted = true
	return g.Close()
}

// Detach puts back the ports that gateways which have ended left, and returns their
// names: those of c, or all if it names none.
func Detach(c *config.Config, log *zap.Logger) ([]string, error) {
	if err := host.Require(host.NetAdmin, host.NetRaw); err != nil {
		return nil, err
	}
	var names []string
	if !c.InLab() {
		names = []string{c.LAN, c.WAN}
	}
	released, err := datapath.Detach(nil, names, log)
	return released, classify(err)
}
