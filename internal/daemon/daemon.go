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
	"strings"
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
	// ReadFile returns the configuration file's path and values, at the start and at each reload.
	// The path is empty if there is no file.
	ReadFile func() (string, []config.Value, error)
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
	c, err := d.configure()
	if err != nil {
		return markForSystemd(ctx, c, err)
	}
	d.level = zap.NewAtomicLevelAt(c.LogLevel)
	d.log = logs.New(o.Log, d.level, c.LogJSON)
	var release undo.Stack
	defer func() { err = errors.Join(err, release.Run()) }()
	if err := d.start(c, &release); err != nil {
		return markForSystemd(ctx, c, d.explainPorts(c, err))
	}
	release.Push(d.tellSystemd())
	d.serve(signals)
	return nil
}

// configure returns a configuration even with an error, if it could be read.
func (d *daemon) configure() (c *config.Config, err error) {
	if d.sources.Path, d.sources.File, err = d.ReadFile(); err != nil {
		return nil, err
	}
	if c, err = d.sources.Config(); err != nil || !underSystemd() {
		return c, err
	}
	return c, CheckService(c)
}

// explainPorts tells someone who named no port, and may have meant the lab, where the ports came from.
func (d *daemon) explainPorts(c *config.Config, err error) error {
	named := slices.ContainsFunc(d.Flags, func(v config.Value) bool { return v.Name == "lan" || v.Name == "wan" })
	if named || c.InLab() || c.File != config.DefaultFile || underSystemd() {
		return err
	}
	return fmt.Errorf("%w; the ports are those of %s, and --lab runs the built-in lab instead", err, c.File)
}

func (d *daemon) start(c *config.Config, release *undo.Stack) error {
	// A taken socket or address must stop the start before a port is touched. An ordinary
	// user, who cannot create the socket, is told of all that is missing.
	server, socket, err := listenForControl(c)
	if err != nil {
		return cmp.Or(gateway.CheckPrivileges(c), err)
	}
	release.Push(server.Close)
	var site *web.Server
	var noPage error
	if c.Listen.IsValid() {
		site, noPage = web.Listen(c.Listen)
	}
	if noPage != nil && !underSystemd() { // a site's link must not wait for the management port's address
		return noPage
	}
	if site != nil {
		release.Push(site.Close)
	}
	c.StateDirectory = stateDirectory(c)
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
	server.Serve(control.Gateway{Status: g.Status, Flows: g.Flows, Hosts: g.Hosts, Set: d.set, Reload: d.reload})
	if site != nil {
		d.servePage(site, c)
	}
	if noPage != nil {
		d.log.Warn("forwarding without the live page until its address can be had", zap.Error(noPage))
		release.Push(d.awaitPage(c))
	}
	d.log.Info("forwarding", zap.String("config", cmp.Or(c.File, "none")), zap.String("control", socket))
	return d.Ready(g, c, socket)
}

// stateDirectory returns the one that systemd has made for the service, or else that of the control socket.
func stateDirectory(c *config.Config) string {
	made, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	return cmp.Or(made, filepath.Dir(c.Socket()))
}

// listenForControl claims the given path. With none given it takes the default,
// or a path beside it if another gateway has that.
func listenForControl(c *config.Config) (*control.Server, string, error) {
	path := c.Socket()
	server, err := control.Listen(path)
	if c.Control == "" && errors.Is(err, control.ErrInUse) {
		path = fmt.Sprintf("%s-%d.sock", strings.TrimSuffix(path, ".sock"), os.Getpid())
		server, err = control.Listen(path)
	}
	return server, path, err
}

// warn logs and returns those of a configuration's warnings that the last one did not have.
func (d *daemon) warn(c *config.Config) []string {
	all := slices.Concat(c.Warnings, d.gateway.Warnings())
	fresh := slices.DeleteFunc(append([]string{}, all...), func(w string) bool { return slices.Contains(d.warned, w) })
	for _, warning := range fresh {
		d.log.Warn("a setting may not be what was meant", zap.String("setting", warning))
	}
	d.warned = all
	return fresh
}
