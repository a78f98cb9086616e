package proxy

import (
	"github.com/shaperd/shaperd/internal/frame"
)

// A host is what steering has seen of one end of a split connection.
type host struct {
	// looks are those of its latest segments, bare and laden. The other host gets
	// ours in the same, so that tags, priorities and DSCP cross the proxy as they change.
	looks [2]look
	// next is the sequence number after its latest segment in order.
	next     uint32
	finished bool
	told     told
	// probe is its keepalive, held until the other host shows that it is alive.
	probe []byte
}

const bare, laden = 0, 1

// A look is all about a frame that the network goes by, besides its IP addresses.
type look struct {
	ethernet [frame.MaxHeaderLen]byte
	length   uint8
	marks    frame.Marks
}

func lookOf(p *frame.Packet) (l look) {
	l.length, l.marks = uint8(copy(l.ethernet[:], p.Ethernet)), p.Marks()
	return l
}

// told sums up what our leg has sent to a host.
type told struct {
	end, acknowledged uint32
	window            uint16
	timestamps        [8]byte
	// acknowledges is false until there is something to sum up.
	acknowledges, stamped, finished bool
}

// heard takes note of a segment from the host. Only one with the very sequence number
// that is due changes a look, so a stranger cannot.
func (h *host) heard(p *frame.Packet, s frame.Segment) {
	h.finished = h.finished || s.Finishes()
	if s.Sequence() != h.next && s.Sequence() != h.told.acknowledged {
		return
	}
	h.next = s.End()
	l, kind := lookOf(p), bare
	if s.HasData() || s.Synchronises() {
		kind = laden
	}
	if toGroup := p.Ethernet[0]&1 != 0; (l != h.looks[bare] || l != h.looks[kind]) && !toGroup && p.Intact() {
		h.looks[bare], h.looks[kind] = l, l
	}
}

func (t *told) add(s frame.Segment) {
	acknowledged, ok := s.Acknowledges()
	if !ok {
		return
	}
	if !t.acknowledges || int32(s.End()-t.end) > 0 {
		t.end = s.End()
	}
	t.acknowledges, t.acknowledged, t.window, t.finished = true, acknowledged, s.Window(), t.finished || s.Finishes()
	t.timestamps, t.stamped = s.Timestamps()
}

// relayProbe holds a host's keepalive and sends one to the other host in its place, and
// reports whether it did. Were our leg to answer at once, the host would never find
// that its peer has vanished, and a NAT between them would forget the connection.
func (t *table) relayProbe(f *flow, from side, raw []byte, s frame.Segment) bool {
	asker, other := &f.hosts[from], &f.hosts[from.other()]
	if f.phase != joined || !asker.told.acknowledges || !s.Probes(asker.told.acknowledged) || !other.told.acknowledges {
		return false
	}
	if other.finished && !asker.told.finished {
		return false // it may be gone with good reason: we have the rest of its stream
	}
	probe := frame.Bare{Sequence: other.told.end - 1, Acknowledge: other.told.acknowledged, Window: other.told.window}
	if other.told.stamped {
		probe.Timestamps = other.told.timestamps[:]
	}
	asker.probe = append(asker.probe[:0], raw...)
	t.send(from.other().host(), f.toHost(from.other(), probe))
	return true
}

// releaseProbe lets the leg answer a held keepalive.
func (t *table) releaseProbe(f *flow, of side) {
	if h := &f.hosts[of]; h.probe != nil {
		t.sendToLeg(f, of, h.probe)
		h.probe = nil
	}
}
