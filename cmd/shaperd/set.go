package main

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
)

func setCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "set", Short: "Change the link or the controller of a running gateway", Args: cli.NoArguments,
		Long: `Change a running gateway, whole or not at all. No connection breaks, and a new controller
is for new connections. The change lasts until a reload or a restart; the file is not written.

` + oneWayForms,
		Example: `  sudo shaperd set --rate 50mbit --buffer 10%BDP
  sudo shaperd set --lab --cc paced-westwood`,
	}
	given := addSettings(cmd, func(f config.Flag) bool { return !choosesGateway(f) })
	all := config.Flags()
	for _, f := range all {
		if flag := cmd.Flags().Lookup(f.Name); flag != nil {
			// The gateway says of a hidden one that it needs a restart. No default applies here.
			flag.Hidden, flag.DefValue, flag.Usage = flag.Hidden || !f.Live(), map[bool]string{true: "false"}[f.Switch], withoutDefault(flag.Usage)
		}
	}
	return change(cmd, func(ctx context.Context, socket string) (_ control.Change, err error) {
		settings := map[string]string{}
		for _, v := range given() {
			if slices.ContainsFunc(all, func(f config.Flag) bool { return f.Name == v.Name && f.IsPath() }) && v.Text != "" {
				if v.Text, err = filepath.Abs(v.Text); err != nil { // the gateway has another directory
					return control.Change{}, err
				}
			}
			settings[v.Name] = v.Text
		}
		if len(settings) == 0 {
			return control.Change{}, config.Errorf("nothing to change; give a setting, as in shaperd set --rate 50mbit")
		}
		return control.Set(ctx, socket, settings)
	})
}

func reloadCommand() *cobra.Command {
	return change(&cobra.Command{
		Use: "reload", Short: "Have a running gateway read its file again", Args: cli.NoArguments,
		Long: `Do as SIGHUP does, and say how it went. The gateway takes on the settings and rules
that a restart would give it, whole or not at all. That undoes shaperd set.`,
	}, control.Reload)
}

// change makes cmd ask for a change, and print the settings that result.
func change(cmd *cobra.Command, ask func(context.Context, string) (control.Change, error)) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print the new status as JSON")
	socket := addControl(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		path, err := socket()
		if err != nil {
			return err
		}
		answer, err := ask(cmd.Context(), path)
		if err != nil {
			return err
		}
		for _, warning := range answer.Warnings {
			cmd.PrintErrln("warning:", cli.Printable(warning))
		}
		return show(cmd.OutOrStdout(), *asJSON, answer.Status, describeLinks)
	}
	return cmd
}
