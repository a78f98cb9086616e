package proxy

import (
	"bytes"
	"sync/atomic"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/frame"
)

// A phase says where a flow's frames go.
type phase uint8

const (
	dialling phase = iota // the SYN is held while the server is asked
	joined                // the server has answered: frames go to the legs
	ended                 // the legs are closed, and answer stray frames for a while
	unsplit               // the server has not answered: frames pass
)

// A flow is a connection that the proxy has taken an interest in.
type flow struct {
	// Fixed from the start.
	ends       ends
	client     side
	controller *cc.Controller
	dscp       uint8 // of the SYN
	// abandoned is signalled when the client refuses our half of the handshake.
	abandoned chan struct{}

	// clientLeg is set while the flow is relayed.
	clientLeg atomic.Pointer[leg]

	// The rest belongs to the forwarding thread.
	phase phase
	// sequence is that of the client's SYN.
	sequence uint32
	// twin is that of the last SYN between the same ends in another VLAN.
	twin uint32
	// held is the SYN while dialling. Later it may be the SYN of the next
	// connection between the same ends, which has to wait for this one to end.
	held []byte
	// since is when a SYN was last held, or the flow retired.
	since time.Time
	// ethernet is the header, tags included, for frames to each host.
	ethernet [len(sides)][]byte
}

// adopt holds the client's SYN, and learns the Ethernet headers from it.
func (f *flow) adopt(syn []byte, p *frame.Packet, s frame.Segment) {
	f.hold(syn)
	f.sequence = s.Sequence()
	back := bytes.Clone(p.Ethernet)
	copy(back, p.Ethernet[6:12])
	copy(back[6:], p.Ethernet[:6])
	f.ethernet[f.client], f.ethernet[f.client.other()] = back, bytes.Clone(p.Ethernet)
}

func (f *flow) hold(syn []byte) { f.held, f.since = append(f.held[:0], syn...), time.Now() }

// splittable reports whether a connection that opens with this SYN can be ended
// and started again by us without either host losing something.
func splittable(p *frame.Packet, syn frame.Segment, e ends) bool {
	const md5, authentication, multipath = 19, 29, 30 // TCP options that bind the two hosts
	for _, host := range e {
		if a := host.Addr(); host.Port() == 0 || !a.IsGlobalUnicast() || a.Is4In6() {
			return false
		}
	}
	toGroup := p.Ethernet[0]&1 != 0
	return !toGroup && p.Intact() && e[near].Addr() != e[far].Addr() && !p.HasOptions() && !syn.HasData() &&
		!syn.HasOption(md5) && !syn.HasOption(authentication) && !syn.HasOption(multipath)
}
