//go:debug netdns=go

// Command shaperbench measures shaperd.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
)

func main() {
	root := &cobra.Command{
		Use: "shaperbench", Short: "Measure shaperd", Args: cli.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	root.AddCommand(runCommand(), paperCommand(), linerateCommand())
	os.Exit(cli.Run(root))
}
