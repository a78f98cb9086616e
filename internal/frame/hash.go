package frame

// FlowHash returns a number that is the same for both directions of a flow: its
// VLANs, protocol, addresses and, if it has them, ports.
func (p *Packet) FlowHash() uint64 {
	var ports [2]uint64
	if p.HasPorts() {
		ports = [2]uint64{uint64(be.Uint16(p.Transport)), uint64(be.Uint16(p.Transport[2:]))}
	}
	return p.hash(ports)
}

// FragmentHash returns a number that is the same for all parts of a fragmented
// packet, and whether this is the first.
func (p *Packet) FragmentHash() (hash uint64, first bool) {
	if p.IsIPv4() {
		return p.hash([2]uint64{uint64(be.Uint16(p.IP[4:])) + 1}), be.Uint16(p.IP[6:])&0x1fff == 0
	}
	header := p.IP[len(p.IP)-8:]
	return p.hash([2]uint64{uint64(be.Uint32(header[4:])) + 1}), be.Uint16(header[2:])>>3 == 0
}

// hash mixes a number for each end with its address, and adds the VLANs and the protocol.
func (p *Packet) hash(ends [2]uint64) uint64 {
	hash, both := VLANs(p.Ethernet)<<8|uint64(p.Protocol), p.addresses()
	for i, end := range ends {
		for address := both[i*len(both)/2:][:len(both)/2]; len(address) > 0; address = address[4:] {
			end = mix(end<<32 ^ end>>32 ^ uint64(be.Uint32(address)))
		}
		hash += end
	}
	return mix(hash)
}

// mix lets every bit of x affect every bit of the result.
func mix(x uint64) uint64 {
	const golden = 0x9e3779b97f4a7c15
	x = (x ^ x>>32) * golden
	x = (x ^ x>>29) * golden
	return x ^ x>>32
}
