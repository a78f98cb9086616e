package gateway

import (
	"errors"
	"slices"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/proxy"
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
