package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/internal/undo"
)

func gatewayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "shaperd",
		Short: "Run a small-buffer link at line rate",
		Long: `shaperd joins two Ethernet ports with a link of the rate, delay and buffer that
you give, and splits TCP so that it fills that link even when the buffer is small.
With no ports named, it runs between a client and a server in a built-in lab.

Each flag from --rate to --seed, and --packet-log, also has an -up form (lan to
wan) and a -down form, such as --rate-down.`,
		Example: `  sudo shaperd demo
  sudo shaperd --buffer 25%BDP
  sudo shaperd --lan eth1 --wan eth2 --rate 95mbit --rtt 40ms`,
		Args: cli.NoArguments,
	}
	flags := addSettings(cmd, func(config.Flag) bool { return true })
	readFile := addConfigFile(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		file, err := readFile()
		if err != nil {
			return err
		}
		c, err := config.New(file, flags())
		if err != nil {
			return err
		}
		return runGateway(cmd.Context(), c, cmd.OutOrStdout(), newLogger(cmd.ErrOrStderr(), c.LogLevel))
	}
	return cmd
}

func runGateway(ctx context.Context, c *config.Config, out io.Writer, log *zap.Logger) (err error) {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, cli.StopSignals...)
	defer signal.Stop(signals)
	var release undo.Stack
	defer func() { err = errors.Join(err, release.Run()) }()

	// A taken socket must stop the start before a port is touched. An ordinary
	// user, who cannot create it, is told of all that is missing.
	server, socket, err := listenForControl(c.Control)
	if err != nil {
		return cmp.Or(gateway.CheckPrivileges(c), err)
	}
	release.Push(server.Close)
	g, err := gateway.Start(c, log)
	if err != nil {
		return err
	}
	release.Push(g.Close)
	if g.Lab != nil {
		if err := g.Lab.Publish(); err != nil {
			return err
		}
	}
	status, err := g.Status()
	if err != nil {
		return err
	}
	server.Serve(control.Gateway{Status: g.Status, Flows: g.Flows})

	for _, warning := range c.Warnings {
		log.Warn(cli.Printable(warning))
	}
	log.Info("forwarding", zap.String("control", socket))
	_, _ = io.WriteString(out, describeSettings(status)+suggestions(g.Lab, socket)) // forward even if nobody reads
	select {
	case <-ctx.Done():
		log.Info("stopping")
		drain(g, signals)
	case <-g.Datapath.Done():
	}
	return nil
}

// drain waits for the split connections, unless the first signal was SIGINT or a
// second one comes.
func drain(g *gateway.Gateway, signals <-chan os.Signal) {
	ctx, hurry := context.WithCancel(context.Background())
	defer hurry()
	select {
	case first := <-signals:
		if first == os.Interrupt {
			return
		}
	case <-time.After(100 * time.Millisecond): // it came before we listened
	}
	go func() {
		select {
		case <-signals:
			hurry()
		case <-ctx.Done():
		}
	}()
	g.Drain(ctx)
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

func newLogger(to io.Writer, level zapcore.Level) *zap.Logger {
	encoder := zapcore.NewConsoleEncoder(zap.NewDevelopmentEncoderConfig())
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(to)), level))
}
