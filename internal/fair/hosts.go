// Package fair says whose share of the link a packet counts against, and keeps each host's usage.
//
// It is pure, and belongs to the forwarding thread. Times are offsets on the caller's clock.
package fair

import (
	"net/netip"
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
)

const (
	// MaxHosts are told apart. The rest, and what has no one host, count as host 0.
	MaxHosts = 4095
	// maxAddresses are known of a host. IPv6 hosts keep making new ones.
	maxAddresses = 8
	// When there is no room, a host that has been idle for so long gives its place to a new one.
	idleTime = time.Minute
)

// The two ways across the link.
const (
	Up = iota
	Down
)

type address struct {
	ip    netip.Addr
	vlans uint64
}

// A station is an Ethernet address in its VLANs.
type station struct {
	mac   [6]byte
	vlans uint64
}

// Hosts knows the addresses on the lan side. Each is a host, but that the IPv6 addresses of
// a station count as one with its first IPv4 address. A router's station says nothing of the
// hosts behind it, so only a packet with a hop limit that no router has lowered shows an owner.
type Hosts struct {
	all       []host
	byAddress map[address]entry
	byStation map[station]uint16
	// hand is the last host that was looked at for its place.
	hand uint16
}

type entry struct {
	host uint16
	// isOwned is set once its station has been seen to own it.
	isOwned bool
}

type host struct {
	addresses [maxAddresses]address
	count     int
	station   station
	seen      time.Duration
	ways      [2]counters
}

// NewHosts returns a table that knows none.
func NewHosts() *Hosts {
	return &Hosts{all: make([]host, 1, 1+MaxHosts), byAddress: map[address]entry{}, byStation: map[station]uint16{}}
}

// Of returns the number of the lan host that a packet is from, or on its way down for.
func (hs *Hosts) Of(p *frame.Packet, way int, now time.Duration) uint16 {
	ip, destination := p.Addresses()
	if way == Down {
		ip = destination
	}
	a := address{ip, frame.VLANs(p.Ethernet)}
	e, isKnown := hs.byAddress[a]
	mac := [6]byte(p.Ethernet[6:])
	switch {
	case way == Up && (!e.isOwned || hs.all[e.host].station.mac != mac) && isOnLink(p, ip):
		if e.isOwned {
			e.host = hs.disown(a, e.host)
		}
		e.host = hs.own(a, e.host, station{mac, a.vlans}, now)
	case isKnown:
	case !ip.IsUnspecified() && !ip.IsMulticast() && (way == Up || p.Ethernet[0]&1 == 0):
		e.host = hs.create(a, way, now)
	}
	hs.all[e.host].seen = now
	return e.host
}

// isOnLink reports whether a packet's source is the station that has sent it.
func isOnLink(p *frame.Packet, source netip.Addr) bool {
	return p.IsUnrouted() && !source.IsUnspecified() || source.IsLinkLocalUnicast()
}

// create returns a new host, or 0. Addresses that are only sent to, as in a scan, leave half of the room.
func (hs *Hosts) create(a address, way int, now time.Duration) uint16 {
	number := uint16(len(hs.all))
	if number <= MaxHosts && (way == Up || number <= MaxHosts/2) {
		hs.all = hs.all[:number+1]
	} else {
		number = hs.vacate(now)
	}
	if number != 0 {
		hs.attach(a, entry{host: number})
	}
	return number
}

// vacate forgets an idle host, if it soon finds one, and returns its number or 0.
func (hs *Hosts) vacate(now time.Duration) uint16 {
	const tries = 8
	for range tries {
		hs.hand = hs.hand%uint16(len(hs.all)-1) + 1
		if h := &hs.all[hs.hand]; h.count == 0 || now-h.seen >= idleTime {
			hs.forget(hs.hand, 0)
			return hs.hand
		}
	}
	return 0
}

// forget leaves a host's usage to another.
func (hs *Hosts) forget(number, heir uint16) {
	h := &hs.all[number]
	for _, a := range h.addresses[:h.count] {
		delete(hs.byAddress, a)
	}
	if hs.byStation[h.station] == number {
		delete(hs.byStation, h.station)
	}
	for way := range h.ways {
		hs.all[heir].ways[way].inherit(&h.ways[way])
	}
	*h = host{}
}

// own takes note that a station owns an address, which so far has been a host of its own, or 0. It returns the host.
func (hs *Hosts) own(a address, number uint16, s station, now time.Duration) uint16 {
	owner, hasOwner := hs.byStation[s]
	if hasOwner && (!isMainIPv4(a) || !hs.ipv4Of(owner).IsValid()) {
		if number != 0 {
			hs.forget(number, owner)
		}
		hs.attach(a, entry{owner, true})
		return owner
	}
	if number == 0 {
		number = hs.create(a, Up, now)
	}
	if number == 0 {
		return 0
	}
	hs.byAddress[a], hs.all[number].station = entry{number, true}, s
	if !hasOwner {
		hs.byStation[s] = number
	}
	return number
}

// disown is for an address that another station now has. It returns the address's host if it has no other, or else 0.
func (hs *Hosts) disown(a address, number uint16) uint16 {
	h := &hs.all[number]
	if h.count > 1 {
		hs.detach(h, slices.Index(h.known(), a))
		return 0
	}
	if hs.byStation[h.station] == number {
		delete(hs.byStation, h.station)
	}
	return number
}

func (hs *Hosts) detach(h *host, i int) {
	delete(hs.byAddress, h.addresses[i])
	h.count = len(slices.Delete(h.known(), i, i+1))
}

// ipv4Of returns the zero address for a host that has none.
func (hs *Hosts) ipv4Of(number uint16) netip.Addr {
	known := hs.all[number].known()
	if i := slices.IndexFunc(known, isMainIPv4); i >= 0 {
		return known[i].ip
	}
	return netip.Addr{}
}

func isMainIPv4(a address) bool { return a.ip.Is4() && !a.ip.IsLinkLocalUnicast() }

func (h *host) known() []address { return h.addresses[:h.count] }

// attach gives a host one more address, in place of the oldest if it has too many.
func (hs *Hosts) attach(a address, e entry) {
	h := &hs.all[e.host]
	if h.count == maxAddresses {
		hs.detach(h, slices.IndexFunc(h.known(), func(a address) bool { return !isMainIPv4(a) }))
	}
	h.addresses[h.count] = a
	h.count++
	hs.byAddress[a] = e
}
