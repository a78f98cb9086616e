package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/units"
)

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", Short: "Show the settings and counters of a running gateway", Args: noArguments,
		Long: "Show the settings and counters of a running gateway. Exits 0 only if it forwards.",
	}
	return query(cmd, control.GetStatus, describeStatus)
}

func describeStatus(s control.Status) string {
	row := func(name string, cell func(control.Direction) any) []any {
		return []any{name, cell(s.Up), cell(s.Down)}
	}
	delays := func(d control.Delays) string {
		return seconds(d.MeanSince(control.Delays{})) + ", " + seconds(d.MaxSeconds)
	}
	return describeSettings(s) + "\n" + table(
		[]any{"after " + seconds(s.UptimeSeconds), "up", "down"},
		row("packets in", func(d control.Direction) any { return d.PacketsIn }),
		row("  out", func(d control.Direction) any { return d.PacketsOut }),
		row("  held", func(d control.Direction) any { return d.PacketsHeld }),
		row("  dropped: buffer full", func(d control.Direction) any { return d.Drops.Buffer }),
		row("  dropped: early, by the queue", func(d control.Direction) any { return d.Drops.AQM }),
		row("  dropped: loss", func(d control.Direction) any { return d.Drops.Loss }),
		row("  dropped: overload", func(d control.Direction) any { return d.Drops.Overload }),
		row("marked, duplicated, corrupted", func(d control.Direction) any {
			return fmt.Sprintf("%d, %d, %d", d.PacketsMarked, d.PacketsDuplicated, d.PacketsCorrupted)
		}),
		row("sent", func(d control.Direction) any { return units.Bytes(d.BytesOut) }),
		row("in the buffer", func(d control.Direction) any { return units.Bytes(d.QueuedBytes) }),
		row("queueing delay: mean, max", func(d control.Direction) any { return delays(d.QueueDelay) }),
		row("lateness: mean, max", func(d control.Direction) any { return delays(d.Lateness) }),
	) + fmt.Sprintf("\nflows   %d split now, %d in all; %d passed unsplit\n", s.Proxy.Flows, s.Proxy.FlowsTotal, s.Proxy.BypassedTotal)
}
