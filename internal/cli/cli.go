// Package cli is what the two commands share: how they start, fail and print.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/version"
)

// Run executes a command until it ends or is signalled, and returns the exit code:
// 0 done, 1 failed, 2 bad usage or configuration.
func Run(root *cobra.Command) int {
	// A closed terminal or pipe must not skip the clean-up either.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), stopSignals()...)
	defer stop()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.Version = version.String()
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	root.AddCommand(manualCommand(root))
	root.SetFlagErrorFunc(flagError)
	root.SetOut(os.Stdout)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	_, _ = fmt.Fprintln(os.Stderr, root.Name()+":", Printable(strings.ReplaceAll(err.Error(), "\n", "; ")))
	if errors.As(err, new(config.Error)) {
		return 2
	}
	return 1
}

// HangUpIgnored is set if the process was started under nohup.
var HangUpIgnored = signal.Ignored(syscall.SIGHUP)

func stopSignals() []os.Signal {
	if HangUpIgnored {
		return []os.Signal{syscall.SIGINT, syscall.SIGTERM}
	}
	return []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP}
}

func flagError(cmd *cobra.Command, err error) error {
	return config.Errorf("%.200s; see %s --help", err, cmd.CommandPath())
}

// NoArguments refuses any, and names the subcommands.
func NoArguments(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var commands []string
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			commands = append(commands, sub.Name())
		}
	}
	if commands != nil {
		return config.Errorf("no command %.80q; use %s, and put quotes round a value with spaces", args[0], choice.Or(commands))
	}
	return config.Errorf("unexpected argument %.80q; see %s --help", args[0], cmd.CommandPath())
}
