//go:debug netdns=go

// Command shaperd is an inline gateway that runs a small-buffer link at line rate.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/shaperd/shaperd/internal/config"
)

func main() {
	// The forwarding thread must never wait for another goroutine to yield.
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	// A closed terminal or pipe must not skip the clean-up either.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), stopSignals()...)
	code := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(code)
}

func stopSignals() []os.Signal {
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	return signals
}

// run returns the exit code: 0 done, 1 failed, 2 bad usage or configuration.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := gatewayCommand()
	root.AddCommand(demoCommand(), statusCommand(), flowsCommand(), detachCommand())
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	_, _ = fmt.Fprintln(stderr, "shaperd:", printable(strings.ReplaceAll(err.Error(), "\n", "; ")))
	if errors.As(err, new(config.Error)) {
		return 2
	}
	return 1
}
