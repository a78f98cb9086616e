package main

import (
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/bench/experiment"
	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
)

const maxLoad = 10

// runFlags are what run and paper share.
type runFlags struct {
	experiment.Options
	quick, check bool
	seed         string
}

func addRunFlags(cmd *cobra.Command) *runFlags {
	f, flags := &runFlags{}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.Dir, "out", "results", "`directory` for the results and the report")
	flags.BoolVar(&f.Resume, "resume", false, "go on from the results that are there, and try invalid runs again")
	flags.BoolVar(&f.quick, "quick", false, "use the scenario's quick form")
	flags.BoolVar(&f.check, "check", false, "only check the scenario and say how long it takes; needs no root")
	flags.StringVar(&f.seed, "seed", "", "`number` that fixes every random choice (default: the scenario's, or a random one)")
	flags.Float64Var(&f.Load, "load", 1, "`factor` for how much runs side by side; 0 is one run at a time")
	flags.BoolVar(&f.Plots, "plots", false, "also write each plot as an SVG file")
	return f
}

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "run FILE", Short: "Run a scenario on real gateways and real TCP",
		Long: `Run every case of a YAML scenario in labs of its own, and write the results as JSON, CSV
and an HTML report. Ctrl-C keeps what is finished. Run nothing else meanwhile.`,
		Example: `  shaperbench paper --print sawtooth > mine.yaml
  shaperbench run mine.yaml --check
  sudo shaperbench run mine.yaml`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return config.Errorf("name one scenario's file; shaperbench paper --print sawtooth gives an example")
			}
			return nil
		},
	}
	flags := addRunFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		e, err := experiment.Read(args[0], flags.quick)
		if err != nil {
			return err
		}
		return flags.run(cmd, []*experiment.Experiment{e})
	}
	return cmd
}

func paperCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "paper [NAME]...", Short: "Run the papers' experiments, or the named ones", ValidArgs: experiment.Papers(),
		Long: "Run the built-in scenarios, which repeat the papers' experiments with CUBIC and BBR beside them.",
		Example: `  shaperbench paper --list
  sudo shaperbench paper --quick
  sudo shaperbench paper table1`,
	}
	list := cmd.Flags().Bool("list", false, "name them, and say how long each takes")
	show := cmd.Flags().Bool("print", false, "print the named one's scenario")
	flags := addRunFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		if *show {
			return printPaper(cmd.OutOrStdout(), names)
		}
		if len(names) == 0 {
			names = experiment.Papers()
		}
		var all []*experiment.Experiment
		for _, name := range names {
			e, err := experiment.Paper(name, flags.quick)
			if err != nil {
				return err
			}
			if !slices.ContainsFunc(all, func(other *experiment.Experiment) bool { return other.Name() == e.Name() }) {
				all = append(all, e)
			}
		}
		if *list {
			return listPapers(cmd.OutOrStdout(), all, flags.Load)
		}
		return flags.run(cmd, all)
	}
	return cmd
}

func printPaper(out io.Writer, names []string) error {
	if len(names) != 1 {
		return config.Errorf("--print needs one name; shaperbench paper --list has them")
	}
	text, err := experiment.PaperText(names[0])
	if err == nil {
		_, err = io.WriteString(out, text)
	}
	return err
}

func listPapers(out io.Writer, all []*experiment.Experiment, load float64) error {
	var rows [][]any
	for i, e := range all {
		runs, length := experiment.Estimate(all[i:i+1], load)
		rows = append(rows, []any{e.Name(), cli.Count(runs, "run"), cli.Roughly(length), e.Title()})
	}
	_, err := io.WriteString(out, cli.Table(rows...))
	return err
}

func (f *runFlags) run(cmd *cobra.Command, all []*experiment.Experiment) error {
	if !(f.Load >= 0 && f.Load <= maxLoad) {
		return config.Errorf("--load %g: out of range; use 0 to %d", f.Load, maxLoad)
	}
	if cmd.Flags().Changed("seed") {
		seed, err := config.ParseSeed(f.seed)
		if f.Seed = &seed; err != nil {
			return config.Errorf("%v: %w", config.Value{Name: "seed", Text: f.seed}, err)
		}
	}
	for _, e := range all {
		for _, warning := range e.Warnings() {
			cmd.PrintErrln("warning:", cli.Printable(warning))
		}
	}
	if f.check {
		return f.estimate(cmd.OutOrStdout(), all)
	}
	debug.SetGCPercent(400) // a collection holds up every gateway
	bar := cli.NewProgress(cmd.ErrOrStderr(), "", 0)
	f.Progress = func(p experiment.Progress) {
		bar.Revise(fmt.Sprintf("%d of %s", p.Finished, cli.Count(p.Runs, "run")), p.Elapsed+p.Left)
		bar.Show(p.Elapsed)
	}
	outcome, err := experiment.Run(cmd.Context(), all, f.Options)
	bar.Clear()
	if outcome == nil {
		return err
	}
	_, written := io.WriteString(cmd.OutOrStdout(), describeOutcome(outcome))
	if stopped := cmd.Context().Err(); stopped != nil && errors.Is(err, stopped) {
		return errors.New("interrupted; the labs are removed, and --resume goes on from here")
	}
	return errors.Join(err, written)
}

func (f *runFlags) estimate(out io.Writer, all []*experiment.Experiment) (err error) {
	runs, length := experiment.Estimate(all, f.Load)
	if f.Resume {
		if runs, length, err = experiment.Remaining(all, f.Options); err != nil {
			return err
		}
	}
	_, err = fmt.Fprintf(out, "No mistake found: %s, about %s on this machine.\n", cli.Count(runs, "run"), cli.Roughly(length))
	return err
}

func describeOutcome(o *experiment.Outcome) string {
	var b strings.Builder
	if o.Finished > 0 {
		b.WriteString(o.Tables)
	}
	_, _ = fmt.Fprintf(&b, "%d of %s finished. The report is %s, beside the JSON and CSV.\n", o.Finished, cli.Count(o.Planned, "run"), cli.Printable(o.Report))
	if o.Invalid > 0 {
		_, _ = fmt.Fprintf(&b, "Invalid, and in no figure: %d. Add --resume --load 0 to try those again one at a time; if the machine is busy, raise max-paused and max-lateness.\n", o.Invalid)
	}
	return b.String()
}
