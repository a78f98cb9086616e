// Package gateway wires the datapath, the proxies and the controller together as
// a configuration says.
package gateway

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/meter"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/proxy"
)

// A Gateway forwards from Start until Close.
type Gateway struct {
	Up, Down *Link
	// Lab is nil on real ports.
	Lab      *lab.Lab
	Datapath *datapath.Datapath

	config     *config.Config
	maxFlows   int // of each proxy
	log        *zap.Logger
	proxies    map[int]*proxy.Proxy // by the way that each governs
	follower   follower
	recordings []*recording
	draining   atomic.Bool
	// lately is where the last five to ten seconds began.
	lately atomic.Pointer[reading]
	// hadFlows is set if any connection was split when the end began.
	hadFlows bool
	aborted  bool
	release  undo.Stack
}

func (g *Gateway) links() [2]*Link { return [2]*Link{g.Up, g.Down} }

// Start checks what it can before it changes anything. After an error the
// machine is as it was.
func Start(c *config.Config, log *zap.Logger) (*Gateway, error) { return StartIn(nil, c, log) }

// StartIn is [Start] for ports that are in another network namespace.
func StartIn(ns *os.File, c *config.Config, log *zap.Logger) (_ *Gateway, err error) {
	links, err := ReadLinks(c)
	if err != nil {
		return nil, err
	}
	flows, err := maxFlows(c)
	if err != nil {
		return nil, err
	}
	if err := host.CheckCPUs(c.CPUs); err != nil {
		return nil, config.Errorf("--cpus: %w", err)
	}
	g := &Gateway{Up: links[up], Down: links[down], config: c, maxFlows: flows, log: log, proxies: map[int]*proxy.Proxy{}}
	defer g.release.RunIfFailed(&err)
	lan, wan, err := g.findPorts(ns)
	if err != nil {
		return nil, classify(err)
	}
	if err := cmp.Or(g.Up.resolve(g.Down, lan, wan), g.Down.resolve(g.Up, lan, wan), CheckPrivileges(c)); err != nil {
		return nil, err
	}
	if err := g.openRecordings(); err != nil {
		return nil, err
	}
	g.startMeter()
	if err := g.forward(lan, wan); err != nil {
		return nil, err
	}
	for _, r := range g.recordings {
		r.Start(g.Datapath.Started())
	}
	g.release.Push(g.finish)
	if g.watch(); g.follower.meter != nil {
		g.every(meter.Period, g.follow)
	}
	return g, nil
}

// forward starts the proxies and the datapath.
func (g *Gateway) forward(lan, wan *datapath.Port) (err error) {
	sides := [2]datapath.Side{{Port: lan}, {Port: wan}}
	for way, l := range g.links() {
		sides[way].Classes, sides[way].Watchers = l.classes, l.watchers
		if g.config.Splits(sideNames[way]) {
			if sides[way].Tap, err = g.startProxy(l, min(lan.MTU(), wan.MTU())); err != nil {
				return err
			}
		}
	}
	o := datapath.Options{LAN: sides[up], WAN: sides[down], Up: g.Up.Options, Down: g.Down.Options, Log: g.log, PauseAfter: g.config.PauseAfter}
	o.FailOpen, o.OnMTU, o.CPUs, o.Poll = g.config.FailOpen, g.setMTU, g.config.CPUs, datapath.Poll(slices.Index(datapath.Polls[:], g.config.Poll))
	if g.Lab != nil {
		o.Log = g.log.WithOptions(zap.IncreaseLevel(max(g.log.Level(), zap.WarnLevel))) // the lab's ports are nobody else's
	}
	if g.Datapath, err = datapath.New(o); err != nil {
		return classify(err)
	}
	g.release.Push(g.Datapath.Close)
	return nil
}

// CheckPrivileges returns an error if the process may not do what c asks.
func CheckPrivileges(c *config.Config) error {
	needed := []host.Capability{host.NetAdmin, host.NetRaw, host.BPF}
	if c.Proxy != "off" || c.InLab() {
		needed = append(needed, host.SysAdmin)
	}
	return host.Require(needed...)
}

// classify marks the datapath's errors that are the user's mistakes.
func classify(err error) error {
	for _, mistake := range []error{datapath.ErrNoPort, datapath.ErrSamePort, datapath.ErrTooLarge} {
		if errors.Is(err, mistake) {
			return config.Errorf("%w", err)
		}
	}
	return err
}

func (g *Gateway) findPorts(ns *os.File) (lan, wan *datapath.Port, err error) {
	lanName, wanName := g.config.LAN, g.config.WAN
	if g.config.InLab() {
		if g.Lab, err = lab.New(); err != nil {
			return nil, nil, err
		}
		g.release.Push(g.Lab.Close)
		lanName, wanName, ns = lab.LAN, lab.WAN, g.Lab.Gateway
	}
	if lan, err = datapath.FindPort(lanName, ns); err != nil {
		return nil, nil, err
	}
	if wan, err = datapath.FindPort(wanName, ns); err != nil {
		return nil, nil, err
	}
	return lan, wan, datapath.CheckPair(lan, wan)
}

// Close resets the split connections and removes all that Start made, but for a
// wire that is to be kept.
func (g *Gateway) Close() error { return g.release.Run() }
