package frame

import "math/bits"

// A Segment is a TCP header and its data.
type Segment []byte

const (
	tcpMinLen = 20

	flagFIN = 1 << 0
	flagSYN = 1 << 1
	flagRST = 1 << 2
	flagACK = 1 << 4
)

// Segment returns the packet's TCP segment, if it holds a whole one.
func (p *Packet) Segment() (Segment, bool) {
	s := Segment(p.Transport)
	ok := p.Protocol == TCP && !p.Fragment && len(s) >= tcpMinLen &&
		s.headerLen() >= tcpMinLen && s.headerLen() <= len(s)
	return s, ok
}

func (s Segment) headerLen() int { return int(s[12]>>4) * 4 }

// Sequence returns the sequence number.
func (s Segment) Sequence() uint32 { return be.Uint32(s[4:]) }

// End returns the sequence number after the segment. SYN and FIN each take one.
func (s Segment) End() uint32 {
	return s.Sequence() + uint32(len(s)-s.headerLen()+bits.OnesCount8(s[13]&(flagSYN|flagFIN)))
}

// Acknowledges returns the acknowledgement number, if the segment has one.
func (s Segment) Acknowledges() (uint32, bool) { return be.Uint32(s[8:]), s[13]&flagACK != 0 }

// Synchronises reports whether the SYN flag is set.
func (s Segment) Synchronises() bool { return s[13]&flagSYN != 0 }

// Opens reports whether the segment is the first of a handshake.
func (s Segment) Opens() bool { return s[13]&(flagFIN|flagSYN|flagRST|flagACK) == flagSYN }

// Resets reports whether the RST flag is set.
func (s Segment) Resets() bool { return s[13]&flagRST != 0 }

// HasData reports whether anything follows the header.
func (s Segment) HasData() bool { return len(s) > s.headerLen() }

// HasOption reports whether the header has an option of the given kind.
func (s Segment) HasOption(kind uint8) bool {
	const end, nop = 0, 1
	for options := s[tcpMinLen:s.headerLen()]; len(options) > 0 && options[0] != end; {
		length := 1
		if options[0] == kind {
			return true
		}
		if options[0] != nop {
			if len(options) < 2 || options[1] < 2 {
				return false
			}
			length = int(options[1])
		}
		options = options[min(length, len(options)):]
	}
	return false
}
