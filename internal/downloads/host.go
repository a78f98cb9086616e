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
	sack      frame.SACKBlocks
	sackStart uint32

	template frame.Template
}

func (h *host) unit() int64 { return 1 << h.scale }

// roundUp returns an edge that is not below the given one once its window is scaled, if the host has room.
func (h *host) roundUp(edge int64) int64 { return min(edge+h.unit()-1, h.edge) }

// follow takes note of all but the acknowledgement and the window.
func (h *host) follow(p *frame.Packet, s *frame.Header) {
	h.template, h.tsval = frame.TemplateOf(p), s.LatestStamp(h.tsval)
	end := s.End()
	if s.Data == 1 && !s.Flags.Has(frame.FIN) { // a probe's byte may lie beyond the peer's window
		end = s.Seq
	}
	if int32(end-h.seq) > 0 {
		h.seq = end
	}
}

// followSACK reports whether the blocks tell of a new hole, or of a duplicate (RFC 2883). Otherwise
// they only go further than the last, and can wait for our next ACK.
func (h *host) followSACK(s *frame.Header) (news bool) {
	h.sack.Set(nil)
	if s.SACK == nil {
		return false
	}
	start := frame.SACKStart(s.SACK)
	isDuplicate := int32(start-s.Ack) <= 0 || len(s.SACK) >= 2*blockLen && contains(s.SACK[blockLen:], start)
	news, h.sackStart = start != h.sackStart || isDuplicate, start
	if !isDuplicate { // that is to be told once
		h.sack.Set(s.SACK)
	}
	return news
}

const blockLen = 8

// contains reports whether the first of some SACK blocks has a number in it.
func contains(blocks []byte, n uint32) bool {
	start := frame.SACKStart(blocks)
	return n-start < frame.SACKEnd(blocks)-start
}

// ack returns a pure ACK such as the host would send now.
func (h *host) ack() frame.Header {
	return frame.Header{
		Seq: h.seq, Ack: uint32(h.acked), Flags: frame.ACK.With(frame.ECE, h.ece), Window: uint16((h.edge - h.acked) >> h.scale),
		Stamped: h.stamped, TSval: h.tsval, TSecr: h.tsecr, SACK: h.sack.Get(),
	}
}
