package fair

import (
	"net/netip"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// A Policy says how one way of the link is shared. The zero value gives each flow the same.
type Policy struct {
	ByHost bool
	// Of each list, the first that holds a packet counts.
	Weights []Weight
	Caps    []Cap
}

// A Weight gives each flow of a class so many shares.
type Weight struct {
	Class  match.Class
	Shares float32
}

// A Cap limits all that is in a class, together.
type Cap struct {
	Class match.Class
	Rate  shaper.Rate
}

// IsPlain reports whether all packets have the same tenant.
func (p *Policy) IsPlain() bool { return !p.ByHost && p.Weights == nil && p.Caps == nil }

// Rates returns that of each cap.
func (p *Policy) Rates() (rates []shaper.Rate) {
	for _, c := range p.Caps {
		rates = append(rates, c.Rate)
	}
	return rates
}

// Tenants applies a policy to one way.
type Tenants struct {
	Policy
	Hosts *Hosts
	Way   int
}

// Of returns a packet's tenant. A class that has a host's IPv4 address has its IPv6 packets too.
func (ts *Tenants) Of(p *frame.Packet, now time.Duration) (t queues.Tenant) {
	var ipv4 netip.Addr
	if ts.ByHost {
		t.Host = ts.Hosts.Of(p, ts.Way, now)
	}
	if !p.IsIPv4() && len(ts.Weights)+len(ts.Caps) > 0 {
		ipv4 = ts.Hosts.ipv4Of(ts.Hosts.Of(p, ts.Way, now))
	}
	for i := range ts.Weights {
		if w := &ts.Weights[i]; w.Class.HoldsAs(p, ipv4) {
			t.Weight = w.Shares
			break
		}
	}
	for i := range ts.Caps {
		if ts.Caps[i].Class.HoldsAs(p, ipv4) {
			t.Cap = uint16(1 + i)
			break
		}
	}
	return t
}

// OfFrame returns the zero tenant for a frame that has no IP packet.
func (ts *Tenants) OfFrame(raw []byte, now time.Duration) queues.Tenant {
	var p frame.Packet
	if !p.ParseAny(raw) {
		return queues.Tenant{}
	}
	return ts.Of(&p, now)
}
