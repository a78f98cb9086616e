package frame

import (
	"net/netip"
	"slices"
)

// A Bare is a TCP segment without data: an acknowledgement, or else a reset.
type Bare struct {
	From, To              netip.AddrPort
	Sequence, Acknowledge uint32
	Window                uint16
	Reset                 bool
	// Timestamps are the option's eight bytes, or nil.
	Timestamps []byte
}

// Build returns a new frame with the segment. The Ethernet header is for its IP version.
func (b Bare) Build(ethernet []byte, marks Marks) []byte {
	tcp := be.AppendUint16(be.AppendUint16(nil, b.From.Port()), b.To.Port())
	tcp = be.AppendUint32(be.AppendUint32(tcp, b.Sequence), b.Acknowledge)
	tcp = append(be.AppendUint16(append(tcp, 0, flagACK), b.Window), 0, 0, 0, 0)
	if b.Timestamps != nil {
		tcp = append(append(tcp, 1, 1, optionTimestamps, 10), b.Timestamps...)
	}
	if tcp[12] = uint8(len(tcp) / 4 << 4); b.Reset {
		tcp[13] = flagRST
	}
	ip := []byte{0x60, 0, 0, 0, 0, uint8(len(tcp)), TCP, 0}
	if b.From.Addr().Is4() {
		ip = []byte{0x45, 0, 0, uint8(ipv4MinLen + len(tcp)), 0, 0, 0, 0, 0, TCP, 0, 0}
	}
	built := slices.Concat(ethernet, ip, b.From.Addr().AsSlice(), b.To.Addr().AsSlice(), tcp)
	p := Packet{IP: built[len(ethernet) : len(built)-len(tcp)], Transport: built[len(built)-len(tcp):], Protocol: TCP}
	if p.SetMarks(marks); p.IsIPv4() {
		p.sealIPv4()
	}
	p.sealTCP()
	return built
}
