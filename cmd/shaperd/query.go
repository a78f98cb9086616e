package main

import (
	"cmp"
	"context"
	"encoding/json"
	"io"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/config"
)

// query makes cmd ask a running gateway, and print the answer as text or JSON.
func query[T any](cmd *cobra.Command, ask func(context.Context, string) (T, error), describe func(T) string) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	settings := addSome(cmd, "control")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := settings()
		if err != nil {
			return err
		}
		answer, err := ask(cmd.Context(), cmp.Or(c.Control, config.DefaultControl))
		if err != nil {
			return err
		}
		return show(cmd.OutOrStdout(), *asJSON, answer, describe)
	}
	return cmd
}

// show prints an answer as text or JSON.
func show[T any](out io.Writer, asJSON bool, answer T, describe func(T) string) error {
	if asJSON {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		return encoder.Encode(answer)
	}
	_, err := io.WriteString(out, describe(answer))
	return err
}
