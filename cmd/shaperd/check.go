package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/daemon"
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/internal/web"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "check", Short: "Check the configuration, the kernel and the ports, and change nothing", Args: cli.NoArguments,
		Long: `Take the same flags and file as the gateway, and say what would keep it from starting or
from working well, with the cure for each. Exits 0 if it would start, 2 for a mistake in the
configuration, and 1 for any other problem.

The service's file, with no other settings given, is checked as the service would run it:
it must name the ports, and the unit must be allowed to use its paths.`,
	}
	flags := addSettings(cmd, func(config.Flag) bool { return true })
	file := addConfigFile(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		findings := examine(cmd.Context(), file, flags())
		if err := show(cmd.OutOrStdout(), *asJSON, findings, describeFindings); err != nil {
			return err
		}
		problems := slices.DeleteFunc(findings, func(f gateway.Finding) bool { return f.Level != gateway.Problem })
		if len(problems) == 0 {
			return nil
		}
		count := cli.Count(len(problems), "problem")
		err := fmt.Errorf("%s would keep the gateway from starting; each is above, with its cure", count)
		if slices.ContainsFunc(problems, func(f gateway.Finding) bool { return f.Mistake }) {
			return config.Errorf("%w", err)
		}
		return err
	}
	return cmd
}

func examine(ctx context.Context, file *configFile, flags []config.Value) (findings gateway.Findings) {
	var s *service
	if flags == nil {
		s = findService(ctx, file.path)
	}
	var unit *daemon.Unit
	if s != nil {
		file.path = s.path
		flags = s.flags
		unit = s.unit
	}
	c, err := readSettings(file, flags)
	if !findings.Add("settings", err, "") {
		return findings
	}
	findings = gateway.Check(c)
	if s != nil {
		s.check(c, &findings)
	}
	for _, err := range daemon.CheckFiles(c, unit) {
		findings.Add("files", err, "")
	}
	if c.Listen.IsValid() {
		checkListen(ctx, c, unit != nil, &findings)
	}
	return findings
}

func readSettings(file *configFile, flags []config.Value) (_ *config.Config, err error) {
	sources := config.Sources{Flags: flags}
	if sources.Path, sources.File, err = file.read(); err != nil {
		return nil, err
	}
	return sources.Config()
}

func checkListen(ctx context.Context, c *config.Config, asService bool, findings *gateway.Findings) {
	server, err := web.Listen(c.Listen)
	if err == nil {
		err = server.Close()
	} else if _, silent := control.GetStatus(ctx, c.Socket()); errors.Is(err, syscall.EADDRINUSE) && silent == nil {
		err = nil // by the gateway that is running
	}
	if err != nil && asService {
		findings.Warn("listen", "the service would forward without the live page until its address can be had: "+err.Error())
	} else {
		findings.Add("listen", err, pageURL(c))
	}
	if !c.Listen.Addr().IsLoopback() {
		findings.Warn("listen", "whoever reaches it sees the busiest flows' addresses, with no password; keep it to a management network")
	}
}

func describeFindings(findings gateway.Findings) string {
	var rows [][]any
	for _, f := range findings {
		rows = append(rows, []any{strings.Replace(f.Level, gateway.Problem, "PROBLEM", 1), f.Subject, cli.Printable(strings.ReplaceAll(f.Text, "\n", "; "))})
	}
	return cli.Table(rows...)
}
