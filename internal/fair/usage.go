package fair

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

// Traffic is what the link has done with a host's packets one way. Bytes include the link's overhead.
type Traffic struct {
	Bytes, Packets, Drops uint64
	// Rate is that of the last whole second.
	Rate shaper.Rate
}

type counters struct {
	bytes, packets, drops uint64
	// recent has the bytes of one second, and of the one before it.
	second int64
	recent [2]uint64
}

func (c *counters) turn(now time.Duration) {
	switch second := int64(now / time.Second); {
	case second == c.second+1:
		c.second, c.recent = second, [2]uint64{1: c.recent[0]}
	case second > c.second:
		c.second, c.recent = second, [2]uint64{}
	}
}

func (c *counters) inherit(from *counters) {
	c.bytes += from.bytes
	c.packets += from.packets
	c.drops += from.drops
}

// Watcher returns what a way of the link must tell of its packets.
func (hs *Hosts) Watcher(way int) func(shaper.Event, []byte) {
	return func(e shaper.Event, raw []byte) {
		if e.Step != shaper.Sent && e.Step != shaper.Dropped {
			return
		}
		var p frame.Packet
		var number uint16
		if p.ParseAny(raw) {
			number = hs.Of(&p, way, e.At)
		}
		c := &hs.all[number].ways[way]
		if e.Step == shaper.Dropped {
			c.drops++
			return
		}
		c.turn(e.At)
		c.packets++
		c.bytes += uint64(e.Packet.Size)
		c.recent[0] += uint64(e.Packet.Size)
	}
}

// A Snapshot is a copy of the table, which any goroutine may read.
type Snapshot struct {
	all []host
	at  time.Duration
}

// Snapshot only copies, so that the forwarding thread is soon done.
func (hs *Hosts) Snapshot(now time.Duration) Snapshot { return Snapshot{slices.Clone(hs.all), now} }

// Usage is that of one host.
type Usage struct {
	// Addresses has IPv4 first, and link-local ones last. It is empty for all that has no host of its own.
	Addresses []netip.Addr
	// Ethernet is nil for a host behind a router. VLAN is the innermost, or 0.
	Ethernet net.HardwareAddr
	VLAN     int
	Ways     [2]Traffic
	Idle     time.Duration
}

// Usage lists the hosts that have had any.
func (s Snapshot) Usage() (all []Usage) {
	for i := range s.all {
		h := &s.all[i]
		u := Usage{Addresses: []netip.Addr{}, VLAN: int(h.addresses[0].vlans & frame.VLANMask), Idle: max(s.at-h.seen, 0)}
		for way, c := range h.ways {
			c.turn(s.at)
			u.Ways[way] = Traffic{Bytes: c.bytes, Packets: c.packets, Drops: c.drops, Rate: shaper.Rate(8 * c.recent[1])}
		}
		for _, a := range h.known() {
			u.Addresses = append(u.Addresses, a.ip)
		}
		slices.SortStableFunc(u.Addresses, func(a, b netip.Addr) int { return rank(a) - rank(b) })
		if h.station.mac != [6]byte{} {
			u.Ethernet = h.station.mac[:]
		}
		if u.Ways != [2]Traffic{} {
			all = append(all, u)
		}
	}
	return all
}

func rank(a netip.Addr) int {
	switch {
	case a.IsLinkLocalUnicast():
		return 2
	case a.Is6():
		return 1
	}
	return 0
}
