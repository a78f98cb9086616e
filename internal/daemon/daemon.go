// Package daemon runs a gateway as a service: with its control socket, its web server,
// signals and systemd.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/internal/logs"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/internal/web"
)

// Options describe a daemon.
type Options struct {
	Flags []config.Value
	// ReadFile returns the values in the configuration file, at the start and at each reload.
	ReadFile func() ([]config.Value, error)
	Log      io.Writer
	// Ready is called once frames are forwarded, with the path of the control socket.
	Ready func(g *gateway.Gateway, c *config.Config, socket string) error
}

type daemon struct {
	Options
	gateway *gateway.Gateway
	log     *zap.Logger
	level   zap.AtomicLevel

	mu      sync.Mutex // held for a change
	sources config.Sources
	warned  []string
}

// Run returns when a signal has stopped the gateway, or it has failed. It looks at ctx only
// for a signal that came before it listened for them.
func Run(ctx context.Context, o Options) (err error) {
	signals := listenForSignals()
	defer signals.close()
	if ctx.Err() != nil {
		return nil
	}
	d := &daemon{Options: o, sources: config.Sources{Flags: o.Flags}}
	if d.sources.File, err = o.ReadFile(); err != nil {
		return err
	}
	c, err := d.sources.Config()
	if err != nil {
		return err
	}
	if c.InLab() && underSystemd() {
		return config.Errorf("a service does not run the built-in lab; give lan and wan in %s", cmp.Or(c.File, config.DefaultFile))
	}
	d.level = zap.NewAtomicLevelAt(c.LogLevel)
	d.log = logs.New(o.Log, d.level, c.LogJSON)
	var release undo.Stack
	defer func() { err = errors.Join(err, release.Run()) }()
	if err := d.start(c, &release); err != nil {
		return err
	}
	release.Push(d.tellSystemd())
	d.serve(signals)
	return nil
}

func (d *daemon) start(c *config.Config, release *undo.Stack) error {
	// A taken socket or address must stop the start before a port is touched. An ordinary
	// user, who cannot create the socket, is told of all that is missing.
	server, socket, err := listenForControl(c.Control)
	if err != nil {
		return cmp.Or(gateway.CheckPrivileges(c), err)
	}
	release.Push(server.Close)
	var site *web.Server
	if c.Listen.IsValid() {
		if site, err = web.Listen(c.Listen); err != nil {
			return err
		}
		release.Push(site.Close)
	}
	g, err := gateway.Start(c, d.log)
	if err != nil {
		return err
	}
	release.Push(g.Close)
	if d.gateway = g; g.Lab != nil {
		if err := g.Lab.Publish(); err != nil {
			return err
		}
	}
	d.warn(c)
	server.Serve(control.Gateway{Status: g.Status, Flows: g.Flows, Set: d.set, Reload: d.reload})
	if site != nil {
		site.Serve(web.Gateway{Status: g.Status, Flows: g.Flows, History: g.History}, c.ListenNames)
	}
	d.log.Info("forwarding", zap.String("control", socket))
	return d.Ready(g, c, socket)
}

// listenForControl claims the given path. With none given it takes the default,
// or a path beside it if another gateway has that.
func listenForControl(path string) (*control.Server, string, error) {
	if path != "" {
		server, err := control.Listen(path)
		return server, path, err
	}
	server, err := control.Listen(config.DefaultControl)
	if errors.Is(err, control.ErrInUse) {
		return listenForControl(filepath.Join(filepath.Dir(config.DefaultControl), fmt.Sprintf("control-%d.sock", os.Getpid())))
	}
	return server, config.DefaultControl, err
}

// warn logs and returns those of a configuration's warnings that the last one did not have.
func (d *daemon) warn(c *config.Config) []string {
	fresh := slices.DeleteFunc(append([]string{}, c.Warnings...), func(w string) bool { return slices.Contains(d.warned, w) })
	for _, warning := range fresh {
		d.log.Warn("a setting may not be what was meant", zap.String("setting", warning))
	}
	d.warned = c.Warnings
	return fresh
}
