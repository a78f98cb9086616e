package gateway

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/proxy"
)

// startProxy starts the proxy whose far legs send into the given link.
func (g *Gateway) startProxy(into *Link, mtu int) (*datapath.Tap, error) {
	// Some flows go much further than the round trip that sizes the buffer.
	rtt := max(g.Up.rtt, g.Down.rtt, g.Up.GreatestDelay()+g.Down.GreatestDelay(), 250*time.Millisecond)
	o := proxy.Options{
		MTU: mtu, Log: g.log, MaxFlows: g.maxFlows, MaxHandshakes: g.config.MaxHandshakes, MaxMemory: g.config.MaxRelayMemory,
		Window: max(g.Up.window(rtt), g.Down.window(rtt)),
		Rate:   into.ForController().Rate,
		Burst:  into.Burst(),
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
	loaded, link := map[string]*cc.Controller{}, into.ForController()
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
		if r.Proxy == nil || r.Proxy.Side != "" && r.Proxy.Side != sideNames[into.way] {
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

// maxFlows returns each proxy's limit.
func maxFlows(c *config.Config) (int, error) {
	most := proxy.DescriptorsForFlows()
	if c.Proxy == "both" {
		most = max(most/2, 1)
	}
	if c.MaxFlows > most && c.Proxy != "off" {
		return 0, config.Errorf("--max-flows %d: there are descriptors for %d, at two for each proxy; lower it, or raise ulimit -n", c.MaxFlows, most)
	}
	return cmp.Or(c.MaxFlows, min(most, proxy.DefaultMaxFlows())), nil
}

func (g *Gateway) setMTU(mtu int) {
	for _, p := range g.proxies {
		if err := p.SetMTU(mtu); err != nil {
			g.log.Error("the proxy cannot follow the new MTU; start shaperd again", zap.Error(err))
		}
	}
}
