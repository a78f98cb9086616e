package frame

// Marks are the fields of an IP header that say how the network is to treat the
// packet, apart from ECN.
type Marks struct {
	DSCP, TTL uint8
	// DontFragment is always set for IPv6.
	DontFragment bool
	// FlowLabel is always 0 for IPv4.
	FlowLabel uint32
}

const dontFragment, flowLabelMask = 0x40, 1<<20 - 1

// Marks returns those of the packet.
func (p *Packet) Marks() Marks {
	if p.IsIPv4() {
		return Marks{DSCP: p.DSCP(), TTL: p.IP[8], DontFragment: p.IP[6]&dontFragment != 0}
	}
	return Marks{DSCP: p.DSCP(), TTL: p.IP[7], DontFragment: true, FlowLabel: be.Uint32(p.IP) & flowLabelMask}
}

// SetMarks rewrites the header of an intact packet.
func (p *Packet) SetMarks(m Marks) {
	switch {
	case p.Marks() == m:
	case p.IsIPv4():
		p.IP[1], p.IP[8], p.IP[6] = m.DSCP<<2|p.IP[1]&ecnMask, m.TTL, p.IP[6]&^dontFragment
		if m.DontFragment {
			p.IP[6] |= dontFragment
		}
		p.sealIPv4()
	default:
		be.PutUint32(p.IP, be.Uint32(p.IP)&0xf0300000|uint32(m.DSCP)<<22|m.FlowLabel)
		p.IP[7] = m.TTL
	}
}
