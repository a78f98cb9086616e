package frame

import "net/netip"

// MaxBuilt is the length of the longest frame that Build makes.
const MaxBuilt = MaxHeaderLen + ipv6Len + 60

// An Envelope is all that goes before a TCP header, and the ports.
type Envelope struct {
	// Ethernet is the header for the addresses' IP version.
	Ethernet []byte
	Marks    Marks
	From, To netip.AddrPort
}

// Build writes a frame with a segment that has no data, and returns its length. SACK blocks that
// do not fit beside the timestamps are left out.
func Build(buf []byte, e *Envelope, h *Header) (length int) {
	frame := buf[:MaxBuilt]
	clear(frame)
	start := copy(frame, e.Ethernet)
	p := Packet{Protocol: TCP}
	if from, to := e.From.Addr(), e.To.Addr(); from.Is4() {
		p.IP = frame[start:][:ipv4MinLen]
		p.IP[0], p.IP[9] = 0x45, TCP
		*(*[4]byte)(p.IP[12:]), *(*[4]byte)(p.IP[16:]) = from.As4(), to.As4()
	} else {
		p.IP = frame[start:][:ipv6Len]
		p.IP[0], p.IP[6] = 0x60, TCP
		*(*[16]byte)(p.IP[8:]), *(*[16]byte)(p.IP[24:]) = from.As16(), to.As16()
	}
	start += len(p.IP)
	s := h.appendOptions(frame[start:][:tcpMinLen])
	be.PutUint16(s, e.From.Port())
	be.PutUint16(s[2:], e.To.Port())
	s[12] = uint8(len(s) / 4 << 4)
	h.writeFixed(s)
	p.Transport = s
	p.SetMarks(e.Marks)
	p.setPayloadLength(len(s))
	p.sealTCP()
	return start + len(s)
}

func (h *Header) appendOptions(s []byte) []byte {
	blocks := h.SACK
	if h.Stamped {
		s = append(s, optionNOP, optionNOP, optionTimestamps, timestampsLen)
		s = be.AppendUint32(be.AppendUint32(s, h.TSval), h.TSecr)
		blocks = blocks[:min(len(blocks), MaxSACK-8)]
	}
	if len(blocks) > 0 {
		s = append(append(s, optionNOP, optionNOP, optionSACK, uint8(2+len(blocks))), blocks...)
	}
	return s
}
