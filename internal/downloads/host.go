package downloads

import "github.com/shaperd/shaperd/internal/frame"

// A host is what the receiver of a flow has last said. The ACKs that we make say the same, or less.
type host struct {
	acked, edge int64
	scale       uint8
	// synWindow is that of its SYN.
	synWindow uint16
	// seq is the sequence number after all that it has sent.
	seq          uint32
	stamped, ece bool
	tsval, tsecr uint32

	// sack has its latest SACK blocks, and sackStart the start of the first of them.
	sack      [frame.MaxSACK]byte
	sackLen   uint8
	sackStart uint32

	ethernet    [frame.MaxHeaderLen]byte
	ethernetLen uint8
	marks       frame.Marks
}

func (h *host) unit() int64 { return 1 << h.scale }

// follow takes note of all but the acknowledgement and the window.
func (h *host) follow(p *frame.Packet, s *frame.Header) {
	h.ethernetLen = uint8(copy(h.ethernet[:], p.Ethernet))
	h.marks = p.Marks()
	end := s.End()
	if s.Data == 1 && !s.Flags.Has(frame.FIN) { // a probe's byte may lie beyond the peer's window
		end = s.Seq
	}
	if int32(end-h.seq) > 0 {
		h.seq = end
	}
	// A clock that seems far behind has wrapped while the connection was idle.
	const reordered = 1 << 24
	if s.Stamped && h.tsval-s.TSval > reordered {
		h.tsval = s.TSval
	}
}

// followSACK reports whether the blocks tell of a new hole, or of a duplicate (RFC 2883). Otherwise
// they only go further than the last, and can wait for our next ACK.
func (h *host) followSACK(s *frame.Header) (news bool) {
	h.sackLen = 0
	if s.SACK == nil {
		return false
	}
	start := frame.SACKStart(s.SACK)
	news = start != h.sackStart || int32(start-s.Ack) <= 0
	h.sackStart = start
	if !news {
		h.sackLen = uint8(copy(h.sack[:], s.SACK))
	}
	return news
}

// ack returns a pure ACK such as the host would send now.
func (h *host) ack() frame.Header {
	return frame.Header{
		Seq: h.seq, Ack: uint32(h.acked), Flags: frame.ACK.With(frame.ECE, h.ece), Window: uint16((h.edge - h.acked) >> h.scale),
		Stamped: h.stamped, TSval: h.tsval, TSecr: h.tsecr, SACK: h.sack[:h.sackLen],
	}
}

// build writes a frame in the host's name, and returns its length.
func (h *host) build(buf []byte, k *key, s *frame.Header) int {
	return frame.Build(buf, &frame.Envelope{Ethernet: h.ethernet[:h.ethernetLen], Marks: h.marks, From: k.lan, To: k.wan}, s)
}
