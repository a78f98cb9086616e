// Package testbed runs one case of a scenario: it builds a lab, sends the flows
// through real gateways, and measures them.
package testbed

import (
	"cmp"
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/bench/internal/tally"
	"github.com/shaperd/shaperd/bench/internal/traffic"
	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/internal/undo"
)

// The gateways know a group, and a round trip within it, by the receiver's port. These
// lie below the senders' own.
const firstPort, portsInGroup = 10000, 32

// A Testbed is a lab that is ready for its one run.
type Testbed struct {
	c           *scenario.Case
	seed        uint64
	cpus        int // how many it may use
	chain       *lab.Chain
	gateways    []*gateway.Gateway
	tallies     [][2]*tally.Tally // by link and way
	groups      []*traffic.Group
	interrupted <-chan struct{}
	// ctx ends with the cause when a flow breaks.
	ctx     context.Context
	release undo.Stack
}

// CPUs say where a lab's work is done. With none, that is left to the kernel.
type CPUs struct {
	// Links has one for each link's forwarding thread, and Hosts those on which the hosts receive.
	Links, Hosts []int
}

// New builds the lab, and sends nothing yet.
func New(ctx context.Context, c *scenario.Case, seed uint64, cpus CPUs) (_ *Testbed, err error) {
	t := &Testbed{c: c, seed: seed, cpus: len(host.CPUs()) + len(cpus.Links), interrupted: ctx.Done()}
	defer t.release.RunIfFailed(&err)
	options := lab.ChainOptions{Gaps: len(c.Links), QuickAck: !c.DelayedAcks, NoSACK: !c.SACK, NoTimestamps: !c.Timestamps, NoWindowScaling: !c.WindowScaling}
	if t.chain, err = lab.NewChain(options); err != nil {
		return nil, err
	}
	t.release.Push(t.chain.Close)
	if cpus.Hosts != nil {
		_ = t.chain.ReceiveOn(cpus.Hosts) // a kernel without RPS only carries less
	}
	for i := range c.Links {
		cfg := configure(c, i, seed)
		if cpus.Links != nil {
			cfg.CPUs = cpus.Links[i : i+1]
		}
		up, down := tally.New(), tally.New()
		t.tallies = append(t.tallies, [2]*tally.Tally{scenario.Up: up, scenario.Down: down})
		g, err := gateway.StartIn(t.chain.Gaps[i], cfg, zap.NewNop(), up.Watch, down.Watch)
		if err != nil {
			return nil, err
		}
		t.release.Push(g.Abort)
		t.gateways = append(t.gateways, g)
	}
	var fail context.CancelCauseFunc
	t.ctx, fail = context.WithCancelCause(context.WithoutCancel(ctx))
	t.release.Push(func() error { fail(nil); return nil })
	bursts := map[[2]int]int{}
	for i, g := range c.Groups {
		if err := t.addGroup(i, g, bursts, fail); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *Testbed) link(i, way int) *gateway.Link {
	return [...]*gateway.Link{scenario.Up: t.gateways[i].Up, scenario.Down: t.gateways[i].Down}[way]
}

// addGroup opens a group's receivers. bursts has what each node may hand over at once, each way.
func (t *Testbed) addGroup(number int, g *scenario.Group, bursts map[[2]int]int, fail context.CancelCauseFunc) (err error) {
	from, to := g.Ends()
	o := traffic.Options{Group: g, From: t.chain.Nodes[from], To: t.chain.Nodes[to], Seed: t.seed, Stream: uint64(number), Warmup: t.c.Warmup}
	if g.Host != 0 {
		lanEnd := [...]*lab.Host{scenario.Up: &o.From, scenario.Down: &o.To}[g.Way]
		if *lanEnd, err = t.chain.Alias(g.First, g.Host); err != nil {
			return err
		}
	}
	for step := range roundTrips(g) {
		o.Ports = append(o.Ports, port(number, step))
	}
	narrowest := t.link(t.c.Narrowest(g), g.Way)
	for i := g.First; i <= g.Last; i++ {
		o.Holds += t.link(i, g.Way).BufferBytes() + t.link(i, 1-g.Way).BufferBytes()
	}
	rtt := max(g.RTT.Most, time.Millisecond)
	o.Holds += narrowest.PeakRate(rtt).In(rtt)
	if g.IsTCP() && !g.Split { // the host does as the proxy would
		if o.OnHost, err = cc.New(cc.Options{Choice: g.Controller, Link: narrowest.ForController()}); err != nil {
			return err
		}
		t.release.Push(o.OnHost.Close)
		sender := [2]int{from, g.Way}
		bursts[sender] = max(bursts[sender], cmp.Or(o.OnHost.Burst(), narrowest.Burst()))
		if g.Offloads {
			bursts[sender] = 64
		}
		if err := t.chain.LimitBursts(from, to, bursts[sender]); err != nil {
			return err
		}
	}
	group, err := traffic.New(t.ctx, o, fail)
	if err != nil {
		return err
	}
	t.release.Push(group.Close)
	t.groups = append(t.groups, group)
	return nil
}

func port(group, step int) uint16 { return uint16(firstPort + portsInGroup*group + step) }

// roundTrips returns those that a group's flows take turns at.
func roundTrips(g *scenario.Group) []time.Duration {
	steps := min(g.Count, portsInGroup)
	if steps == 1 || g.RTT.Least == g.RTT.Most {
		return []time.Duration{(g.RTT.Least + g.RTT.Most) / 2}
	}
	times := make([]time.Duration, steps)
	for i := range times {
		times[i] = g.RTT.Least + (g.RTT.Most-g.RTT.Least)*time.Duration(i)/time.Duration(steps-1)
	}
	return times
}

// configure completes a link's configuration. The first link on a group's way splits its connections.
func configure(c *scenario.Case, link int, seed uint64) *config.Config {
	cfg := c.Links[link].Config
	cfg.Up.Seed = seed + uint64(link)<<32
	cfg.Down.Seed = cfg.Up.Seed
	ports := func(first, last uint16) match.Class {
		return match.Class{Ports: []match.Range{{First: first, Last: last}}}
	}
	var sides []string
	for i, g := range c.Groups {
		if g.Split && g.Entry() == link {
			side := [...]string{scenario.Up: "lan", scenario.Down: "wan"}[g.Way]
			sides, cfg.Controller = append(sides, side), g.Controller
			cfg.Rules = append(cfg.Rules, config.Rule{
				Class: ports(port(i, 0), port(i, portsInGroup-1)), Proxy: &config.ProxyAction{Split: true, Controller: g.Controller, Side: side},
			})
		}
		for step, rtt := range roundTrips(g) {
			if extra := (rtt - g.PathRTT) / 2; extra > 0 && c.DelayLink(g) == link {
				up, down := extra, extra
				if c.Links[link].Provider && g.Way == scenario.Down { // its buffer is equally near the site, wherever the sender is
					up, down = 2*extra, 0
				}
				cfg.Rules = append(cfg.Rules, config.Rule{Class: ports(port(i, step), port(i, step)), DelayUp: &up, DelayDown: &down})
			}
		}
	}
	if sides != nil {
		cfg.Proxy, cfg.Rules = sides[0], append(cfg.Rules, config.Rule{Proxy: &config.ProxyAction{}})
	}
	if slices.Contains(sides, "lan") && slices.Contains(sides, "wan") {
		cfg.Proxy = "both"
	}
	return &cfg
}

// Close removes the lab.
func (t *Testbed) Close() error { return t.release.Run() }
