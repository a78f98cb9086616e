package gateway

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/fair"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// share gives a link the scheduler that the settings and rules call for, if they do.
func (l *Link) share(c *config.Config) {
	l.policy = fair.Policy{ByHost: c.Fair == config.FairHosts}
	for _, r := range c.Rules {
		if r.Weight != 0 {
			l.policy.Weights = append(l.policy.Weights, fair.Weight{Class: r.Class, Shares: float32(r.Weight)})
		}
		if rate := [...]*shaper.Rate{r.RateUp, r.RateDown}[l.way]; rate != nil {
			l.policy.Caps = append(l.policy.Caps, fair.Cap{Class: r.Class, Rate: *rate})
		}
	}
	if !l.policy.IsPlain() {
		l.Fairness = &shaper.Fairness{Caps: l.policy.Rates()}
	}
	if l.policy.ByHost {
		l.Fairness.Hosts = fair.MaxHosts
	}
	l.isScheduled = l.Fairness != nil || needsPacer(c, sideNames[l.way])
}

func needsPacer(c *config.Config, side string) bool {
	return c.Splits(side) && (c.Controller.NeedsPacer() || slices.ContainsFunc(c.Rules, func(r config.Rule) bool {
		return r.Proxy != nil && r.Proxy.Split && r.Proxy.Controller.NeedsPacer() && cmp.Or(r.Proxy.Side, side) == side
	}))
}

// countsHosts reports whether usage is kept. That costs time for each packet, which a plain link is spared.
func countsHosts(links [2]*Link) bool { return links[up].isScheduled || links[down].isScheduled }

// tenants returns nil if all of a link's packets have the same.
func (g *Gateway) tenants(l *Link) *fair.Tenants {
	if l.policy.IsPlain() {
		return nil
	}
	return &fair.Tenants{Policy: l.policy, Hosts: g.hosts, Way: l.way}
}

// Hosts returns the usage of each lan host, the busiest first. It is empty once forwarding has stopped.
func (g *Gateway) Hosts() []control.Host {
	var snapshot fair.Snapshot
	_ = g.Datapath.Do(func(now time.Duration) { snapshot = g.hosts.Snapshot(now) })
	traffic := func(t fair.Traffic) control.HostTraffic {
		return control.HostTraffic{RateBPS: int64(t.Rate), Bytes: t.Bytes, Packets: t.Packets, Drops: t.Drops}
	}
	hosts := []control.Host{}
	for _, u := range snapshot.Usage() {
		hosts = append(hosts, control.Host{
			Addresses: u.Addresses, Ethernet: u.Ethernet.String(), VLAN: u.VLAN,
			Up: traffic(u.Ways[fair.Up]), Down: traffic(u.Ways[fair.Down]), IdleSeconds: u.Idle.Seconds(),
		})
	}
	slices.SortStableFunc(hosts, func(a, b control.Host) int {
		return cmp.Or(
			cmp.Compare(b.Up.RateBPS+b.Down.RateBPS, a.Up.RateBPS+a.Down.RateBPS), cmp.Compare(b.Up.Bytes+b.Down.Bytes, a.Up.Bytes+a.Down.Bytes))
	})
	return hosts
}

// fewFrames is a buffer that a video frame, or a connection's first window, overflows.
const fewFrames = 8

// bufferWarning is empty unless a buffer comes to a few packets, and was not asked for in packets.
func (l *Link) bufferWarning(limit queues.Limit) string {
	frames := int(l.bytesIn(limit) / l.FullFrame)
	if frames >= fewFrames || l.Schedules() || l.Rate == shaper.Unlimited || l.asked.Buffer.IsInPackets() || l.scheduledBuffers != nil {
		return ""
	}
	return fmt.Sprintf("the buffer %s, %v, holds only %s, so a burst loses packets even on an idle link; "+
		"add --fair hosts, or give a larger buffer, or one in packets", directions[l.way], l.asked.Buffer, cli.Count(frames, "full frame"))
}

// Warnings are about what the settings have come to on these ports.
func (g *Gateway) Warnings() (warnings []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, l := range g.links() {
		if w := l.bufferWarning(l.Buffer); w != "" && !l.finds() {
			l.hasWarned = true
			warnings = append(warnings, w)
		}
	}
	return warnings
}
