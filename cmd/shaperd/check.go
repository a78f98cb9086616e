package main

import (
	"cmp"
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
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/internal/web"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "check", Short: "Check the configuration, the kernel and the ports, and change nothing", Args: cli.NoArguments,
		Long: `Take the same flags and file as the gateway, and say what would keep it from starting or
from working well, with the cure for each. Exits 0 if it would start, 2 for a mistake in the
configuration, and 1 for any other problem.`,
	}
	flags := addSettings(cmd, func(config.Flag) bool { return true })
	readFile := addConfigFile(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		file, err := readFile()
		var c *config.Config
		if err == nil {
			c, err = config.New(file, flags())
		}
		var findings gateway.Findings
		if findings.Add("settings", err, "") {
			findings = gateway.Check(c)
			checkListen(cmd.Context(), c, &findings)
		}
		if err := show(cmd.OutOrStdout(), *asJSON, findings, describeFindings); err != nil {
			return err
		}
		problems := slices.DeleteFunc(findings, func(f gateway.Finding) bool { return f.Level != gateway.Problem })
		if len(problems) == 0 {
			return nil
		}
		err = fmt.Errorf("%s would keep the gateway from starting; each is above, with its cure", cli.Count(len(problems), "problem"))
		if slices.ContainsFunc(problems, func(f gateway.Finding) bool { return f.Mistake }) {
			return config.Errorf("%w", err)
		}
		return err
	}
	return cmd
}

func checkListen(ctx context.Context, c *config.Config, findings *gateway.Findings) {
	if !c.Listen.IsValid() {
		return
	}
	server, err := web.Listen(c.Listen)
	if err == nil {
		err = server.Close()
	} else if _, silent := control.GetStatus(ctx, cmp.Or(c.Control, config.DefaultControl)); errors.Is(err, syscall.EADDRINUSE) && silent == nil {
		err = nil // by the gateway that is running
	}
	if findings.Add("listen", err, pageURL(c)); !c.Listen.Addr().IsLoopback() {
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
