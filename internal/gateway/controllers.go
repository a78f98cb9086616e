package gateway

import (
	"errors"
	"maps"
	"slices"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/proxy"
	"github.com/shaperd/shaperd/shaper"
)

// loadController returns the one controller for a choice, whose flows so know of each other.
func (g *Gateway) loadController(way int, choice cc.Choice, link cc.Link) (*cc.Controller, error) {
	if c := g.controllers[way][choice.String()]; c != nil {
		return c, nil
	}
	c, err := cc.New(cc.Options{Choice: choice, Link: link})
	if err != nil {
		return nil, err
	}
	if g.controllers[way] == nil {
		g.controllers[way] = map[string]*cc.Controller{}
	}
	g.controllers[way][choice.String()] = c
	return c, nil
}

// pacing returns the pacing that a way's controllers need, or nil. Those that are left from
// earlier settings count too, and the first that is chosen gives the options.
func (g *Gateway) pacing(way int, o proxy.Options) (p *shaper.Pacing) {
	controllers := []*cc.Controller{o.Controller}
	for _, r := range o.Rules {
		controllers = append(controllers, r.Controller)
	}
	for _, name := range slices.Sorted(maps.Keys(g.controllers[way])) {
		controllers = append(controllers, g.controllers[way][name])
	}
	for _, c := range controllers {
		if c == nil || c.Feedback() == nil {
			continue
		}
		if p == nil {
			p = &shaper.Pacing{Wait: c.Feedback().Wait, Floor: c.Feedback().Floor}
		}
		if !slices.Contains(p.Senders, shaper.Senders(c.Feedback())) {
			p.Senders = append(p.Senders, c.Feedback())
		}
	}
	return p
}

// tellOrigin lets the controllers that a scheduler steers read the link's clock.
func (g *Gateway) tellOrigin() {
	for _, loaded := range g.controllers {
		for _, c := range loaded {
			if f := c.Feedback(); f != nil {
				f.SetOrigin(g.Datapath.StartedInKernel())
			}
		}
	}
}

// unloadControllers closes those that neither the settings nor a connection use.
func (g *Gateway) unloadControllers() {
	if _, err := g.Datapath.Stats(); err != nil { // after this, no SYN is still being judged by earlier rules
		return
	}
	for way, p := range g.proxies {
		o := g.governing[way]
		for name, c := range g.controllers[way] {
			chosen := c == o.Controller || slices.ContainsFunc(o.Rules, func(r proxy.Rule) bool { return r.Controller == c })
			if !chosen && !p.Uses(c) {
				_ = c.Close() // it is only descriptors
				delete(g.controllers[way], name)
			}
		}
	}
}

func (g *Gateway) closeControllers() (err error) {
	for _, loaded := range g.controllers {
		for _, c := range loaded {
			err = errors.Join(err, c.Close())
		}
	}
	return err
}
