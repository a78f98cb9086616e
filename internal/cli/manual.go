package cli

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/shaperd/shaperd/internal/version"
)

// manualCommand writes the man pages, from the same texts as the help. Packaging uses it.
func manualCommand(root *cobra.Command) *cobra.Command {
	return &cobra.Command{
		Use: "manual DIRECTORY", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			root.DisableAutoGenTag = true
			if completion, _, err := root.Find([]string{"completion"}); err == nil {
				root.RemoveCommand(completion) // the package installs what it prints
			}
			return doc.GenManTree(root, &doc.GenManHeader{Section: "8", Source: "shaperd " + version.String(), Manual: "shaperd"}, args[0])
		},
	}
}
