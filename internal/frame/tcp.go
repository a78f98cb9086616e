package frame

// A Segment is a TCP header and its data.
type Segment []byte

const tcpMinLen = 20

// Segment returns the packet's TCP segment, if it holds a whole one.
func (p *Packet) Segment() (Segment, bool) {
	s := Segment(p.Transport)
	ok := p.Protocol == TCP && !p.Fragment && len(s) >= tcpMinLen &&
		s.headerLen() >= tcpMinLen && s.headerLen() <= len(s)
	return s, ok
}

func (s Segment) headerLen() int { return int(s[12]>>4) * 4 }

// flags leaves out AE and the reserved ones.
func (s Segment) flags() Flags { return Flags(s[13]) }

// Sequence returns the sequence number.
func (s Segment) Sequence() uint32 { return be.Uint32(s[4:]) }

// End returns the sequence number after the segment. SYN and FIN each take one.
func (s Segment) End() uint32 {
	h := Header{Seq: s.Sequence(), Flags: s.flags(), Data: len(s) - s.headerLen()}
	return h.End()
}

// Acknowledges returns the acknowledgement number, if the segment has one.
func (s Segment) Acknowledges() (uint32, bool) { return be.Uint32(s[8:]), s.flags().Has(ACK) }

// Synchronises reports whether the SYN flag is set.
func (s Segment) Synchronises() bool { return s.flags().Has(SYN) }

// Opens reports whether the segment is the first of a handshake.
func (s Segment) Opens() bool { return s.flags()&(FIN|SYN|RST|ACK) == SYN }

// Resets reports whether the RST flag is set.
func (s Segment) Resets() bool { return s.flags().Has(RST) }

// HasData reports whether anything follows the header.
func (s Segment) HasData() bool { return len(s) > s.headerLen() }

// Finishes reports whether the FIN flag is set.
func (s Segment) Finishes() bool { return s.flags().Has(FIN) }

// Window returns the window field, unscaled.
func (s Segment) Window() uint16 { return be.Uint16(s[14:]) }

// Probes reports whether the segment has the form of a keepalive or a window probe,
// to a peer that expects the given sequence number (RFC 9293, section 3.8.4).
func (s Segment) Probes(expected uint32) bool {
	return s.Sequence()+1 == expected && s.flags()&(FIN|SYN|RST|ACK) == ACK && len(s)-s.headerLen() <= 1
}

// HasOption reports whether the header has an option of the given kind.
func (s Segment) HasOption(kind uint8) bool { return s.option(kind) != nil }

// option returns the first option of a kind, or nil.
func (s Segment) option(kind uint8) []byte {
	option, rest := nextOption(s[tcpMinLen:s.headerLen()])
	for option != nil && option[0] != kind {
		option, rest = nextOption(rest)
	}
	return option
}

// Timestamps returns the value and the echo of that option, if the segment has it.
func (s Segment) Timestamps() (both [8]byte, ok bool) {
	option := s.option(optionTimestamps)
	if len(option) != timestampsLen {
		return both, false
	}
	return [8]byte(option[2:]), true
}

// LimitMSS lowers the MSS option of the packet's segment, if it has a greater one
// and is intact. It returns the lesser of the option and the limit. Public packages
// expose a Packet, so this stays although shaperd changes no handshake.
func (p *Packet) LimitMSS(limit uint16) uint16 {
	option := Segment(p.Transport).option(optionMSS)
	if len(option) != 4 || !p.Intact() {
		return limit
	}
	if be.Uint16(option[2:]) > limit {
		be.PutUint16(option[2:], limit)
		p.sealTCP()
	}
	return be.Uint16(option[2:])
}
