// Package match picks out traffic by address prefix, port, VLAN and DSCP.
package match

import (
	"net/netip"
	"slices"

	"github.com/shaperd/shaperd/internal/frame"
)

// A Class holds the frames that meet each of its conditions that is not empty.
// Any one of a condition's values meets it.
type Class struct {
	// Prefixes and Ports are met by either end, so a class holds both directions of a flow.
	Prefixes []netip.Prefix
	Ports    []Range
	// VLANs are met by any tag. A frame in no VLAN is in VLAN 0.
	VLANs []Range
	DSCPs []Range
}

// A Range includes both its ends.
type Range struct {
	First, Last uint16
}

func within(ranges []Range, n uint16) bool {
	return slices.ContainsFunc(ranges, func(r Range) bool { return r.First <= n && n <= r.Last })
}

// Holds reports whether the packet is in the class.
func (c *Class) Holds(p *frame.Packet) bool { return c.HoldsAs(p, netip.Addr{}) }

// HoldsAs is [Class.Holds] for a packet whose host also has another address, or the zero one.
func (c *Class) HoldsAs(p *frame.Packet, other netip.Addr) bool {
	return (c.Prefixes == nil || c.hasAddress(p, other)) && (c.Ports == nil || c.hasPort(p)) &&
		(c.VLANs == nil || c.hasVLAN(p)) && (c.DSCPs == nil || within(c.DSCPs, uint16(p.DSCP())))
}

func (c *Class) hasAddress(p *frame.Packet, other netip.Addr) bool {
	source, destination := p.Addresses()
	return slices.ContainsFunc(c.Prefixes, func(prefix netip.Prefix) bool {
		return prefix.Contains(source) || prefix.Contains(destination) || prefix.Contains(other)
	})
}

func (c *Class) hasPort(p *frame.Packet) bool {
	if !p.HasPorts() {
		return false
	}
	source, destination := p.Ends()
	return within(c.Ports, source.Port()) || within(c.Ports, destination.Port())
}

func (c *Class) hasVLAN(p *frame.Packet) bool {
	ids := frame.VLANs(p.Ethernet)
	for !within(c.VLANs, uint16(ids&frame.VLANMask)) {
		if ids >>= frame.VLANBits; ids == 0 {
			return false
		}
	}
	return true
}
