package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/units"
)

const minWatch, maxWatch = 100 * time.Millisecond, time.Hour

// query makes cmd ask a running gateway, once or again and again, and print the answer as text or JSON.
func query[T any](cmd *cobra.Command, ask func(context.Context, string) (T, error), describe func(T) string) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON; with --watch, a line for each answer")
	watching := cmd.Flags().Bool("watch", false, "ask again and again, until Ctrl-C")
	interval := cmd.Flags().String("interval", "1s", "`time` between two answers; implies --watch")
	socket := addControl(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		every, err := units.ParseDuration(*interval, maxWatch)
		if err == nil && every < minWatch {
			err = errors.New("too short; use at least 100ms")
		}
		if err != nil {
			return config.Errorf("%v: %w", config.Value{Name: "interval", Text: *interval}, err)
		}
		path, err := socket()
		if err != nil {
			return err
		}
		answer, err := ask(cmd.Context(), path)
		if err != nil {
			return err
		}
		if !*watching && !cmd.Flags().Changed("interval") {
			return show(cmd.OutOrStdout(), *asJSON, answer, describe)
		}
		for out := cmd.OutOrStdout(); cmd.Context().Err() == nil; answer, err = ask(cmd.Context(), path) {
			switch {
			case err != nil && !*asJSON && cli.IsTerminal(out): // it may be restarting
				err = redraw(out, cli.Printable(err.Error())+"\n")
			case err != nil:
			case *asJSON:
				err = json.NewEncoder(out).Encode(answer)
			default:
				err = redraw(out, describe(answer))
			}
			if err != nil {
				return err
			}
			select {
			case <-cmd.Context().Done():
			case <-time.After(every):
			}
		}
		return nil
	}
	return cmd
}

// redraw replaces what a terminal shows by as much of the text as fits. Elsewhere it adds all of it.
func redraw(out io.Writer, text string) error {
	if text += "\n"; cli.IsTerminal(out) {
		width, height, err := term.GetSize(int(out.(*os.File).Fd()))
		lines := strings.Split(strings.TrimRight(text, "\n"), "\n")
		if err == nil && width > 0 && height > 1 {
			lines = lines[:min(len(lines), height-1)]
			for i, line := range lines {
				lines[i] = cli.Shorten(line, width-1)
			}
		}
		text = "\x1b[H" + strings.Join(lines, "\x1b[K\n") + "\x1b[K\n\x1b[J"
	}
	_, err := io.WriteString(out, text)
	return err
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
