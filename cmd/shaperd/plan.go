package main

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/plan"
	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/shaper"
)

const maxPlanFlows = 1_000_000

func planCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "plan", Short: "Work out how much buffer a link needs", Args: cli.NoArguments,
		Long: `Work out, for each controller that has a model, the smallest buffer that fills a link or,
with --buffer, how much of the link that buffer fills. It needs no root.`,
		Example: `  shaperd plan --rate 100mbit --rtt 40ms
  shaperd plan --rate 1gbit --rtt 80ms --flows 50 --buffer 2MB`,
	}
	var q plan.Question
	flags := cmd.Flags()
	flags.SortFlags = false
	inputs := []struct {
		name, preset, help string
		parse              func(text string) error
	}{
		{"rate", "", "the link's `rate`", func(text string) (err error) {
			var warning string
			if q.Rate, warning, err = units.ParseRate(text); warning != "" {
				cmd.PrintErrln("warning: --rate:", cli.Printable(warning))
			}
			if q.Rate == units.Unlimited {
				return errors.New("no queue forms there; give a rate such as 100mbit")
			}
			return err
		}},
		{"rtt", "", "the path's round-trip `time`", func(text string) (err error) {
			if q.RTT, err = units.ParseDuration(text, 2*shaper.MaxDelay); err == nil && q.RTT < time.Microsecond {
				return errors.New("a round trip takes some time; write one such as 40ms")
			}
			return err
		}},
		{"flows", "1", "`number` of long flows", func(text string) (err error) { q.Flows, err = config.ParseCount(text, 1, maxPlanFlows); return err }},
		{"target", "98%", "the utilisation to reach, as a `share`", func(text string) (err error) { q.Target, err = units.ParseShare(text); return err }},
		{"buffer", "", "the `size` to judge (default: the smallest that reaches the target)", func(text string) error {
			size, err := shaper.ParseBufferSize(text)
			q.Buffer = &size
			return err
		}},
	}
	for _, in := range inputs {
		flags.String(in.name, in.preset, in.help)
	}
	asJSON := flags.Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !flags.Changed("rate") || !flags.Changed("rtt") {
			return config.Errorf("a plan needs the link's rate and round trip; give both, as in --rate 100mbit --rtt 40ms")
		}
		for _, in := range inputs {
			if flag := flags.Lookup(in.name); flag.Changed || in.preset != "" {
				if err := in.parse(flag.Value.String()); err != nil {
					return config.Errorf("%v: %w", config.Value{Name: in.name, Text: flag.Value.String()}, err)
				}
			}
		}
		return show(cmd.OutOrStdout(), *asJSON, q.Answer(), func(p plan.Plan) string { return describePlan(q, p) })
	}
	return cmd
}

func describePlan(q plan.Question, p plan.Plan) string {
	var b strings.Builder
	_, _ = fmt.Fprintf(&b, "%s over %v with a round trip of %s: the BDP is %v.\n", cli.Count(q.Flows, "flow"), q.Rate, units.FormatDuration(q.RTT), units.Bytes(p.BDPBytes))
	if q.Buffer == nil {
		_, _ = fmt.Fprintf(&b, "The smallest buffers that fill %s of it:\n\n", units.FormatShare(q.Target))
	} else {
		_, _ = fmt.Fprintf(&b, "With a buffer of %s:\n\n", cli.Printable(q.Buffer.String()))
	}
	rows := [][]any{{"controller", "buffer", "packets", "of the BDP", "adds up to", "utilisation", "shares settle in", "slow start overflows"}}
	for _, c := range p.Controllers {
		rows = append(rows, []any{
			c.Name, units.Bytes(c.BufferBytes), c.BufferPackets, fmt.Sprintf("%.1f%%", 100*c.BufferBDP), seconds(c.DelaySeconds), fmt.Sprintf("%.1f%%", 100*c.Utilisation),
			describeSettling(c), map[int]string{0: "no", 2: "twice", 3: "three times"}[c.SlowStartOverflows],
		})
	}
	b.WriteString(cli.Table(rows...) + "\nWith the names of your own ports:\n\n  " + p.Command + "\n")
	for _, warning := range p.Warnings {
		b.WriteString("\n" + warning)
	}
	return strings.TrimSuffix(b.String(), "\n") + "\n"
}

func describeSettling(c plan.Prediction) string {
	if c.ConvergenceSeconds > (24 * time.Hour).Seconds() {
		return "over a day"
	}
	if c.ConvergenceEpochs == 0 {
		return "at once"
	}
	return cli.Roughly(time.Duration(c.ConvergenceSeconds*1e9)) + ", " + cli.Count(int(math.Round(c.ConvergenceEpochs)), "epoch")
}
