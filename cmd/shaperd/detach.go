package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/internal/logs"
)

func detachCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "detach", Short: "Release the ports after a crash or --keep-wire", Args: cli.NoArguments,
		Long: `Stop the kernel's forwarding that a gateway has left behind, and put its ports back as
they were. Nothing crosses them afterwards. With no ports named, by flags or in the
configuration file, it releases all that it finds. It leaves a running gateway alone.`,
	}
	settings := addSome(cmd, "lan", "wan")
	cmd.Flags().Lookup("lan").Usage = "one `port` of the pair"
	cmd.Flags().Lookup("wan").Usage = "the other `port`"
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := settings()
		if err != nil {
			return err
		}
		released, err := gateway.Detach(c, logs.New(cmd.ErrOrStderr(), c.LogLevel, false))
		if err != nil {
			return err
		}
		text := "No gateway has left a port to release."
		if released != nil {
			text = "Released " + cli.Printable(strings.Join(released, ", ")) + "."
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
		return err
	}
	return cmd
}
