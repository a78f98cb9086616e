package main

import (
	"cmp"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/daemon"
	"github.com/shaperd/shaperd/internal/gateway"
)

const oneWayForms = `Each flag from --rate to --seed also has an -up form (lan to wan) and a -down form,
such as --rate-down.`

func gatewayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "shaperd",
		Short: "Run a small-buffer link at line rate",
		Long: `shaperd joins two Ethernet ports with a link of the rate, delay and buffer that
you give, and splits TCP so that it fills that link even when the buffer is small.
With --lab, or with no ports named by flags or in the file, it runs between a
client and a server in a built-in lab.
SIGTERM hands its connections back and stops it, and SIGHUP has it read its file again.

` + oneWayForms + " So has --packet-log.",
		Example: `  sudo shaperd demo
  sudo shaperd --lab --buffer 25%BDP --listen 9420
  sudo shaperd --lan eth1 --wan eth2 --rate 95mbit --rtt 40ms`,
		Args: cli.NoArguments,
	}
	flags := addSettings(cmd, func(config.Flag) bool { return true })
	file := addConfigFile(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		err := daemon.Run(cmd.Context(), daemon.Options{
			Flags: flags(), ReadFile: file.read, Log: cmd.ErrOrStderr(),
			Ready: func(g *gateway.Gateway, c *config.Config, socket string) error {
				status, err := g.Status()
				if err == nil && !c.LogJSON { // whoever asks for JSON may read both streams as one
					text := describeFile(c) + describeSettings(status) + suggestions(g.Lab, c, socket)
					_, _ = io.WriteString(cmd.OutOrStdout(), text) // forward even if nobody reads
				}
				return err
			},
		})
		if errors.As(err, new(daemon.NeedsEditError)) {
			cause := cli.Printable(strings.ReplaceAll(err.Error(), "\n", "; "))
			cmd.PrintErrf("shaperd: %s; then start the service again\n", cause)
			os.Exit(daemon.ExitNeedsEdit)
		}
		return err
	}
	return cmd
}

// describeFile says which file was read, and what the lab left out of it.
func describeFile(c *config.Config) string {
	text := cmp.Or(c.File, "no file")
	if c.Ignored != nil {
		text += ", without its " + strings.Join(c.Ignored, ", ")
	}
	return "config  " + cli.Printable(text) + "\n"
}
