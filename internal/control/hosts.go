package control

import "net/netip"

// A Host is one entry of what shaperd hosts prints. Its JSON keys are part of the
// interface, and docs/monitoring.md describes them.
type Host struct {
	Addresses   []netip.Addr `json:"addresses"`
	Ethernet    string       `json:"ethernet"`
	VLAN        int          `json:"vlan"`
	Up          HostTraffic  `json:"up"`
	Down        HostTraffic  `json:"down"`
	IdleSeconds float64      `json:"idle_seconds"`
}

// HostTraffic is what the link has done with a host's packets one way.
type HostTraffic struct {
	RateBPS int64  `json:"rate_bps"`
	Bytes   uint64 `json:"bytes"`
	Packets uint64 `json:"packets"`
	Drops   uint64 `json:"drops"`
}

// Name returns the first address, or "others" for all that has no host of its own.
func (h Host) Name() string {
	if len(h.Addresses) == 0 {
		return "others"
	}
	return h.Addresses[0].String()
}
