package gateway

import (
	"time"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/downloads"
	"github.com/shaperd/shaperd/shaper"
)

// checkDownloads returns an error if downloads are to be paced, and the link down has no one rate to pace them at.
func checkDownloads(c *config.Config, l *Link) error {
	switch {
	case !c.Downloads.IsPaced(), l.finds():
	case l.Opportunities != nil || l.Schedule != nil && l.Schedule.Rates != nil:
		return config.Errorf("--downloads paced needs a steady rate, and %s varies it; use --rate-down, and play the trace in a second gateway", l.asked.Trace)
	case l.Rate == 0 || l.Rate == shaper.Unlimited:
		return config.Errorf("--downloads paced needs the rate of the provider's link; set --rate-down to about 98%% of it, or to auto")
	}
	return nil
}

func downloadOptions(c *config.Config, links [2]*Link) downloads.Options {
	way := func(l *Link) downloads.Way { return downloads.Way{Rate: l.Rate, Overhead: l.Overhead} }
	o := downloads.Options{Mode: c.Downloads, Down: way(links[down]), Up: way(links[up])}
	for _, r := range c.Rules {
		if r.Paced != nil {
			o.Rules = append(o.Rules, downloads.Rule{Class: r.Class, Paced: *r.Paced})
		}
	}
	return o
}

func downloadStatus(c *config.Config, s downloads.Stats) control.Downloads {
	return control.Downloads{
		Mode: c.Downloads.String(), Followed: s.Followed, Waiting: s.Waiting,
		PacedBytes: s.PacedBytes, UnpacedBytes: s.UnpacedBytes, MergedACKs: s.MergedACKs, SentACKs: s.SentACKs,
	}
}

// pacedFlows returns none once forwarding has stopped.
func (g *Gateway) pacedFlows() (flows []control.Flow) {
	var paced []downloads.Flow
	_ = g.Datapath.Do(func(now time.Duration) { paced = g.gate.Flows(now) })
	for _, f := range paced {
		flows = append(flows, control.Flow{
			LAN: f.LAN, WAN: f.WAN, Direction: directions[down], Controller: downloads.Paced, RateBPS: int64(f.Rate),
			WindowPackets: int(f.Window / f.Size), WindowBytes: int64(f.Window), RTTSeconds: f.RTT.Seconds(), MinRTTSeconds: f.MinRTT.Seconds(),
			Retransmissions: f.Retransmissions, BytesAcked: int64(f.Received), State: map[string]any{"limit": f.Limit},
		})
	}
	return flows
}
