package control

import "net/netip"

// A Flow is one entry of what shaperd flows prints. Its JSON keys are part of the
// interface, and docs/monitoring.md describes them.
type Flow struct {
	LAN             netip.AddrPort `json:"lan"`
	WAN             netip.AddrPort `json:"wan"`
	Direction       string         `json:"direction"`
	Controller      string         `json:"controller"`
	RateBPS         int64          `json:"rate_bps"`
	WindowPackets   int            `json:"window_packets"`
	WindowBytes     int64          `json:"window_bytes"`
	SsthreshPackets int            `json:"ssthresh_packets"`
	RTTSeconds      float64        `json:"rtt_seconds"`
	MinRTTSeconds   float64        `json:"min_rtt_seconds"`
	Retransmissions uint64         `json:"retransmissions"`
	BytesAcked      int64          `json:"bytes_acked"`
	State           map[string]any `json:"state"`
}
