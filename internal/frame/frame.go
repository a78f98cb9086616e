// Package frame finds the IP and transport headers in an Ethernet frame, in
// place and without allocating.
package frame

import (
	"encoding/binary"
	"net/netip"
)

// Sizes of the Ethernet header, in bytes.
const (
	HeaderLen = 14
	TagLen    = 4
	MaxTags   = 4
	// MaxHeaderLen is the longest header that Parse looks behind.
	MaxHeaderLen = HeaderLen + MaxTags*TagLen
)

// IP protocol numbers.
const (
	ICMPv4 = 1
	TCP    = 6
	UDP    = 17
	ICMPv6 = 58
)

const (
	etherIPv4  = 0x0800
	etherIPv6  = 0x86dd
	etherVLAN  = 0x8100
	etherQinQ  = 0x88a8
	etherPPPoE = 0x8864
	ipv4MinLen = 20
	ipv6Len    = 40
)

var be = binary.BigEndian

// A Packet is a view of an IP packet inside a frame.
type Packet struct {
	// Ethernet is the header with its VLAN tags.
	Ethernet []byte
	// IP is the header with its options or extension headers.
	IP []byte
	// Transport is the rest of the packet, without Ethernet padding.
	Transport []byte
	Protocol  uint8
	// Fragment is set for any part of a fragmented packet.
	Fragment bool
}

// Parse points p at the frame's IP packet, and reports whether there is a whole one.
func (p *Packet) Parse(frame []byte) bool {
	end := headerLen(frame)
	if end == 0 {
		return false
	}
	var version uint8
	switch be.Uint16(frame[end-2:]) {
	case etherIPv4:
		version = 4
	case etherIPv6:
		version = 6
	default:
		return false
	}
	p.Ethernet = frame[:end]
	return p.parseIP(frame[end:], false) && p.IP[0]>>4 == version
}

// ParseAny is [Packet.Parse] that also looks inside a PPPoE session. Ethernet then ends before that session's header.
func (p *Packet) ParseAny(frame []byte) bool {
	const sessionLen, pppIPv4, pppIPv6 = 8, 0x0021, 0x0057
	if p.Parse(frame) {
		return true
	}
	end := headerLen(frame)
	if end == 0 || be.Uint16(frame[end-2:]) != etherPPPoE || len(frame) < end+sessionLen {
		return false
	}
	protocol := be.Uint16(frame[end+sessionLen-2:])
	if protocol != pppIPv4 && protocol != pppIPv6 {
		return false
	}
	p.Ethernet = frame[:end]
	return p.parseIP(frame[end+sessionLen:], false) && p.IsIPv4() == (protocol == pppIPv4)
}

// IsCutShort reports whether the frame has an IP header that promises more than is there.
func IsCutShort(frame []byte) bool {
	end := headerLen(frame)
	if end == 0 || len(frame) < end+ipv4MinLen {
		return false
	}
	switch ip := frame[end:]; be.Uint16(frame[end-2:]) {
	case etherIPv4:
		return ip[0]>>4 == 4 && int(be.Uint16(ip[2:])) > len(ip)
	case etherIPv6:
		return ip[0]>>4 == 6 && ipv6Len+int(be.Uint16(ip[4:])) > len(ip)
	}
	return false
}

// IsLoopedBack reports whether what should be a frame is a bare IPv4 packet, or a bare IPv6 multicast from
// a link-local address. That is how generic XDP meets the machine's own copy of what it sends to a group.
func IsLoopedBack(b []byte) bool {
	switch {
	case len(b) < ipv4MinLen:
		return false
	case b[0]>>4 == 4:
		header := int(b[0]&0xf) * 4
		return int(be.Uint16(b[2:])) == len(b) && header >= ipv4MinLen && header <= len(b) && sum(b[:header], 0) == 0xffff
	}
	return b[0]>>4 == 6 && ipv6Len+int(be.Uint16(b[4:])) == len(b) && be.Uint64(b[8:]) == 0xfe80<<48 && b[24] == 0xff
}

// headerLen returns the length of the Ethernet header with its tags, or 0 if it is
// cut short or too long.
func headerLen(frame []byte) int {
	for end := HeaderLen; end <= min(len(frame), MaxHeaderLen); end += TagLen {
		if kind := be.Uint16(frame[end-2:]); kind != etherVLAN && kind != etherQinQ {
			return end
		}
	}
	return 0
}

// parseIP reads an IP packet, or the start of one that an ICMP error quotes.
func (p *Packet) parseIP(b []byte, quoted bool) bool {
	if len(b) < ipv4MinLen {
		return false
	}
	var header, total int
	switch b[0] >> 4 {
	case 4:
		header, total = int(b[0]&0xf)*4, int(be.Uint16(b[2:]))
		p.Protocol, p.Fragment = b[9], be.Uint16(b[6:])&0x3fff != 0
	case 6:
		header, total = p.skipExtensions(b), ipv6Len+int(be.Uint16(b[4:]))
	}
	if quoted {
		total = min(total, len(b))
	}
	if header < ipv4MinLen || header > total || total > len(b) {
		return false
	}
	p.IP, p.Transport = b[:header], b[header:total]
	return true
}

// skipExtensions returns the length of an IPv6 header with its extensions.
func (p *Packet) skipExtensions(b []byte) int {
	const hopByHop, routing, fragment, destination = 0, 43, 44, 60
	header := ipv6Len
	p.Protocol, p.Fragment = b[6], false
	for header+8 <= len(b) {
		switch p.Protocol {
		case hopByHop, routing, destination:
			p.Protocol, header = b[header], header+8+8*int(b[header+1])
		case fragment:
			p.Protocol, p.Fragment = b[header], true
			return header + 8
		default:
			return header
		}
	}
	return header
}

// IsIPv4 tells the two IP versions apart.
func (p *Packet) IsIPv4() bool { return p.IP[0]>>4 == 4 }

// IsUnrouted reports whether the hop limit is one that hosts begin with, so that no router has lowered it.
func (p *Packet) IsUnrouted() bool {
	hops := p.IP[7]
	if p.IsIPv4() {
		hops = p.IP[8]
	}
	return hops == 64 || hops == 128 || hops == 255
}

// HasOptions reports whether there are IPv4 options or IPv6 extension headers.
func (p *Packet) HasOptions() bool {
	return len(p.IP) > ipv6Len || p.IsIPv4() && len(p.IP) > ipv4MinLen
}

// addresses returns the source address followed by the destination address.
func (p *Packet) addresses() []byte {
	if p.IsIPv4() {
		return p.IP[12:20]
	}
	return p.IP[8:40]
}

// Addresses returns the source and destination addresses.
func (p *Packet) Addresses() (source, destination netip.Addr) {
	both := p.addresses()
	source, _ = netip.AddrFromSlice(both[:len(both)/2])
	destination, _ = netip.AddrFromSlice(both[len(both)/2:])
	return source, destination
}

// HasPorts reports whether the packet is TCP or UDP, and not a fragment.
func (p *Packet) HasPorts() bool {
	return (p.Protocol == TCP || p.Protocol == UDP) && !p.Fragment && len(p.Transport) >= 4
}

// Ends returns the source and destination of a TCP or UDP packet, whose
// Transport must hold at least the two ports.
func (p *Packet) Ends() (source, destination netip.AddrPort) {
	from, to := p.Addresses()
	return netip.AddrPortFrom(from, be.Uint16(p.Transport)), netip.AddrPortFrom(to, be.Uint16(p.Transport[2:]))
}

// DSCP returns the packet's differentiated services code point.
func (p *Packet) DSCP() uint8 {
	if p.IsIPv4() {
		return p.IP[1] >> 2
	}
	return uint8(be.Uint16(p.IP)>>6) & 0x3f
}

// The size of a VLAN identifier.
const (
	VLANBits = 12
	VLANMask = 1<<VLANBits - 1
)

// VLANs returns the identifiers in an Ethernet header side by side, the innermost
// in the lowest bits. A tag that only gives a priority names no VLAN.
func VLANs(ethernet []byte) (ids uint64) {
	for i := HeaderLen; i < len(ethernet); i += TagLen {
		if id := be.Uint16(ethernet[i:]) & VLANMask; id != 0 {
			ids = ids<<VLANBits | uint64(id)
		}
	}
	return ids
}

// SameVLAN reports whether two Ethernet headers carry the same VLAN identifiers.
func SameVLAN(a, b []byte) bool { return VLANs(a) == VLANs(b) }

// Quotes points quoted at the packet that an ICMP error complains about. It
// reports whether p is such an error and quotes at least 8 bytes of transport.
func (p *Packet) Quotes(quoted *Packet) bool {
	const icmpLen = 8
	if p.Fragment || len(p.Transport) < icmpLen {
		return false
	}
	kind := p.Transport[0]
	isError := p.Protocol == ICMPv4 && (kind == 3 || kind == 11 || kind == 12) ||
		p.Protocol == ICMPv6 && kind < 128
	return isError && quoted.parseIP(p.Transport[icmpLen:], true) && len(quoted.Transport) >= 8
}
