package proxy

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/units"
)

// Stats count connections.
type Stats struct {
	// Flows are split now, and FlowsTotal have been since the start.
	Flows, FlowsTotal uint64
	// BypassedTotal were seen to open, and passed unsplit.
	BypassedTotal uint64
	// Handshakes are under way now.
	Handshakes uint64
	// Memory is the data that the split connections hold.
	Memory units.Bytes
	// MemoryLimit is the lesser of [Options.MaxMemory] and a share of the kernel's tcp_mem.
	MemoryLimit units.Bytes
	// Followed are open and unsplit now, and may yet be split.
	Followed uint64
	// ResetTotal could not be handed back, because their data could not be delivered.
	ResetTotal uint64
}

// Stats returns the counters as they stand.
func (p *Proxy) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Stats{
		Flows: uint64(len(p.relays)), FlowsTotal: p.split.Load(), ResetTotal: p.resets.Load(),
		Handshakes: uint64(p.handshakes.Load()), Followed: uint64(p.followed.Load()),
		Memory: units.Bytes(p.memory.Load()), MemoryLimit: units.Bytes(p.memoryLimit()),
	}
	for why := oneWay; why < none; why++ {
		s.BypassedTotal += p.bypassed[why].Load()
	}
	return s
}

// Bypassed counts what has passed unsplit, by reason. Under older and tunnel are
// what was not seen to open.
func (p *Proxy) Bypassed() map[string]uint64 {
	counts := map[string]uint64{}
	for why, name := range reasonNames {
		counts[name] = p.bypassed[why].Load()
	}
	return counts
}

// HandedBack counts the splits that ended before their connections did, by cause.
func (p *Proxy) HandedBack() map[string]uint64 {
	counts := map[string]uint64{}
	for why, name := range causeNames {
		counts[name] = p.handedBack[why].Load()
	}
	return counts
}

// list shows a relay in the reports until the returned function is called.
func (p *Proxy) list(r *relay) (unlist func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.relays[r] = struct{}{}
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.relays, r)
	}
}

// A Flow describes a split connection by its far leg, which sends into the link.
type Flow struct {
	Near, Far  netip.AddrPort
	Controller string
	// Rate is how fast data was delivered in the last round trip, or 0 while idle.
	Rate units.Rate
	// Window and Threshold are cwnd and ssthresh, in packets of MSS bytes.
	// Threshold is 0 until the first congestion event.
	Window, Threshold, MSS int
	RTT, MinRTT            time.Duration
	Retransmissions        uint64
	// Acked is what the far host has acknowledged since the split.
	Acked units.Bytes
	// State is the controller's own; see [cc.Controller.State].
	State map[string]any
}

// Flows returns the connections that are split now, in no order.
func (p *Proxy) Flows() (flows []Flow) {
	p.mu.Lock()
	relays := slices.Collect(maps.Keys(p.relays))
	p.mu.Unlock()
	for _, r := range relays {
		_ = r.control(far, func(fd int) error { // one that has just closed is left out
			info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
			if err == nil {
				flows = append(flows, describe(r.plan, info, r.plan.controller.State(fd)))
			}
			return err
		})
	}
	return flows
}

func describe(f *legPlan, info *unix.TCPInfo, state map[string]any) Flow {
	const noThreshold, noSample = 0x7fffffff, 0xffffffff
	d := Flow{
		Near: f.ends[near], Far: f.ends[far], Controller: f.controller.String(), State: state,
		Window: int(info.Snd_cwnd), MSS: int(info.Snd_mss), RTT: time.Duration(info.Rtt) * time.Microsecond,
		Retransmissions: uint64(info.Total_retrans), Acked: units.Bytes(info.Bytes_acked - uint64(f.seedBytes())),
	}
	if info.Snd_ssthresh != noThreshold {
		d.Threshold = int(info.Snd_ssthresh)
	}
	if info.Min_rtt != noSample {
		d.MinRTT = time.Duration(info.Min_rtt) * time.Microsecond
	}
	// The kernel keeps its last rate sample for ever.
	if idle := time.Duration(info.Last_data_sent) * time.Millisecond; idle < time.Second+2*d.RTT {
		d.Rate = units.Rate(8 * info.Delivery_rate)
	}
	return d
}
