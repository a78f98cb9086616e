package main

import (
	"cmp"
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
	"github.com/shaperd/shaperd/internal/downloads"
	"github.com/shaperd/shaperd/internal/units"
)

const (
	maxDemoFlows                     = 1000
	minDemoDuration, maxDemoDuration = time.Second, time.Hour
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "demo", Short: "Compare plain Reno with the proxy across a small buffer", Args: cli.NoArguments,
		Long: `Build a lab, and upload across its link with plain Reno, and then through the proxy
under aimd and under linkpaced, or else under --cc. Without --cc, download too, plain and paced. Print utilisation,
loss and queueing delay side by side.`,
	}
	flags := addSettings(cmd, func(f config.Flag) bool {
		return f.ForLink && !strings.HasPrefix(f.Name, "packet-log") || f.Name == "cc"
	})
	flows := cmd.Flags().Int("flows", 1, "`number` of TCP flows")
	duration := cmd.Flags().String("duration", "26s", "`time` for each run; linkpaced and the downloads take a quarter")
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
		for _, v := range flags() {
			trial.Settings[v.Name] = v.Text
		}
		return runDemo(cmd.Context(), c, trial, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	return cmd
}

// A heat is one of the demo's runs.
type heat struct {
	name, proxy, controller string
	// downloads is empty for an upload.
	downloads string
	duration  time.Duration
	bench.Result
}

func runDemo(ctx context.Context, c *config.Config, trial bench.Trial, out, progress io.Writer) error {
	chosen := c.Controller.String()
	heats := []heat{{name: "plain Reno", proxy: "off", controller: chosen, duration: trial.Duration}, {name: "shaperd, " + chosen, proxy: "lan", controller: chosen, duration: trial.Duration}}
	if _, given := trial.Settings["cc"]; !given {
		short := min(max(trial.Duration/4, 60*(c.Up.Delay+c.Down.Delay), minDemoDuration), trial.Duration) // slow start must end in the warm-up
		heats = append(heats, heat{name: "shaperd, linkpaced", proxy: "lan", controller: "linkpaced", duration: short})
		if c.Down.Trace == "" && c.Down.Rate != units.Unlimited {
			heats = append(heats,
				heat{name: "plain Reno", proxy: "off", controller: chosen, downloads: downloads.Queued, duration: short},
				heat{name: "shaperd, paced", proxy: "off", controller: chosen, downloads: downloads.Paced, duration: short})
		}
	}
	for i := range heats {
		h := &heats[i]
		trial.Settings["proxy"], trial.Settings["cc"], trial.Duration, trial.Warmup = h.proxy, h.controller, h.duration, h.duration/6
		trial.Settings["downloads"], trial.Down = cmp.Or(h.downloads, downloads.Queued), h.downloads != ""
		bar := cli.NewProgress(progress, fmt.Sprintf("%d/%d %s", i+1, len(heats), h.name), trial.Duration)
		trial.Progress = bar.Show
		var err error
		h.Result, err = trial.Run(ctx)
		bar.Clear()
		if ctx.Err() != nil {
			return errors.New("interrupted; the lab is removed")
		}
		if err != nil {
			return err
		}
	}
	const uploads = 3 // at most
	text := describeDemo(cli.Count(trial.Flows, "TCP flow"), c.Up, heats[:min(uploads, len(heats))])
	if len(heats) > uploads {
		text += "\n" + describeDemo(cli.Count(trial.Flows, "download"), c.Down, heats[uploads:])
	}
	_, err := io.WriteString(out, text)
	return err
}

func describeDemo(flows string, asked config.Link, heats []heat) string {
	row := func(name string, cell func(heat) any) []any {
		cells := []any{name}
		for _, h := range heats {
			cells = append(cells, cell(h))
		}
		return cells
	}
	link, overload := heats[0], uint64(0)
	text := fmt.Sprintf("%s over %v with a round trip of %s and a buffer of %v = %v:\n\n",
		flows, link.Rate, units.FormatDuration(link.RTT), asked.Buffer, link.Buffer)
	text += cli.Table(
		row("", func(h heat) any { return h.name }),
		row("utilisation", func(h heat) any { return fmt.Sprintf("%.1f%%", 100*h.Utilisation) }),
		row("goodput", func(h heat) any { return h.Goodput }),
		row("loss", func(h heat) any { return fmt.Sprintf("%.4f%%", 100*h.Loss) }),
		row("queueing delay", func(h heat) any { return fmt.Sprintf("%.2f ms", h.QueueDelay.Seconds()*1e3) }),
		row("wait in the scheduler", func(h heat) any { return fmt.Sprintf("%.2f ms", h.PacerWait.Seconds()*1e3) }),
	)
	for _, h := range heats {
		overload += h.Overload
	}
	if overload > 0 {
		text += fmt.Sprintf("\nThe machine could not keep up, and dropped %d more frames than the link would have. Try a lower --rate.\n", overload)
	}
	return text
}
