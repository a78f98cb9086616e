package proxy

import (
	"context"
	"math"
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
	unsplit               // the server has not answered: the flow is forgotten
)

// shift is how far our sequence numbers to the server are ahead of the client's own.
//
// When the kernel forwards in our place, the hosts of a split connection get each
// other's segments. The client's data is then always old to the server, and the
// server always acknowledges what the client has not sent, so each must discard all
// of them (RFC 9293, section 3.10.7.4). That holds while less than shift bytes are
// between the hosts, and for the two shifts of a proxy on each side.
const shift = 1<<30 - 1<<24

// A flow is a connection that the proxy has taken an interest in.
type flow struct {
	// Fixed from the start.
	ends       ends
	client     side
	controller *cc.Controller
	paced      bool // by the link's pacer
	vlans      uint64
	// sequence is that of the client's SYN.
	sequence uint32
	// abandon ends the handshake. Later it does nothing.
	abandon context.CancelCauseFunc

	// legs is set while the flow is relayed.
	legs atomic.Pointer[[len(sides)]*leg]
	// stirred is set by a frame, and cleared when the legs are found to hold nothing.
	stirred atomic.Bool

	// The rest belongs to the forwarding thread.
	phase phase
	hosts [len(sides)]host
	// mss is the least that either host has announced. It may guard against a narrow
	// link on either side of us, so both legs keep to it.
	mss uint16
	// held is the SYN while dialling. If superseded, it is the SYN of the next
	// connection between the same ends, which has to wait for this one to end.
	held       []byte
	superseded bool
	// since is when a SYN was last held, or the flow retired.
	since time.Time
}

// newFlow holds the client's SYN, and learns from it how frames look both ways.
func newFlow(e ends, client side, syn []byte, p *frame.Packet, s frame.Segment) *flow {
	f := &flow{ends: e, client: client, vlans: frame.VLANs(p.Ethernet), sequence: s.Sequence(), mss: p.LimitMSS(math.MaxUint16)}
	f.hold(syn, s)
	there := lookOf(p)
	back := there
	copy(back.ethernet[:], p.Ethernet[6:12])
	copy(back.ethernet[6:], p.Ethernet[:6])
	f.hosts[client] = host{looks: [2]look{there, there}, next: s.End()}
	f.hosts[client.other()] = host{looks: [2]look{back, back}}
	return f
}

func (f *flow) hold(syn []byte, s frame.Segment) {
	f.held, f.superseded, f.since = append(f.held[:0], syn...), s.Sequence() != f.sequence, time.Now()
}

// holds reports whether a packet between the flow's ends is in its VLAN too. Equal
// addresses in another are strangers: one namespace cannot have both.
func (f *flow) holds(p *frame.Packet) bool { return f != nil && f.vlans == frame.VLANs(p.Ethernet) }

// openElsewhere reports whether a segment from the server is of a connection that is
// not ours, such as one that the client opened through the kernel during a stall.
func (f *flow) openElsewhere(s frame.Segment) bool {
	acknowledged, ok := s.Acknowledges()
	ahead := int32(acknowledged - f.sequence - shift)
	return ok && !s.Resets() && (ahead < -shift/2 || ahead > shift/2)
}

// toHost returns a frame with a segment of our own making, as if from the other host.
func (f *flow) toHost(at side, b frame.Bare) []byte {
	b.From, b.To = f.ends[at.other()], f.ends[at]
	l := &f.hosts[at.other()].looks[bare]
	return b.Build(l.ethernet[:l.length], l.marks)
}
