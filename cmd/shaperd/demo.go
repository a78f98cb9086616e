package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/bench"
	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/units"
)

const (
	maxDemoFlows                     = 1000
	minDemoDuration, maxDemoDuration = time.Second, time.Hour
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "demo", Short: "Compare plain Reno with the proxy across a small buffer", Args: cli.NoArguments,
		Long: `Build a lab, and upload across its link twice: with plain Reno, and then through
the proxy. Print utilisation, loss and queueing delay side by side.`,
	}
	flags := addSettings(cmd, func(f config.Flag) bool {
		return f.ForLink && !strings.HasPrefix(f.Name, "packet-log") || f.Name == "cc"
	})
	flows := cmd.Flags().Int("flows", 1, "`number` of TCP flows")
	duration := cmd.Flags().String("duration", "26s", "`time` for each of the two runs")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := config.New(flags())
		if err != nil {
			return err
		}
		for _, warning := range c.Warnings {
			cmd.PrintErrln("warning:", cli.Printable(warning))
		}
		if *flows < 1 || *flows > maxDemoFlows {
			return config.Errorf("--flows %d: out of range; use 1 to %d", *flows, maxDemoFlows)
		}
		trial := bench.Trial{Settings: map[string]string{}, Flows: *flows}
		if trial.Duration, err = units.ParseDuration(*duration, maxDemoDuration); err == nil && trial.Duration < minDemoDuration {
			err = errors.New("too short; use at least 1s")
		}
		if err != nil {
			return config.Errorf("%v: %w", config.Value{Name: "duration", Text: *duration}, err)
		}
		trial.Warmup = trial.Duration / 6
		for _, v := range flags() {
			trial.Settings[v.Name] = v.Text
		}
		return runDemo(cmd.Context(), c, trial, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	return cmd
}

func runDemo(ctx context.Context, c *config.Config, trial bench.Trial, out, progress io.Writer) error {
	names := [2]string{"plain Reno", "shaperd, " + c.Controller.String()}
	var results [2]bench.Result
	for i, proxy := range [2]string{"off", "lan"} {
		trial.Settings["proxy"] = proxy
		bar := cli.NewProgress(progress, fmt.Sprintf("%d/2 %s", i+1, names[i]), trial.Duration)
		trial.Progress = bar.Show
		var err error
		results[i], err = trial.Run(ctx)
		bar.Clear()
		if ctx.Err() != nil {
			return errors.New("interrupted; the lab is removed")
		}
		if err != nil {
			return err
		}
	}
	_, err := io.WriteString(out, describeDemo(c, trial.Flows, names, results))
	return err
}

func describeDemo(c *config.Config, flows int, names [2]string, results [2]bench.Result) string {
	row := func(name string, cell func(bench.Result) any) []any {
		return []any{name, cell(results[0]), cell(results[1])}
	}
	link := results[0]
	text := fmt.Sprintf("%s over %v with a round trip of %s and a buffer of %v = %v:\n\n",
		cli.Count(flows, "TCP flow"), link.Rate, units.FormatDuration(link.RTT), c.Up.Buffer, link.Buffer)
	text += cli.Table(
		[]any{"", names[0], names[1]},
		row("utilisation", func(r bench.Result) any { return fmt.Sprintf("%.1f%%", 100*r.Utilisation) }),
		row("goodput", func(r bench.Result) any { return r.Goodput }),
		row("loss", func(r bench.Result) any { return fmt.Sprintf("%.4f%%", 100*r.Loss) }),
		row("queueing delay", func(r bench.Result) any { return fmt.Sprintf("%.2f ms", r.QueueDelay.Seconds()*1e3) }),
	)
	if overload := results[0].Overload + results[1].Overload; overload > 0 {
		text += fmt.Sprintf("\nThe machine could not keep up, and dropped %d more frames than the link would have. Try a lower --rate.\n", overload)
	}
	return text
}
