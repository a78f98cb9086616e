// Package gateway wires the datapath, the proxies and the controller together as
// a configuration says.
package gateway

import (
	"errors"
	"os"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/proxy"
)

// A Gateway forwards from Start until Close.
type Gateway struct {
	Up, Down Link
	// Lab is nil on real ports.
	Lab      *lab.Lab
	Datapath *datapath.Datapath

	config  *config.Config
	log     *zap.Logger
	proxies map[string]*proxy.Proxy // by the direction that each governs
	release undo.Stack
}

// Start checks what it can before it changes anything. After an error the
// machine is as it was.
func Start(c *config.Config, log *zap.Logger) (_ *Gateway, err error) {
	g := &Gateway{config: c, log: log, proxies: map[string]*proxy.Proxy{}}
	defer g.release.RunIfFailed(&err)
	lan, wan, err := g.findPorts()
	if err != nil {
		return nil, classify(err)
	}
	if g.Up, err = resolve(c.Up, 0, lan, wan); err != nil {
		return nil, err
	}
	if g.Down, err = resolve(c.Down, 1, lan, wan); err != nil {
		return nil, err
	}
	for _, r := range c.Rules {
		g.Up.addClass(r.Class, r.DelayUp)
		g.Down.addClass(r.Class, r.DelayDown)
	}
	if err := CheckPrivileges(c); err != nil {
		return nil, err
	}

	o := datapath.Options{
		LAN: datapath.Side{Port: lan, Classes: g.Up.classes}, Up: g.Up.Options,
		WAN: datapath.Side{Port: wan, Classes: g.Down.classes}, Down: g.Down.Options,
	}
	if o.Log = log; g.Lab != nil {
		o.Log = log.WithOptions(zap.IncreaseLevel(max(log.Level(), zap.WarnLevel))) // the lab's ports are nobody else's
	}
	mtu := min(lan.MTU(), wan.MTU())
	if c.Splits("lan") {
		if o.LAN.Tap, err = g.startProxy(up, g.Up, mtu); err != nil {
			return nil, err
		}
	}
	if c.Splits("wan") {
		if o.WAN.Tap, err = g.startProxy(down, g.Down, mtu); err != nil {
			return nil, err
		}
	}
	if g.Datapath, err = datapath.New(o); err != nil {
		return nil, classify(err)
	}
	g.release.Push(g.Datapath.Close)
	g.release.Push(g.resetFlows)
	g.release.Push(g.watch())
	return g, nil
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

func (g *Gateway) findPorts() (lan, wan *datapath.Port, err error) {
	lanName, wanName := g.config.LAN, g.config.WAN
	var ns *os.File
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

// Close resets the split connections and removes all that Start made.
func (g *Gateway) Close() error { return g.release.Run() }
