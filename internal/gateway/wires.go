package gateway

import (
	"slices"

	"github.com/shaperd/shaperd/datapath"
)

// DescribeWires says what gateways that have ended have left of their links, as far as can be found out.
func DescribeWires() (states []string) {
	wires, _ := datapath.Wires(nil)
	for _, w := range wires {
		switch {
		case !w.Up:
			states = append(states, "NOTHING CROSSES: port "+w.Port+" is down")
		case w.Peer == "":
			states = append(states, "NOTHING CROSSES: port "+w.Port+" is blocked")
		case w.Port < w.Peer && slices.Contains(wires, datapath.Wire{Port: w.Peer, Peer: w.Port, Up: true}):
			states = append(states, "ONLY THE KERNEL FORWARDS, unshaped, between "+w.Port+" and "+w.Peer)
		}
	}
	return states
}
