package gateway

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/proxy"
)

// startProxy starts the proxy whose far legs send the given way.
func (g *Gateway) startProxy(way, mtu int) (*datapath.Tap, error) {
	o, err := g.proxyOptions(g.config, g.links(), way)
	if err != nil {
		return nil, err
	}
	o.MTU, g.governing[way], g.links()[way].Pacing = mtu, o, g.pacing(way, o)
	p, err := proxy.New(o)
	if err != nil {
		return nil, err
	}
	g.release.Push(p.Close)
	g.proxies[way] = p

	t := &datapath.Tap{Steerer: p.Steerer()}
	ns, near, far := p.Legs()
	if t.Near, err = datapath.FindPort(near, ns); err != nil {
		return nil, err
	}
	t.Far, err = datapath.FindPort(far, ns)
	return t, err
}

// proxyOptions loads the controllers that a configuration needs. On a side that it does
// not split, there is none.
func (g *Gateway) proxyOptions(c *config.Config, links [2]*Link, way int) (o proxy.Options, err error) {
	// Some flows go much further than the round trip that sizes the buffer.
	rtt := max(links[up].rtt, links[down].rtt, links[up].GreatestDelay()+links[down].GreatestDelay(), 250*time.Millisecond)
	link := links[way].ForController()
	o = proxy.Options{
		Log: g.log, MaxFlows: g.maxFlows, MaxHandshakes: c.MaxHandshakes, MaxMemory: c.MaxRelayMemory, SplitAfter: c.SplitAfter,
		Window: max(links[up].window(rtt), links[down].window(rtt)),
		Rate:   link.Rate,
		Burst:  links[way].Burst(),
		RTT:    links[up].Transit() + links[down].Transit(),
	}
	if l := links[way]; l.finds() {
		o.Rate, l.fitted = l.Rate, l.rate()
	}
	if !c.Splits(sideNames[way]) {
		return o, nil
	}
	for _, r := range c.Rules {
		if r.Proxy == nil || r.Proxy.Side != "" && r.Proxy.Side != sideNames[way] {
			continue
		}
		rule := proxy.Rule{Class: r.Class}
		if r.Proxy.Split {
			if rule.Controller, err = g.loadController(way, r.Proxy.Controller, link); err != nil {
				return o, err
			}
		}
		o.Rules = append(o.Rules, rule)
	}
	o.Controller, err = g.loadController(way, c.Controller, link)
	return o, err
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
