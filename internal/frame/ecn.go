package frame

const ecnMask = 3

// A Codepoint is the ECN field of an IP header (RFC 3168).
type Codepoint uint8

// The other two values say that the transport understands ECN.
const (
	NotECT Codepoint = 0
	CE     Codepoint = ecnMask
)

// CodepointOf returns that of a packet.
func CodepointOf(p *Packet) Codepoint {
	if p.IsIPv4() {
		return Codepoint(p.IP[1] & ecnMask)
	}
	return Codepoint(p.IP[1] >> 4 & ecnMask)
}

// SetCodepoint changes that of a packet. The IPv4 checksum is adjusted as in RFC 1624,
// so one that was wrong stays wrong.
func SetCodepoint(p *Packet, c Codepoint) {
	if !p.IsIPv4() {
		p.IP[1] = p.IP[1]&^(ecnMask<<4) | uint8(c)<<4
		return
	}
	before := be.Uint16(p.IP)
	p.IP[1] = p.IP[1]&^ecnMask | uint8(c)
	be.PutUint16(p.IP[10:], ^sum(p.IP[:2], uint64(^be.Uint16(p.IP[10:]))+uint64(^before)))
}

// Capable reports whether the packet's transport understands ECN.
func (p *Packet) Capable() bool { return CodepointOf(p) != NotECT }

// IsScalable reports whether the packet counts as L4S: it has ECT(1) or CE (RFC 9331).
func (p *Packet) IsScalable() bool { return CodepointOf(p)&1 != 0 }

// Mark says in the packet that it has met congestion.
func (p *Packet) Mark() { SetCodepoint(p, CE) }
