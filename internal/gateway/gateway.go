// Package gateway wires the datapath, the proxies and the controller together as
// a configuration says.
package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/fair"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/meter"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/proxy"
)

// A Gateway forwards from Start until Close.
type Gateway struct {
	// Lab is nil on real ports.
	Lab      *lab.Lab
	Datapath *datapath.Datapath

	// changing is held for the whole of a change, and guards the controllers.
	changing    sync.Mutex
	controllers [2]map[string]*cc.Controller // by way and choice
	governing   [2]proxy.Options

	// mu guards what a change replaces. Whoever makes none may read Up and Down.
	mu       sync.Mutex
	Up, Down *Link
	config   *config.Config
	follower follower

	log        *zap.Logger
	ports      [2]*datapath.Port    // as they were at the start
	proxies    map[int]*proxy.Proxy // by the way that each governs
	maxFlows   int                  // of each proxy
	gate       *gate
	hosts      *fair.Hosts // belongs to the forwarding thread
	memory     memory
	recordings []*recording
	recorders  [2][]datapath.Watcher
	history    history
	// lately is where the last five to ten seconds began.
	lately atomic.Pointer[reading]

	draining atomic.Bool
	// hadFlows is set if any connection was split when the end began.
	hadFlows, aborted bool
	release           undo.Stack
}

func (g *Gateway) links() [2]*Link { return [2]*Link{g.Up, g.Down} }

// Start checks what it can before it changes anything. After an error the
// machine is as it was.
func Start(c *config.Config, log *zap.Logger) (*Gateway, error) { return StartIn(nil, c, log) }

// StartIn is [Start] for ports that are in another network namespace. The first watcher sees
// the way up, and the second the way down.
func StartIn(ns *os.File, c *config.Config, log *zap.Logger, watchers ...datapath.Watcher) (_ *Gateway, err error) {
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
	g := &Gateway{Up: links[up], Down: links[down], config: c, maxFlows: flows, log: log, proxies: map[int]*proxy.Proxy{}, hosts: fair.NewHosts()}
	defer g.release.RunIfFailed(&err)
	for way, w := range watchers {
		g.recorders[way] = append(g.recorders[way], w)
	}
	lan, wan, err := g.findPorts(ns)
	if err != nil {
		return nil, classify(err)
	}
	g.ports = [2]*datapath.Port{lan, wan}
	if err := cmp.Or(resolveLinks(links, lan, wan), CheckPrivileges(c)); err != nil {
		return nil, err
	}
	if c.StayAwake {
		release, err := host.StayAwake()
		if err != nil {
			return nil, fmt.Errorf("--stay-awake: %w; let shaperd write to that device, or leave the setting out", err)
		}
		g.release.Push(release)
	}
	if err := g.openRecordings(); err != nil {
		return nil, err
	}
	g.recall()
	g.follower = g.follower.next(links)
	if err := g.forward(lan, wan); err != nil {
		return nil, err
	}
	for _, r := range g.recordings {
		r.Start(g.Datapath.Started())
	}
	g.release.Push(g.finish)
	g.watch()
	g.release.Push(func() error { g.follow(); g.remember(0); return nil })
	g.every(memoryPeriod, func() { g.remember(0.1) })
	g.every(meter.Period, g.follow)
	g.every(control.SamplePeriod, g.sample)
	return g, nil
}

// forward starts the proxies and the datapath.
func (g *Gateway) forward(lan, wan *datapath.Port) (err error) {
	g.release.Push(g.closeControllers)
	sides := g.sides(g.links(), g.follower)
	for way, side := range sideNames {
		if g.config.Splits(side) {
			if sides[way].Tap, err = g.startProxy(way, min(lan.MTU(), wan.MTU())); err != nil {
				return err
			}
		}
	}
	o := datapath.Options{LAN: sides[up], WAN: sides[down], Up: g.Up.Options, Down: g.Down.Options, Log: g.log, PauseAfter: g.config.PauseAfter, Spare: g.config.SpareMemory}
	o.FailOpen, o.OnMTU, o.CPUs, o.Poll = g.config.FailOpen, g.setMTU, g.config.CPUs, datapath.Poll(slices.Index(datapath.Polls[:], g.config.Poll))
	o.XDP = xdpOf(g.config)
	g.gate = newGate(g.gateOptions(g.config, g.links()))
	o.Gate = g.gate
	if g.Lab != nil {
		o.Log = g.log.WithOptions(zap.IncreaseLevel(max(g.log.Level(), zap.WarnLevel))) // the lab's ports are nobody else's
	}
	if g.Datapath, err = datapath.New(o); err != nil {
		return classify(err)
	}
	g.release.Push(g.Datapath.Close)
	g.tellOrigin()
	return nil
}

func xdpOf(c *config.Config) datapath.XDP { return datapath.XDP(slices.Index(datapath.XDPs[:], c.XDP)) }

// sides describes where each link starts, but for its tap.
func (g *Gateway) sides(links [2]*Link, f follower) (sides [2]datapath.Side) {
	for way, l := range links {
		s := datapath.Side{Port: g.ports[way], Classes: l.classes, Watchers: slices.Clone(g.recorders[way])}
		if f.meter != nil {
			s.Watchers = append(s.Watchers, f.meter.Watcher(way))
		}
		if countsHosts(links) {
			s.Watchers = append(s.Watchers, g.hosts.Watcher(way))
		}
		if t := g.tenants(l); t != nil {
			s.TenantOf = t.OfFrame
		}
		sides[way] = s
	}
	return sides
}

// Settings returns the configuration as it is now.
func (g *Gateway) Settings() *config.Config {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.config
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
	if errors.As(err, new(datapath.ModeError)) {
		return config.Errorf("%w", err)
	}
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

// Close hands the split connections back and removes all that Start made, but for a
// wire that is to be kept, or was found forwarding.
func (g *Gateway) Close() error { return g.release.Run() }
