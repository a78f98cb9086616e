package frame

import "math/bits"

// Flags are those of a TCP header.
type Flags uint16

// The flags of RFC 9293, with AE from Accurate ECN.
const (
	FIN Flags = 1 << iota
	SYN
	RST
	PSH
	ACK
	URG
	ECE
	CWR
	AE
	flagsMask = 0x0fff
)

// Has reports whether any of the given flags is set.
func (f Flags) Has(mask Flags) bool { return f&mask != 0 }

// With returns the flags with one set or cleared.
func (f Flags) With(flag Flags, set bool) Flags {
	if set {
		return f | flag
	}
	return f &^ flag
}

// The kinds of TCP option.
const (
	optionEnd, optionNOP            = 0, 1
	optionMSS, optionScale          = 2, 3
	optionSACKPermitted, optionSACK = 4, 5
	optionTimestamps                = 8

	timestampsLen = 10
	// MaxSACK is the length of the most SACK blocks that a header can hold.
	MaxSACK = 32
)

// A Header is what a TCP segment says about its connection.
type Header struct {
	Seq, Ack uint32
	Flags    Flags
	// Window is not scaled.
	Window uint16
	// Stamped is set if there is a timestamps option.
	Stamped      bool
	TSval, TSecr uint32
	// SACK has the option's blocks, in place in the segment. It is nil without any.
	SACK []byte
	// Data is the length of what follows the header.
	Data int
	// Unusual is set by an urgent pointer, a reserved flag, or any other option.
	Unusual bool
}

// End returns the sequence number after the segment. SYN and FIN each take one.
func (h *Header) End() uint32 {
	return h.Seq + uint32(h.Data+bits.OnesCount16(uint16(h.Flags&(SYN|FIN))))
}

// Read fills the header in from a segment.
func (h *Header) Read(s Segment) {
	*h = Header{Seq: s.Sequence(), Ack: be.Uint32(s[8:]), Window: s.Window(), Data: len(s) - s.headerLen()}
	h.Flags = Flags(be.Uint16(s[12:])) & flagsMask
	h.Unusual = h.Flags&^(FIN|SYN|RST|PSH|ACK|ECE|CWR) != 0
	for option, rest := nextOption(s[tcpMinLen:s.headerLen()]); option != nil; option, rest = nextOption(rest) {
		switch {
		case isTimestamps(option):
			h.Stamped, h.TSval, h.TSecr = true, be.Uint32(option[2:]), be.Uint32(option[6:])
		case isSACK(option):
			h.SACK = option[2:]
		default:
			h.Unusual = true
		}
	}
}

func isTimestamps(option []byte) bool {
	return option[0] == optionTimestamps && len(option) == timestampsLen
}

func isSACK(option []byte) bool {
	return option[0] == optionSACK && len(option) > 2 && len(option)%8 == 2
}

// SACKStart returns the first sequence number of the first of some blocks.
func SACKStart(blocks []byte) uint32 { return be.Uint32(blocks) }

// SACKEnd returns the sequence number after that block.
func SACKEnd(blocks []byte) uint32 { return be.Uint32(blocks[4:]) }

// nextOption returns the first option that is not padding, or nil. One whose length is
// impossible comes as its kind alone, and is the last.
func nextOption(options []byte) (option, rest []byte) {
	for len(options) > 0 && options[0] == optionNOP {
		options = options[1:]
	}
	switch {
	case len(options) == 0 || options[0] == optionEnd:
		return nil, nil
	case len(options) < 2 || options[1] < 2 || int(options[1]) > len(options):
		return options[:1], nil
	}
	return options[:options[1]], options[options[1]:]
}

// Write puts the header's values into a segment, whose length stays as it is. Timestamps are written
// only if it has them. Its SACK blocks become padding if the header has none. A checksum that was
// wrong stays wrong.
func (h *Header) Write(s Segment) {
	before := sum(s[:s.headerLen()], 0)
	h.writeFixed(s)
	for option, rest := nextOption(s[tcpMinLen:s.headerLen()]); option != nil; option, rest = nextOption(rest) {
		switch {
		case isTimestamps(option):
			be.PutUint32(option[2:], h.TSval)
			be.PutUint32(option[6:], h.TSecr)
		case isSACK(option) && h.SACK == nil:
			for i := range option {
				option[i] = optionNOP
			}
		}
	}
	s.adjustChecksum(before, sum(s[:s.headerLen()], 0))
}

func (h *Header) writeFixed(s Segment) {
	be.PutUint32(s[4:], h.Seq)
	be.PutUint32(s[8:], h.Ack)
	be.PutUint16(s[12:], be.Uint16(s[12:])&^flagsMask|uint16(h.Flags))
	be.PutUint16(s[14:], h.Window)
}

// adjustChecksum makes up for a change in the sum of what the checksum covers (RFC 1624).
func (s Segment) adjustChecksum(before, after uint16) {
	be.PutUint16(s[16:], sum(s[16:18], uint64(before)+uint64(^after)))
}

// RemoveOptions takes the TCP options out of the frame that p has parsed, by moving the headers
// before them. It returns how much later the frame now starts, and leaves p out of date.
func RemoveOptions(frame []byte, p *Packet) (removed int) {
	s := Segment(p.Transport)
	removed = s.headerLen() - tcpMinLen
	before := sum(s[:s.headerLen()], uint64(len(s)))
	s[12] = tcpMinLen/4<<4 | s[12]&0x0f
	s.adjustChecksum(before, sum(s[:tcpMinLen], uint64(len(s)-removed)))
	p.setPayloadLength(len(s) - removed)
	copy(frame[removed:], frame[:len(p.Ethernet)+len(p.IP)+tcpMinLen])
	return removed
}

// setPayloadLength writes into the IP header how much follows it.
func (p *Packet) setPayloadLength(length int) {
	if p.IsIPv4() {
		be.PutUint16(p.IP[2:], uint16(len(p.IP)+length))
		p.sealIPv4()
	} else {
		be.PutUint16(p.IP[4:], uint16(len(p.IP)-ipv6Len+length))
	}
}

// An Offer is what the options of a SYN propose, or those of a SYN-ACK accept.
type Offer struct {
	// MSS is 0 without that option.
	MSS uint16
	// Scale counts only if Scales is set.
	Scale                    uint8
	Scales, SACK, Timestamps bool
}

// OfferOf reads the options of a segment of a handshake.
func OfferOf(s Segment) (o Offer) {
	const maxScale = 14 // RFC 7323, section 2.3
	for option, rest := nextOption(s[tcpMinLen:s.headerLen()]); option != nil; option, rest = nextOption(rest) {
		switch kind, length := option[0], len(option); {
		case kind == optionMSS && length == 4:
			o.MSS = be.Uint16(option[2:])
		case kind == optionScale && length == 3:
			o.Scales, o.Scale = true, min(option[2], maxScale)
		case kind == optionSACKPermitted && length == 2:
			o.SACK = true
		case isTimestamps(option):
			o.Timestamps = true
		}
	}
	return o
}
