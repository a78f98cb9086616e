package gateway

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/meter"
	"github.com/shaperd/shaperd/shaper"
)

// unknownSpeed stands in for that of ports which name none, as the most that a rate can be found to be.
const unknownSpeed = shaper.Rate(10e9)

// largestBuffer lets the default spare memory hold a change to auto, however fast the ports are.
const largestBuffer = shaper.Bytes(4e6)

// checkAuto returns an error if a link's rate is to be found, and something else needs it given.
func (l *Link) checkAuto() error {
	switch {
	case !l.finds():
	case l.asked.Trace != "":
		return config.Errorf("--rate-%s auto finds the rate of a link beyond the wan port, and %s emulates one; play the trace in a second gateway", directions[l.way], l.asked.Trace)
	case l.asked.PacketLog != "":
		return config.Errorf("--packet-log needs to know the link's rate, and --rate-%s is auto; give a rate, or use --pcap", directions[l.way])
	}
	return nil
}

// finds reports whether the rate is to be found.
func (l *Link) finds() bool { return l.asked.Auto != nil }

// resolveAuto makes room for the fastest link that there can be, on a usual path. The buffer begins as that of the slowest.
func (l *Link) resolveAuto(ports shaper.Rate) {
	l.bounds = l.asked.Auto.Within(cmp.Or(ports, unknownSpeed))
	l.Rate = l.bounds.Max
	l.Growth = l.bufferFor(meter.Estimate{RTT: cmp.Or(l.rtt, meter.FirstRTT)})
	if l.asked.Auto.Max == 0 && l.asked.Buffer.FollowsRTT() {
		l.Growth.Bytes = min(l.Growth.Bytes, largestBuffer)
	}
	l.found.Store(int64(l.bounds.Start(0)))
	l.Buffer = l.bufferFor(meter.FirstEstimate())
}

func (g *Gateway) gateOptions(c *config.Config, links [2]*Link) gateOptions {
	o := gateOptions{downloads: downloadOptions(c, links)}
	o.downloads.Tenants = g.tenants(links[down])
	for way, l := range links {
		o.ways[way] = autorate.Options{Bounds: l.bounds, Overhead: l.Overhead, Start: cmp.Or(l.given, g.memory.rates[way]), Best: g.memory.rates[best+way]}
	}
	return o
}

// estimates is to be called on the forwarding thread.
func (g *Gateway) estimates() [2]autorate.Estimate {
	return [...]autorate.Estimate{g.gate.finder.Estimate(autorate.Up), g.gate.finder.Estimate(autorate.Down)}
}

// retune tells a way's controllers of the rate that has been found. The proxy is refitted only when that has doubled or halved.
func (g *Gateway) retune(way int) {
	l, p := g.links()[way], g.proxies[way]
	for _, c := range g.controllers[way] {
		_ = c.SetLink(l.ForController()) // if this fails it keeps the last
	}
	if p == nil || l.rate() < 2*l.fitted && l.rate() > l.fitted/2 {
		return
	}
	l.fitted = l.rate()
	o := &g.governing[way]
	o.Burst, o.RTT = l.Burst(), g.Up.Transit()+g.Down.Transit()
	if err := p.Change(*o); err != nil {
		g.log.Warn("the proxy is not tuned to the link's rate, and may be slow; restart shaperd", zap.Error(err))
	}
}

// showEstimate puts what has been found in place of what a link's settings say.
func (l *Link) showEstimate(d *control.Direction, e autorate.Estimate, now time.Duration) {
	d.RateBPS, d.MeanRateBPS = int64(e.Rate), int64(e.Capacity)
	d.Auto = &control.AutoRate{
		EstimateBPS: int64(e.Capacity), Found: e.Found, MinBPS: int64(l.bounds.Min), MaxBPS: int64(l.bounds.Max),
		DelaySeconds: e.Delay.Seconds(), NoiseSeconds: e.Noise.Seconds(),
		Evidence: string(e.Evidence), Cause: string(e.Cause), SinceSeconds: max(now-e.Moved, 0).Seconds(), Words: e.Words(),
	}
}
