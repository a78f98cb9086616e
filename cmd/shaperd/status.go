package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/internal/units"
)

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", Short: "Show the settings and counters of a running gateway", Args: cli.NoArguments,
		Long: "Show the settings and counters of a running gateway. Exits 0 only if it forwards.",
	}
	return query(cmd, getStatus, describeStatus)
}

// getStatus says, if no gateway answers, what one has left on the ports.
func getStatus(ctx context.Context, socket string) (control.Status, error) {
	status, err := control.GetStatus(ctx, socket)
	if err == nil {
		return status, nil
	}
	if states := gateway.DescribeWires(); states != nil {
		err = fmt.Errorf("%s; %w", strings.Join(states, "; "), err)
	}
	return status, err
}

func describeStatus(s control.Status) string {
	row := func(name string, cell func(control.Direction) any) []any {
		return []any{name, cell(s.Up), cell(s.Down)}
	}
	delays := func(d control.Delays) string {
		return seconds(d.MeanSince(control.Delays{})) + ", " + seconds(d.MaxSeconds)
	}
	return describeLatest(s) + "\n" + describeSettings(s) + "\n" + cli.Table(
		[]any{"since the start", "up", "down"},
		row("packets in", func(d control.Direction) any { return d.PacketsIn }),
		row("  out", func(d control.Direction) any { return d.PacketsOut }),
		row("  held", func(d control.Direction) any { return d.PacketsHeld }),
		row("  dropped: buffer full", func(d control.Direction) any { return d.Drops.Buffer }),
		row("  dropped: early, by the queue", func(d control.Direction) any { return d.Drops.AQM }),
		row("  dropped: loss", func(d control.Direction) any { return d.Drops.Loss }),
		row("  dropped: overload", func(d control.Direction) any { return d.Drops.Overload }),
		row("passed unshaped", func(d control.Direction) any { return d.PacketsUnshaped }),
		row("marked, duplicated, corrupted", func(d control.Direction) any {
			return fmt.Sprintf("%d, %d, %d", d.PacketsMarked, d.PacketsDuplicated, d.PacketsCorrupted)
		}),
		row("sent", func(d control.Direction) any { return units.Bytes(d.BytesOut) }),
		row("in the buffer", func(d control.Direction) any { return units.Bytes(d.QueuedBytes) }),
		row("queueing delay: mean, max", func(d control.Direction) any { return delays(d.QueueDelay) }),
		row("wait in the scheduler: mean, max", func(d control.Direction) any { return delays(d.PacerWait) }),
		row("lateness: mean, max", func(d control.Direction) any { return delays(d.Lateness) }),
		row("  p50, p99, p99.9", func(d control.Direction) any {
			q := d.LatenessSeconds
			return seconds(q.P50) + ", " + seconds(q.P99) + ", " + seconds(q.P999)
		}),
	) + describePortDrops(s) + describeProxy(s) + describeDownloads(s.Downloads)
}

// describePortDrops leaves out the causes that have lost nothing.
func describePortDrops(s control.Status) string {
	rows := [][]any{{"lost at the port", cli.Printable(s.LAN.Name), cli.Printable(s.WAN.Name)}}
	add := func(cause string, lan, wan uint64) {
		if lan+wan > 0 {
			rows = append(rows, []any{"  " + cause, lan, wan})
		}
	}
	add("missed by the card", s.LAN.Missed, s.WAN.Missed)
	add("the card's errors", s.LAN.Errors, s.WAN.Errors)
	wan := s.WAN.Drops.Counts()
	for i, lan := range s.LAN.Drops.Counts() {
		add("overload: "+lan.Words, lan.N, wan[i].N)
	}
	if len(rows) == 1 {
		return ""
	}
	return "\n" + cli.Table(rows...)
}

// describeLatest is what a glance is to tell.
func describeLatest(s control.Status) string {
	text := fmt.Sprintf("Forwarding for %s, with %s split and the thread busy %.1f%% of the time.\n",
		cli.Roughly(time.Duration(s.UptimeSeconds*1e9)), cli.Count(int(s.Proxy.Flows), "flow"), 100*s.BusySeconds/s.UptimeSeconds)
	for _, p := range []control.Port{s.LAN, s.WAN} {
		if s.KernelOnly && p.State == "failed" {
			text += cli.Printable("ONLY THE KERNEL FORWARDS, unshaped: port "+p.Name+" cannot be bound; see the log") + "\n"
		} else if p.State != "up" {
			text += cli.Printable("NOTHING CROSSES: port "+p.Name+": "+p.State) + "\n"
		}
	}
	if s.Behind != "" {
		text += "NOT KEEPING UP in the last seconds: " + s.Behind + "\n"
	}
	if s.Draining {
		text += "The gateway is stopping, and waits for the split connections to end.\n"
	}
	row := func(name string, u control.Usage, d control.Direction) []any {
		const width = 20
		filled := min(int(u.Utilisation*width+0.5), width)
		bar := fmt.Sprintf("%s%s %5.1f%%", strings.Repeat("█", filled), strings.Repeat("·", width-filled), 100*u.Utilisation)
		if d.MeanRateBPS == 0 {
			bar = "unlimited"
		}
		wait := seconds(u.QueueDelaySeconds)
		if u.PacerWaitSeconds > 0 {
			wait += " + " + seconds(u.PacerWaitSeconds) + " in the scheduler"
		}
		return []any{name, bar, units.Rate(u.RateBPS), wait, fmt.Sprintf("%.2f%%", 100*float64(u.Drops.Total())/float64(max(u.Packets, 1)))}
	}
	return text + "\n" + cli.Table([]any{"last second", "utilisation", "rate", "queueing", "dropped"}, row("up", s.Latest.Up, s.Up), row("down", s.Latest.Down, s.Down))
}

func describeProxy(s control.Status) string {
	p := s.Proxy
	text := fmt.Sprintf("\nflows   %d split now, %d in all; %d passed unsplit\n", p.Flows, p.FlowsTotal, p.BypassedTotal)
	if p.Controller != "" {
		text += fmt.Sprintf("        %d opening, %d open and not split; the relay holds %v\n", p.Handshakes, p.Followed, units.Bytes(p.MemoryBytes))
	}
	text += describeCounts("        handed back: ", p.HandedBack)
	if p.ResetTotal > 0 {
		text += fmt.Sprintf("        %d reset, because their data could not be delivered\n", p.ResetTotal)
	}
	return text + describeCounts("unsplit ", p.Bypassed)
}

func describeDownloads(d control.Downloads) string {
	if !d.IsPaced() {
		return ""
	}
	return fmt.Sprintf("\npacing  %s followed, %d waiting for the link\n", cli.Count(d.Followed, "connection"), d.Waiting) +
		fmt.Sprintf("        %v came down paced, and %v not\n", units.Bytes(d.PacedBytes), units.Bytes(d.UnpacedBytes)) +
		fmt.Sprintf("        %s sent in place of %d of the hosts'\n", cli.Count(int(d.SentACKs), "ACK"), d.MergedACKs)
}

// describeCounts returns a line with those that are not 0, if any is not.
func describeCounts(label string, counts map[string]uint64) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		if counts[name] > 0 {
			parts = append(parts, fmt.Sprint(strings.ReplaceAll(name, "_", " "), " ", counts[name]))
		}
	}
	if parts == nil {
		return ""
	}
	return label + strings.Join(parts, ", ") + "\n"
}
