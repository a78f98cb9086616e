package frame

// TunnelHash returns a number that is the same for all packets between the two ends
// of a tunnel, if the packet is of a well-known kind of tunnel.
func (p *Packet) TunnelHash() (hash uint64, ok bool) {
	const ipInIP, ipv6InIP, gre, esp, ah, etherIP, l2tp, mpls = 4, 41, 47, 50, 51, 97, 115, 137
	switch p.Protocol {
	case ipInIP, ipv6InIP, gre, esp, ah, etherIP, l2tp, mpls:
	case UDP:
		if !p.HasPorts() || !isTunnelPort(be.Uint16(p.Transport[2:])) {
			return 0, false
		}
	default:
		return 0, false
	}
	return p.hash([2]uint64{}), true
}

func isTunnelPort(port uint16) bool {
	const openVPN, l2tp, gtp, ipsec, geneve, wireGuard = 1194, 1701, 2152, 4500, 6081, 51820
	switch port {
	case openVPN, l2tp, gtp, ipsec, vxlanPort, geneve, linuxVXLANPort, wireGuard:
		return true
	}
	return false
}

// SessionHash is [Packet.TunnelHash] for a frame of PPPoE or MPLS.
func SessionHash(frame []byte) (hash uint64, ok bool) {
	const mpls = 0x8847
	end := headerLen(frame)
	if end == 0 {
		return 0, false
	}
	kind := be.Uint16(frame[end-2:])
	if kind != mpls && kind != etherPPPoE {
		return 0, false
	}
	return mix(VLANs(frame[:end])<<16|uint64(kind)) + mix(be.Uint64(frame)>>16) + mix(be.Uint64(frame[6:])>>16), true
}
