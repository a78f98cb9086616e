package proxy

import (
	"net/netip"

	"github.com/shaperd/shaperd/internal/tap"
)

// A side is one of a connection's two hosts, and the leg that faces it.
type side uint8

const (
	near side = iota
	far
)

var sides = [...]side{near, far}

func (s side) other() side { return s ^ 1 }

// ends names a connection by its two hosts.
type ends [len(sides)]netip.AddrPort

// endsWith returns the connection that has host on side s, and peer on the other.
func endsWith(s side, host, peer netip.AddrPort) (e ends) {
	e[s], e[s.other()] = host, peer
	return e
}

// host and leg are where frames go to reach the side's host and its leg.
func (s side) host() tap.Place { return [...]tap.Place{tap.Port, tap.Link}[s] }
func (s side) leg() tap.Place  { return [...]tap.Place{tap.NearLeg, tap.FarLeg}[s] }

// Each side has a veth pair. Its legs are bound to the inner end, and the
// datapath attaches to the outer.
func (s side) inner() string { return [...]string{"near", "far"}[s] }
func (s side) outer() string { return s.inner() + "-xdp" }

// The Ethernet addresses that frames to a leg go to and come from. They never
// leave the proxy.
var (
	innerMAC = [6]byte{0x02, 0, 0, 0, 0, 1}
	outerMAC = [6]byte{0x02, 0, 0, 0, 0, 2}
)
