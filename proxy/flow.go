package proxy

import (
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
	"github.com/shaperd/shaperd/internal/frame"
)

// A flow is a connection whose handshake was seen, and which may yet send into the link.
// It belongs to the forwarding thread.
type flow struct {
	ends  ends
	vlans uint64
	hash  uint64 // as frame.Packet.FlowHash gives it
	hosts [len(sides)]host
	terms terms
	// handshake is nil once the connection is open, and split nil while its frames pass.
	handshake *handshake
	split     *split

	// strays has each host's latest segment, if that lay outside the windows.
	strays [len(sides)]*frame.Header
	// progress is what the near host has sent towards the next attempt to split.
	progress int64
	sending  sendingHabits
	// counted is set once the connection is among the split or the bypassed. A barred one is not split again.
	counted, wasSplit, barred bool
	// stale is set after a long silence, until the far host is heard.
	stale bool

	// place is in a list of the table.
	place fifo.Place
}

// terms are what the hosts' handshake has settled.
type terms struct {
	client side
	// dscp is that of the SYN, by which rules go.
	dscp              uint8
	sack, stamps, ecn bool
	// mss is the lesser of the hosts'. It may guard against a narrow link on either side of us.
	mss int
}

// sendingHabits are what the near host has learnt of the path by itself, and a leg goes on from.
type sendingHabits struct {
	// fullSize is the size at which it cuts its stream, with options, or 0 if that is not known.
	fullSize, lastSize int
	retransmitted      bool
}

// note takes a segment of the host's, which is the given number of bytes long with its options.
func (s *sendingHabits) note(h *frame.Header, size int, isNew bool) {
	const leastFull = 536
	s.retransmitted = s.retransmitted || !isNew
	if h.Flags.Has(frame.PSH) || size < leastFull {
		size = 0 // it ends a write
	} else if size == s.lastSize {
		s.fullSize = size
	}
	s.lastSize = size
}

// holds reports whether a packet between the flow's ends is in its VLAN too. Equal
// addresses in another are strangers: one namespace cannot have both.
func (f *flow) holds(p *frame.Packet) bool { return f != nil && f.vlans == frame.VLANs(p.Ethernet) }

// believes reports whether both of a segment's numbers lie about the windows. A stranger would have to guess them.
func (f *flow) believes(from side, h *frame.Header) bool {
	if from == far && f.split != nil && f.split.isOwing(&f.hosts[far]) && after(h.Ack, f.hosts[near].next) {
		return false // the relay would be given up for it. If it is true, the near host will show that
	}
	return f.hosts[from.other()].expects(h.Seq) && f.hosts[from].expects(h.Ack)
}

// follow takes note of a segment that is believed; see [host.follow].
func (f *flow) follow(from side, p *frame.Packet, h *frame.Header, now time.Duration) (news bool) {
	sender, peer := &f.hosts[from], &f.hosts[from.other()]
	sender.trip.acknowledged(h.Ack, now)
	if f.split == nil || from == far { // what is relayed is timed when the far leg sends it
		peer.trip.sent(h, sender.next, now)
	}
	sender.template = frame.TemplateOf(p)
	peer.next = latest(peer.next, h.Ack)
	f.strays[from] = nil
	return sender.follow(h)
}

// stray takes note of a segment that is not believed. It reports whether the other host's latest
// was not either: then the connection has gone on without us, or another has its ends.
func (f *flow) stray(from side, h *frame.Header) (lost bool) {
	if f.strays[from] == nil {
		f.strays[from] = new(frame.Header)
	}
	*f.strays[from] = *h
	f.strays[from].SACK = nil // that is in the frame
	return f.strays[from.other()] != nil
}

// ackFrom returns a pure ACK such as a host would send now.
func (f *flow) ackFrom(from side) frame.Header {
	h, peer := &f.hosts[from], &f.hosts[from.other()]
	return frame.Header{
		Seq: earliest(h.next, peer.edge), Ack: h.acked, Flags: frame.ACK.With(frame.ECE, h.ece), Window: h.window(),
		Stamped: f.terms.stamps, TSval: h.tsval, TSecr: h.tsecr,
	}
}

// build writes a frame of our own making, as if from a host, and returns its length.
func (f *flow) build(buf []byte, from side, h *frame.Header) int {
	return f.hosts[from].template.Build(buf, f.ends[from], f.ends[from.other()], h)
}

// frameFrom is build into a new slice.
func (f *flow) frameFrom(from side, h frame.Header) []byte {
	buf := make([]byte, frame.MaxBuilt)
	return buf[:f.build(buf, from, &h)]
}
