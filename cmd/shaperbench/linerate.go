package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/bench/linerate"
	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/units"
)

const (
	minTrial, maxTrial      = 50 * time.Millisecond, time.Minute
	maxRepeats, maxGateways = 100, 8
)

func linerateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "linerate", Short: "Measure speed and timing beside the kernel's shapers, DPDK and HAProxy", Args: cli.NoArguments,
		Long: `Measure shaperd and its peers in turn, several times over, and print medians with their
spread. With no ports named it uses the built-in lab. Run nothing else meanwhile.`,
		Example: `  sudo shaperbench linerate
  sudo shaperbench linerate --measures lossless --sizes 64 --peers tbf --json
  sudo shaperbench linerate --from eth1 --lan eth2 --wan eth3 --to eth4`,
	}
	var o linerate.Options
	flags := cmd.Flags()
	flags.SortFlags = false
	lists := map[string]*[]string{"measures": &o.Measures, "peers": &o.Peers, "sizes": &o.Sizes}
	list := func(name string, all []string, help string) {
		flags.String(name, "", "`list` of "+help+" (default: "+strings.Join(all, ",")+")")
	}
	list("measures", linerate.Measures(), "what to measure")
	list("peers", linerate.Peers(), "what to compare with, or none")
	list("sizes", linerate.Sizes(), "frame sizes for the lossless rate")
	trial := flags.String("trial", "1s", "`time` for one load")
	flags.IntVar(&o.Repeats, "repeats", 5, "`number` of turns that each device gets")
	flags.StringVar(&o.Generator, "generator", "", "pktgen or builtin (default: pktgen if the kernel has it loaded)")
	gateways := flags.StringArray("shaperd", nil, "`command` of shaperd, with any flags; repeat it to compare several (default: the one beside shaperbench)")
	flags.StringVar(&o.From, "from", "", "the generator's `port` (default: the built-in lab)")
	flags.StringVar(&o.To, "to", "", "the sink's `port`")
	flags.StringVar(&o.LAN, "lan", "", "the `port` cabled to --from; without it, whatever lies between is measured")
	flags.StringVar(&o.WAN, "wan", "", "the `port` cabled to --to")
	asJSON := flags.Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		for name, chosen := range lists {
			if flag := flags.Lookup(name); flag.Changed {
				*chosen = strings.Split(strings.ToLower(strings.Join(strings.Fields(flag.Value.String()), "")), ",")
			}
		}
		if o.Trial, err = units.ParseDuration(*trial, maxTrial); err == nil && o.Trial < minTrial {
			err = errors.New("too short; use at least 50ms")
		}
		if err != nil {
			return config.Errorf("%v: %w", config.Value{Name: "trial", Text: *trial}, err)
		}
		if o.Repeats < 1 || o.Repeats > maxRepeats {
			return config.Errorf("--repeats %d: out of range; use 1 to %d", o.Repeats, maxRepeats)
		}
		if o.Gateways, err = findGateways(*gateways); err != nil {
			return err
		}
		return runLinerate(cmd, o, *asJSON)
	}
	return cmd
}

func findGateways(commands []string) (gateways [][]string, err error) {
	if len(commands) > maxGateways {
		return nil, config.Errorf("--shaperd is given %d times; give it at most %d", len(commands), maxGateways)
	}
	for _, command := range commands {
		gateways = append(gateways, strings.Fields(command))
	}
	if gateways == nil {
		self, _ := os.Executable()
		gateways = [][]string{{filepath.Join(filepath.Dir(self), "shaperd")}}
		if _, err := os.Stat(gateways[0][0]); err != nil {
			gateways[0][0] = "shaperd"
		}
	}
	for _, words := range gateways {
		if _, err := exec.LookPath(append(words, "")[0]); err != nil {
			return nil, config.Errorf("%.200w; build shaperd beside shaperbench, or name it with --shaperd", err)
		}
	}
	return gateways, nil
}

func runLinerate(cmd *cobra.Command, o linerate.Options, asJSON bool) error {
	o.Progress = func(done, total int, what string) { cmd.PrintErrf("%d/%d %s\n", done+1, total, cli.Printable(what)) }
	report, err := linerate.Run(cmd.Context(), o)
	if cmd.Context().Err() != nil {
		err = errors.New("interrupted; the ports are as they were")
	}
	if report == nil || err != nil && len(report.Rows) == 0 {
		return err
	}
	if asJSON {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		return errors.Join(err, encoder.Encode(report))
	}
	_, written := io.WriteString(cmd.OutOrStdout(), describeReport(report))
	return errors.Join(err, written)
}

func describeReport(r *linerate.Report) string {
	text := cli.Printable(fmt.Sprintf("Linux %s, %d × %s, %s, generator %s, %s of %gs.",
		r.Kernel, r.CPUs, r.Processor, r.Ports, r.Generator, cli.Count(r.Repeats, "round"), r.TrialSeconds)) + "\n"
	for _, row := range r.Rows {
		rows := [][]any{{"", "median", "least", "most", cli.Printable(row.Figures[0].Device) + " ÷ this"}}
		for i, f := range row.Figures {
			ratio := ""
			if i > 0 && f.Ratio != 0 {
				ratio = fmt.Sprintf("%.2f", f.Ratio)
			}
			rows = append(rows, []any{"  " + cli.Printable(f.Device), figure(f.Median), figure(f.Least), figure(f.Most), ratio, describeNotes(f.Notes)})
		}
		text += fmt.Sprintf("\n%s (%s)\n", row.Title, row.Unit)
		for line := range strings.Lines(cli.Table(rows...)) {
			text += strings.TrimRight(line, " \n") + "\n"
		}
	}
	if len(r.LeftOut) > 0 {
		text += "\n" + strings.Join(r.LeftOut, ".\n") + ".\n"
	}
	return text
}

// figure gives three digits, and all of a larger number's.
func figure(value float64) string {
	if value >= 100 || value == 0 {
		return fmt.Sprintf("%.0f", value)
	}
	return strconv.FormatFloat(value, 'f', min(max(2-int(math.Floor(math.Log10(max(value, 1e-9)))), 0), 4), 64)
}

func describeNotes(notes []string) string {
	var parts []string
	for _, note := range slices.Compact(slices.Sorted(slices.Values(notes))) {
		if others := slices.DeleteFunc(slices.Clone(notes), func(n string) bool { return n == note }); note != "" {
			parts = append(parts, fmt.Sprintf("%s in %d of %d", note, len(notes)-len(others), len(notes)))
		}
	}
	return strings.Join(parts, "; ")
}
