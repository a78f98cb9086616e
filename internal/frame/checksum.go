package frame

import (
	"encoding/binary"
	"math/bits"
)

// FinishChecksum does the work that a sender left to its network card.
//
// A virtual port has no card, so TCP and UDP arrive with only the sum of the
// pseudo-header in the checksum field. That value is the one sign of it that
// survives XDP. Any other value is left alone, right or wrong. It reports
// whether it wrote a checksum, which is then known to be right.
func FinishChecksum(frame []byte) bool {
	var p Packet
	if !p.Parse(frame) || p.Fragment {
		return false
	}
	var field []byte
	switch {
	case p.Protocol == TCP && len(p.Transport) >= tcpMinLen:
		field = p.Transport[16:18]
	case p.Protocol == UDP && len(p.Transport) >= udpLen:
		field = p.Transport[6:8]
		// A tunnel's own checksum already counts on the inner one being finished.
		if port := be.Uint16(p.Transport[2:]); (port == vxlanPort || port == linuxVXLANPort) && len(p.Transport) > udpLen+vxlanLen {
			FinishChecksum(p.Transport[udpLen+vxlanLen:])
		}
	default:
		return false
	}
	if be.Uint16(field) != p.pseudoHeaderSum() {
		return false
	}
	checksum := ^sum(p.Transport, 0)
	if checksum == 0 && p.Protocol == UDP {
		checksum = 0xffff // zero would mean none
	}
	be.PutUint16(field, checksum)
	return true
}

func (p *Packet) pseudoHeaderSum() uint16 {
	return sum(p.addresses(), uint64(p.Protocol)+uint64(len(p.Transport)))
}

func (p *Packet) sealTCP() {
	be.PutUint16(p.Transport[16:], p.pseudoHeaderSum())
	be.PutUint16(p.Transport[16:], ^sum(p.Transport, 0))
}

func (p *Packet) sealIPv4() {
	be.PutUint16(p.IP[10:], 0)
	be.PutUint16(p.IP[10:], ^sum(p.IP, 0))
}

// Intact reports whether the checksums of a TCP packet are right.
func (p *Packet) Intact() bool {
	return p.intactIP() && sum(p.Transport, uint64(p.pseudoHeaderSum())) == 0xffff
}

func (p *Packet) intactIP() bool { return !p.IsIPv4() || sum(p.IP, 0) == 0xffff }

const (
	udpLen         = 8
	vxlanLen       = 8
	vxlanPort      = 4789
	linuxVXLANPort = 8472
)

// sum returns the ones' complement sum of b and start (RFC 1071). It adds
// little-endian words, which gives the same sum with its bytes swapped.
func sum(b []byte, start uint64) uint16 {
	le := binary.LittleEndian
	total, carry := bits.ReverseBytes64(start), uint64(0)
	for ; len(b) >= 32; b = b[32:] {
		total, carry = bits.Add64(total, le.Uint64(b), carry)
		total, carry = bits.Add64(total, le.Uint64(b[8:]), carry)
		total, carry = bits.Add64(total, le.Uint64(b[16:]), carry)
		total, carry = bits.Add64(total, le.Uint64(b[24:]), carry)
	}
	for ; len(b) >= 8; b = b[8:] {
		total, carry = bits.Add64(total, le.Uint64(b), carry)
	}
	var tail uint64
	for i, octet := range b {
		tail |= uint64(octet) << (8 * i)
	}
	total, carry = bits.Add64(total, tail, carry)
	total = total>>32 + total&0xffffffff + carry
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return bits.ReverseBytes16(uint16(total))
}
