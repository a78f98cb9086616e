package frame

import "cmp"

// The kinds of TCP option that bind two hosts to each other. They cover the header, or give its numbers another meaning.
const (
	OptionMD5   = 19
	OptionAO    = 29
	OptionMPTCP = 30
)

// StampsLen is what the timestamps take of a segment, with their padding.
const StampsLen = 12

// SegmentSize returns the MSS of the offer in a packet, or else the default of RFC 9293, section 3.7.1.
func (o Offer) SegmentSize(p *Packet) int {
	if p.IsIPv4() {
		return int(cmp.Or(o.MSS, 536))
	}
	return int(cmp.Or(o.MSS, 1220))
}

// LatestStamp returns a host's latest timestamp, given the one so far. A clock
// that seems far behind has wrapped while the connection was idle.
func (h *Header) LatestStamp(soFar uint32) uint32 {
	const reordered = 1 << 24
	if h.Stamped && soFar-h.TSval > reordered {
		return h.TSval
	}
	return soFar
}

// SACKBlocks are a copy of those of a header.
type SACKBlocks struct {
	bytes  [MaxSACK]byte
	length uint8
}

// Set reports whether the blocks are new.
func (b *SACKBlocks) Set(blocks []byte) (changed bool) {
	changed = len(blocks) > 0 && string(blocks) != string(b.Get())
	b.length = uint8(copy(b.bytes[:], blocks))
	return changed
}

// Get returns them as a header has them.
func (b *SACKBlocks) Get() []byte { return b.bytes[:b.length] }
