package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/units"
)

func hostsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "hosts", Short: "List what each lan host uses of a running gateway's link", Args: cli.NoArguments,
		Long: `List what each lan host uses of a running gateway's link, the busiest first. Rates are those of the last second.
Hosts are counted while the link has a scheduler, as under --fair hosts.`,
	}
	return query(cmd, control.GetHosts, describeHosts)
}

func describeHosts(hosts []control.Host) string {
	if len(hosts) == 0 {
		return "No host has been counted. They are while the link has a scheduler, as after shaperd set --fair hosts.\n"
	}
	rows := [][]any{{"host", "Ethernet", "up", "down", "sent", "received", "dropped up, down"}}
	for _, h := range hosts {
		name := h.Name()
		if more := len(h.Addresses) - 1; more > 0 {
			name += fmt.Sprintf(" and %d more", more)
		}
		if h.VLAN != 0 {
			name += fmt.Sprintf(", VLAN %d", h.VLAN)
		}
		rows = append(rows, []any{
			name, h.Ethernet, units.Rate(h.Up.RateBPS), units.Rate(h.Down.RateBPS),
			units.Bytes(h.Up.Bytes), units.Bytes(h.Down.Bytes), fmt.Sprintf("%d, %d", h.Up.Drops, h.Down.Drops),
		})
	}
	return cli.Table(rows...)
}
