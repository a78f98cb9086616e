package frame

const ecnMask = 3 // both bits together are the mark of congestion

// Capable reports whether the packet's transport understands ECN (RFC 3168).
func (p *Packet) Capable() bool {
	if p.IsIPv4() {
		return p.IP[1]&ecnMask != 0
	}
	return p.IP[1]>>4&ecnMask != 0
}

// Mark says in the packet that it has met congestion. The IPv4 checksum is
// adjusted as in RFC 1624, so one that was wrong stays wrong.
func (p *Packet) Mark() {
	if !p.IsIPv4() {
		p.IP[1] |= ecnMask << 4
		return
	}
	before := be.Uint16(p.IP)
	p.IP[1] |= ecnMask
	be.PutUint16(p.IP[10:], ^sum(p.IP[:2], uint64(^be.Uint16(p.IP[10:]))+uint64(^before)))
}
