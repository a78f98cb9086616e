package main

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/config"
)

// query makes cmd ask a running gateway, and print the answer as text or JSON.
func query[T any](cmd *cobra.Command, ask func(context.Context, string) (T, error), describe func(T) string) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	flags := addSettings(cmd, func(f config.Flag) bool { return f.Name == "control" })
	readFile := addConfigFile(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		values := flags()
		if values == nil {
			file, err := readFile()
			if err != nil {
				return err
			}
			values = slices.DeleteFunc(file, func(v config.Value) bool { return v.Name != "control" })
		}
		c, err := config.New(values)
		if err != nil {
			return err
		}
		answer, err := ask(cmd.Context(), cmp.Or(c.Control, config.DefaultControl))
		if err != nil {
			return err
		}
		if *asJSON {
			encoder := json.NewEncoder(cmd.OutOrStdout())
			encoder.SetIndent("", "  ")
			return encoder.Encode(answer)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), describe(answer))
		return err
	}
	return cmd
}
