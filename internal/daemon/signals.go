package daemon

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/shaperd/shaperd/internal/cli"
)

type signals struct {
	stop, hangUp chan os.Signal
	// terminal is set if the daemon is to end with the one that it was started from.
	terminal bool
}

func listenForSignals() *signals {
	s := &signals{stop: make(chan os.Signal, 2), hangUp: make(chan os.Signal, 1), terminal: hasTerminal() && !cli.HangUpIgnored}
	signal.Notify(s.stop, syscall.SIGINT, syscall.SIGTERM)
	signal.Notify(s.hangUp, syscall.SIGHUP)
	return s
}

// hasTerminal is false once the terminal has been closed.
func hasTerminal() bool {
	return cli.IsTerminal(os.Stdin) || cli.IsTerminal(os.Stdout) || cli.IsTerminal(os.Stderr)
}

func (s *signals) close() {
	signal.Stop(s.stop)
	signal.Stop(s.hangUp)
}

// serve returns when the gateway is to be closed.
func (d *daemon) serve(s *signals) {
	for {
		select {
		case <-d.gateway.Datapath.Done():
			return
		case first := <-s.stop:
			d.stop(first != os.Interrupt, s)
			return
		case <-s.hangUp:
			if s.terminal && !hasTerminal() {
				d.stop(true, s)
				return
			}
			change, _ := d.reload() // it has logged any refusal
			for _, warning := range change.Warnings {
				d.log.Info(warning)
			}
		}
	}
}

// stop may wait for the split connections, until a second signal comes.
func (d *daemon) stop(drain bool, s *signals) {
	d.log.Info("stopping")
	notify("STOPPING=1")
	askForTime := func() {
		notify(fmt.Sprint("EXTEND_TIMEOUT_USEC=", (d.gateway.Settings().Drain + time.Minute).Microseconds()))
	}
	askForTime()
	if !drain {
		return
	}
	ctx, hurry := context.WithCancel(context.Background())
	defer hurry()
	go func() {
		for ctx.Err() == nil {
			select {
			case <-s.stop:
				hurry()
			case <-ctx.Done():
			case <-time.After(10 * time.Second):
				askForTime()
			}
		}
	}()
	d.gateway.Drain(ctx)
}
