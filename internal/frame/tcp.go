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

// Finishes reports whether the FIN flag is set.
func (s Segment) Finishes() bool { return s[13]&flagFIN != 0 }

// Window returns the window field, unscaled.
func (s Segment) Window() uint16 { return be.Uint16(s[14:]) }

// Probes reports whether the segment has the form of a keepalive or a window probe,
// to a peer that expects the given sequence number (RFC 9293, section 3.8.4).
func (s Segment) Probes(expected uint32) bool {
	return s.Sequence()+1 == expected && s[13]&(flagFIN|flagSYN|flagRST|flagACK) == flagACK && len(s)-s.headerLen() <= 1
}

// HasOption reports whether the header has an option of the given kind.
func (s Segment) HasOption(kind uint8) bool { return s.option(kind) != nil }

// option returns the header from an option's kind to its end, or nil.
func (s Segment) option(kind uint8) []byte {
	const end, nop = 0, 1
	for options := s[tcpMinLen:s.headerLen()]; len(options) > 0 && options[0] != end; {
		length := 1
		if options[0] == kind {
			return options
		}
		if options[0] != nop {
			if len(options) < 2 || options[1] < 2 {
				return nil
			}
			length = int(options[1])
		}
		options = options[min(length, len(options)):]
	}
	return nil
}

// value returns the contents of an option, if it is there and has the given length.
func (s Segment) value(kind uint8, length int) []byte {
	if o := s.option(kind); len(o) >= 2+length && int(o[1]) == 2+length {
		return o[2:][:length]
	}
	return nil
}

const optionMSS, optionTimestamps = 2, 8

// Timestamps returns the value and the echo of that option, if the segment has it.
func (s Segment) Timestamps() (both [8]byte, ok bool) {
	ok = copy(both[:], s.value(optionTimestamps, len(both))) > 0
	return both, ok
}

// LimitMSS lowers the MSS option of the packet's segment, if it has a greater one
// and is intact. It returns the lesser of the option and the limit.
func (p *Packet) LimitMSS(limit uint16) uint16 {
	field := Segment(p.Transport).value(optionMSS, 2)
	if field == nil || !p.Intact() {
		return limit
	}
	if be.Uint16(field) > limit {
		be.PutUint16(field, limit)
		p.sealTCP()
	}
	return be.Uint16(field)
}
