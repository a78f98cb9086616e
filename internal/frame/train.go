package frame

import "bytes"

// A Train is consecutive TCP segments of one connection that can be received as one, as
// a card's receive offload would join them: the first frame, and then only the others' data.
type Train struct {
	first Packet
	// size is the data in the first segment. Only the last may have less.
	size, total int
	// open is false once no more may join. checked is set if the first is known to be intact.
	open, checked bool
}

// Start begins a train with any frame. A sound one is known to have a right TCP checksum.
func (t *Train) Start(p *Packet, isIP, sound bool) {
	*t = Train{}
	if s, ok := p.Segment(); isIP && ok {
		t.first, t.size, t.checked = *p, len(s)-s.headerLen(), sound && p.intactIP()
		t.total, t.open = t.size, t.size > 0 && s.flags()&^PSH == ACK && !p.HasOptions()
	}
}

// Carries reports whether a segment is of the train's connection and direction.
func (t *Train) Carries(p *Packet) bool {
	return t.first.IP != nil && be.Uint32(t.first.Transport) == be.Uint32(p.Transport) && bytes.Equal(t.first.addresses(), p.addresses())
}

// Join adds a segment that the train carries, and returns its data, or nil if it has to
// travel by itself.
func (t *Train) Join(p *Packet, s Segment, sound bool) (data []byte) {
	const longest = 1<<16 - 1 - HeaderLen
	first := Segment(t.first.Transport)
	header := first.headerLen()
	if data = s[s.headerLen():]; !t.open || len(data) == 0 || len(data) > t.size || len(p.IP)+header+t.total+len(data) > longest {
		return nil
	}
	// All else must be equal, the mark of congestion too.
	if s.Sequence() != first.Sequence()+uint32(t.total) || !bytes.Equal(s[8:13], first[8:13]) || s.flags()&^PSH != ACK || s.Window() != first.Window() ||
		!bytes.Equal(s[tcpMinLen:header], first[tcpMinLen:header]) || len(p.IP) != len(t.first.IP) || be.Uint16(p.IP) != be.Uint16(t.first.IP) {
		return nil
	}
	if t.open = t.checked || t.first.Intact(); !t.open || !p.intactIP() || !sound && !p.Intact() {
		return nil
	}
	first[13] |= s[13]
	t.checked, t.open, t.total = true, len(data) == t.size, t.total+len(data)
	return data
}

// A Joint tells a receiver how a train was joined. All is zero for a single frame.
type Joint struct {
	IPv6 bool
	// Transport and Data are offsets in the frame, and Size is the data in each segment.
	Transport, Data, Size int
}

// Seal makes the first frame's headers those of the whole train. As for a card, the TCP
// checksum is left at the sum of the pseudo-header.
func (t *Train) Seal() Joint {
	if t.total == t.size {
		return Joint{}
	}
	p := &t.first
	header := Segment(p.Transport).headerLen()
	p.setPayloadLength(header + t.total)
	be.PutUint16(p.Transport[16:], sum(p.addresses(), uint64(TCP+header+t.total)))
	transport := len(p.Ethernet) + len(p.IP)
	return Joint{IPv6: !p.IsIPv4(), Transport: transport, Data: transport + header, Size: t.size}
}

// TCPHeaders returns the length of the Ethernet, IP and TCP headers with which an untagged
// frame starts, or 0 if it does not start with all three.
func TCPHeaders(start []byte) int {
	var p Packet
	if len(start) < HeaderLen || !p.parseIP(start[HeaderLen:], true) {
		return 0
	}
	s, ok := p.Segment()
	if !ok {
		return 0
	}
	return HeaderLen + len(p.IP) + s.headerLen()
}

// Cut does what a card's segmentation offload would. The frame has the headers of a long
// packet, as TCPHeaders finds them, and the part of its data that starts at offset.
func Cut(frame []byte, number, offset int, last bool) {
	var p Packet
	ip := frame[HeaderLen:]
	if ip[0]>>4 == 4 {
		be.PutUint16(ip[2:], uint16(len(ip)))
		be.PutUint16(ip[4:], be.Uint16(ip[4:])+uint16(number))
	} else {
		be.PutUint16(ip[4:], uint16(len(ip)-ipv6Len))
	}
	if p.parseIP(ip, false); p.IsIPv4() {
		p.sealIPv4()
	}
	s := Segment(p.Transport)
	be.PutUint32(s[4:], s.Sequence()+uint32(offset))
	if number > 0 {
		s[13] &^= uint8(CWR)
	}
	if !last {
		s[13] &^= uint8(FIN | PSH)
	}
	p.sealTCP()
}
