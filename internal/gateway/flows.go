package gateway

import (
	"cmp"
	"slices"

	"github.com/shaperd/shaperd/internal/control"
)

// Flows returns the split connections and the paced downloads, the fastest first.
func (g *Gateway) Flows() []control.Flow {
	flows := append([]control.Flow{}, g.pacedFlows()...)
	for way, p := range g.proxies {
		for _, f := range p.Flows() {
			lan, wan := f.Near, f.Far
			if way == down {
				lan, wan = wan, lan
			}
			flows = append(flows, control.Flow{
				LAN: lan, WAN: wan, Direction: directions[way], Controller: f.Controller, RateBPS: int64(f.Rate),
				WindowPackets: f.Window, WindowBytes: int64(f.Window) * int64(f.MSS), SsthreshPackets: f.Threshold,
				RTTSeconds: f.RTT.Seconds(), MinRTTSeconds: f.MinRTT.Seconds(),
				Retransmissions: f.Retransmissions, BytesAcked: int64(f.Acked), State: f.State,
			})
		}
	}
	slices.SortFunc(flows, func(a, b control.Flow) int {
		return cmp.Or(cmp.Compare(b.RateBPS, a.RateBPS), a.LAN.Compare(b.LAN), a.WAN.Compare(b.WAN), cmp.Compare(b.Direction, a.Direction))
	})
	return flows
}
