package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/units"
)

func flowsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "flows", Short: "List the split connections and paced downloads of a running gateway", Args: cli.NoArguments,
		Long: `List the split connections and paced downloads of a running gateway, the fastest first. The figures
are of the data that goes in the direction of the arrow: the leg that sends it, or the window that paces it.`,
	}
	return query(cmd, control.GetFlows, describeFlows)
}

func describeFlows(flows []control.Flow) string {
	if len(flows) == 0 {
		return "No connection is split now, and no download is paced.\n"
	}
	rows := [][]any{{"lan", "", "wan", "controller", "rate", "window", "RTT", "resent", "state"}}
	for _, f := range flows {
		arrow := "→"
		if f.Direction == "down" {
			arrow = "←"
		}
		rows = append(rows, []any{
			f.LAN, arrow, f.WAN, f.Controller, units.Rate(f.RateBPS), fmt.Sprint(f.WindowPackets, "p"),
			seconds(f.RTTSeconds), f.Retransmissions, describeState(f.State),
		})
	}
	return cli.Table(rows...)
}

// describeState takes each value's unit from the end of its key.
func describeState(state map[string]any) string {
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(state)) {
		value := state[key]
		if number, ok := value.(float64); ok {
			if name, ok := strings.CutSuffix(key, "_bps"); ok {
				key, value = name, units.Rate(number)
			} else if name, ok := strings.CutSuffix(key, "_seconds"); ok {
				key, value = name, seconds(number)
			} else if name, ok := strings.CutSuffix(key, "_packets"); ok {
				key, value = name, fmt.Sprintf("%.0fp", number)
			} else {
				value = fmt.Sprintf("%.3g", number)
			}
		}
		parts = append(parts, fmt.Sprint(key, " ", value))
	}
	return strings.Join(parts, ", ")
}
