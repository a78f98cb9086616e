package gateway

import (
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/proxy"
)

// startProxy starts the proxy whose far legs send into the given link.
func (g *Gateway) startProxy(into *Link, mtu int) (*datapath.Tap, error) {
	// Some flows go much further than the round trip that sizes the buffer.
	rtt := max(g.Up.rtt, g.Down.rtt, g.Up.GreatestDelay()+g.Down.GreatestDelay(), 250*time.Millisecond)
	o := proxy.Options{
		MTU: mtu, Log: g.log, MaxFlows: proxy.DefaultMaxFlows(),
		Window: max(g.Up.window(rtt), g.Down.window(rtt)),
		Burst:  into.burst(),
		RTT:    g.Up.Transit() + g.Down.Transit(),
	}
	if err := g.loadControllers(&o, into); err != nil {
		return nil, err
	}
	p, err := proxy.New(o)
	if err != nil {
		return nil, err
	}
	g.release.Push(p.Close)
	g.proxies[into.way] = p

	t := &datapath.Tap{Steerer: p.Steerer()}
	ns, near, far := p.Legs()
	if t.Near, err = datapath.FindPort(near, ns); err != nil {
		return nil, err
	}
	t.Far, err = datapath.FindPort(far, ns)
	return t, err
}

// loadControllers fills in the controller and the rules. Rules that make the same
// choice share one controller, whose flows then know of each other.
func (g *Gateway) loadControllers(o *proxy.Options, into *Link) (err error) {
	loaded, link := map[string]*cc.Controller{}, into.forController()
	load := func(choice cc.Choice) (*cc.Controller, error) {
		if loaded[choice.String()] == nil {
			c, err := cc.New(cc.Options{Choice: choice, Link: link})
			if err != nil {
				return nil, err
			}
			g.release.Push(c.Close)
			loaded[choice.String()] = c
			g.follower.controllers[into.way] = append(g.follower.controllers[into.way], c)
		}
		return loaded[choice.String()], nil
	}
	for _, r := range g.config.Rules {
		if r.Proxy == nil {
			continue
		}
		rule := proxy.Rule{Class: r.Class}
		if r.Proxy.Split {
			if rule.Controller, err = load(r.Proxy.Controller); err != nil {
				return err
			}
		}
		o.Rules = append(o.Rules, rule)
	}
	o.Controller, err = load(g.config.Controller)
	return err
}

// resetFlows ends the split connections, and gives their resets time to cross
// the link, so that no host is left waiting.
func (g *Gateway) resetFlows() error {
	const longest, margin = 3 * time.Second, 20 * time.Millisecond
	flows := 0
	for _, p := range g.proxies {
		flows += p.Stop()
	}
	if flows > 0 {
		g.log.Info("reset the split connections", zap.Int("flows", flows))
		time.Sleep(min(max(g.Up.Transit(), g.Down.Transit()), longest) + margin)
	}
	return nil
}
