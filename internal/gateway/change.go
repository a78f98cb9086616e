package gateway

import (
	"errors"
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/proxy"
	"github.com/shaperd/shaperd/shaper"
)

// Change moves to another configuration, whole, or after an error not at all. No connection breaks.
func (g *Gateway) Change(c *config.Config) error {
	g.changing.Lock()
	defer g.changing.Unlock()
	if g.draining.Load() {
		return errors.New("the gateway is stopping; start it again with the new settings")
	}
	if err := config.CheckChange(g.config, c); err != nil {
		return err
	}
	links, err := g.successors(c)
	if err != nil {
		return err
	}
	defer g.unloadControllers()
	var options [2]proxy.Options
	for way := range g.proxies {
		if options[way], err = g.proxyOptions(c, links, way); err != nil {
			return err
		}
		links[way].Pacing = g.pacing(way, options[way])
	}
	g.tellOrigin()
	if err := g.swap(c, links); err != nil {
		return err
	}
	if err := g.Datapath.Do(func(now time.Duration) { g.gate.change(g.gateOptions(c, links), now) }); err != nil {
		return err // forwarding has stopped
	}
	for way, p := range g.proxies {
		for _, controller := range g.controllers[way] {
			err = errors.Join(err, controller.SetLink(links[way].ForController()))
		}
		g.governing[way], err = options[way], errors.Join(err, p.Change(options[way]))
	}
	if err != nil {
		g.log.Warn("the proxy is not tuned to the new link, and may be slow; restart shaperd", zap.Error(err))
	}
	return nil
}

// successors returns the links that a configuration asks for, if they can follow the present ones.
func (g *Gateway) successors(c *config.Config) (links [2]*Link, err error) {
	for way, side := range sideNames {
		if c.Splits(side) && g.proxies[way] == nil {
			return links, config.Errorf("a proxy on the %s side needs a restart; put it in the configuration and restart shaperd", side)
		}
	}
	if links, err = ReadLinks(c); err != nil {
		return links, err
	}
	if err := resolveLinks(links, g.ports[0], g.ports[1]); err != nil {
		return links, err
	}
	now := time.Since(g.Datapath.Started())
	for way, old := range g.links() {
		l := links[way]
		if l.finds() && old.finds() {
			l.found.Store(int64(l.bounds.Start(old.rate())))
		}
		if old.asked.Rate != shaper.Unlimited {
			l.given = old.asked.Rate
		}
		if l.Origin = now; l.sameTrace(old) {
			l.Origin = old.Origin // it plays on
		}
		if l.asked.PacketLog != "" && (l.Origin != old.Origin || l.Rate != old.Rate) {
			return links, config.Errorf("a change of the rate or trace needs a restart while --packet-log is on; restart shaperd with it")
		}
	}
	return links, nil
}

// sameTrace reports whether two links have the same one, or both none.
func (l *Link) sameTrace(other *Link) bool {
	read := func(l *Link) (s shaper.Schedule) {
		if l.Schedule != nil {
			s = *l.Schedule
			s.Buffers = nil // these follow from other settings too
		}
		return s
	}
	return reflect.DeepEqual(l.Opportunities, other.Opportunities) && reflect.DeepEqual(read(l), read(other)) && slices.Equal(l.scheduledBuffers, other.scheduledBuffers)
}

// isLike reports whether the datapath would do the same with either.
func (l *Link) isLike(other *Link) bool {
	return l.finds() == other.finds() && l.isScheduled == other.isScheduled && reflect.DeepEqual(l.Options, other.Options) &&
		reflect.DeepEqual(l.classes, other.classes) && reflect.DeepEqual(l.policy, other.policy)
}

// swap puts the links in place. It is the last step that can fail.
func (g *Gateway) swap(c *config.Config, links [2]*Link) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	follower := g.follower.next(links)
	o := datapath.Options{Up: links[up].Options, Down: links[down].Options, PauseAfter: c.PauseAfter}
	sides := g.sides(links, follower)
	o.LAN, o.WAN = sides[up], sides[down]
	same := c.PauseAfter == g.config.PauseAfter && follower.meter == g.follower.meter
	for way, old := range g.links() {
		same = same && old.isLike(links[way])
	}
	at := time.Duration(0)
	if !same {
		for way, l := range [...]*shaper.Options{&o.Up, &o.Down} {
			if links[way].follows() {
				l.Buffer = links[way].bufferFor(follower.estimate)
			}
		}
		var err error
		if at, err = g.Datapath.Change(o); err != nil {
			return classify(err)
		}
	}
	for way, old := range g.links() {
		links[way].earlierCapacity = old.capacityBy(at) - links[way].capacityBy(at)
	}
	g.config, g.Up, g.Down, g.follower = c, links[up], links[down], follower
	return nil
}
