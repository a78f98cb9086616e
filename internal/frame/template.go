package frame

import "net/netip"

// A Template is all about a host's frame that the network goes by, besides its IP addresses and ECN.
type Template struct {
	bytes  [MaxHeaderLen]byte
	length uint8
	Marks  Marks
}

const macsLen = 12

// TemplateOf copies that of a packet.
func TemplateOf(p *Packet) (t Template) {
	t.length = uint8(copy(t.bytes[:], p.Ethernet))
	t.Marks = p.Marks()
	return t
}

// MACs returns the place of its two Ethernet addresses.
func (t *Template) MACs() *[macsLen]byte { return (*[macsLen]byte)(t.bytes[:]) }

// Apply gives its Ethernet header to an untagged frame that starts at start, and returns the new start.
func (t *Template) Apply(buf []byte, start int) int {
	start += HeaderLen - int(t.length)
	copy(buf[start:], t.bytes[:t.length])
	return start
}

// Build is [Build] in the name of the host.
func (t *Template) Build(buf []byte, from, to netip.AddrPort, h *Header) (length int) {
	return Build(buf, &Envelope{Ethernet: t.bytes[:t.length], Marks: t.Marks, From: from, To: to}, h)
}
