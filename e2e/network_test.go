package e2e

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// A beyond is a network behind one of the hosts. The way to its host, and back, takes
// only packets of 1280 bytes. The router calls the addresses of nowhere unreachable.
type beyond struct{ host, nowhere lab.Host }

// route makes the router a router, to network number 0 or 1, for the other host.
func (r *rig) route(from, router lab.Host, number int) (b beyond) {
	ns, err := namespace.New()
	check(r.t, err)
	r.closeLater(ns)
	inside := insideAddresses(number, 1)
	b.host, b.nowhere = insideAddresses(number, 2), insideAddresses(number, 3)
	b.host.Namespace = ns
	r.sysctl(b.host, "ipv4.ip_no_pmtu_disc", "1")
	for name, value := range map[string]string{"ipv4.ip_forward": "1", "ipv6.conf.all.forwarding": "1", "ipv4.icmp_ratelimit": "0", "ipv6.icmp.ratelimit": "0", "ipv6.conf.default.accept_dad": "0"} {
		r.sysctl(router, name, value)
	}
	r.ip(router, "link add inside up type veth peer eth0 netns %s", pathOf(ns))
	run(r.t, router.Namespace, "ip -4 rule add iif inside table 9")
	run(r.t, router.Namespace, "ip -6 rule add iif inside table 9")
	r.ip(b.host, "link set eth0 up gso_max_segs 1")
	for _, p := range []path{{address: router.IPv4}, {address: router.IPv6}} {
		length := map[bool]string{true: "/25", false: "/64 nodad"}[p.address.Is4()]
		r.ip(router, "address add %v%s dev inside\nroute add %v dev inside mtu lock 1280\nroute add unreachable %v", p.pick(inside), length, p.pick(b.host), p.pick(b.nowhere))
		r.ip(router, "route add %v dev eth0 mtu lock 1280 table 9", p.pick(from))
		r.ip(b.host, "address add %v%s dev eth0\nroute add default via %v", p.pick(b.host), length, p.pick(inside))
		r.ip(from, "route add %v via %v\nroute add %v via %[2]v", p.pick(b.host), p.pick(router), p.pick(b.nowhere))
	}
	return b
}

// tunnel joins the hosts, as 198.51.100.1 and .2, by VXLAN.
func (r *rig) tunnel() {
	for i, h := range [2]lab.Host{r.Client, r.Server} {
		run(r.t, h.Namespace, "ip link add tunnel up type vxlan id 5 dstport 4789 dev eth0 remote 192.0.2.%d", 2-i)
		run(r.t, h.Namespace, "ip address add 198.51.100.%d/24 dev tunnel", 1+i)
	}
}

// vlan returns a rig with two more hosts, which have the same addresses as the first two
// and reach each other through the same ports, in a VLAN. Each way has its tags, and a
// frame that arrives with any others is dropped.
//
// Not every kernel has VLAN devices, so goroutines add and remove the tags.
func (r *rig) vlan(up, down []uint16) *rig {
	inner := newVethRig(r.t)
	inner.setMTU(1492) // room for two tags
	for port, h := range r.ports() {
		sent, expected := up, down
		if port == lab.WAN {
			sent, expected = down, up
		}
		run(r.t, inner.ports()[port].Namespace, "ethtool -K eth0 tx off")
		access, trunk := r.packetSocket(inner.Gateway, port), r.packetSocket(h.Namespace, lab.HostPort)
		tags := func(vlans []uint16) []byte { f := ethernet(0, nil, vlans...); return f[12 : len(f)-2] }
		go copyFrames(access, trunk, nil, tags(sent))
		go copyFrames(trunk, access, tags(expected), nil)
	}
	return inner
}

func (r *rig) packetSocket(ns *os.File, port string) (socket *os.File) {
	check(r.t, namespace.Do(ns, func() error {
		link, err := namespace.Up(port)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		socket = os.NewFile(uintptr(fd), port)
		for _, option := range []int{unix.PACKET_AUXDATA, unix.PACKET_IGNORE_OUTGOING} {
			if err := unix.SetsockoptInt(fd, unix.SOL_PACKET, option, 1); err != nil {
				return err
			}
		}
		return unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Attrs().Index, Protocol: unix.ETH_P_ALL << 8})
	}))
	r.closeLater(socket)
	return socket
}

// copyFrames exchanges the tags of those frames that have the right ones, until from is closed.
func copyFrames(from, to *os.File, remove, add []byte) {
	raw, _ := from.SyscallConn()
	buffer, control := make([]byte, 2000), make([]byte, 64)
	_ = raw.Read(func(fd uintptr) bool {
		for {
			n, _, _, _, err := unix.Recvmsg(int(fd), buffer, control, 0)
			if err != nil {
				return false
			}
			var beside unix.TpacketAuxdata // the kernel has moved the outer tag here
			_, _ = binary.Decode(control[unix.CmsgLen(0):], binary.NativeEndian, &beside)
			rest := buffer[12:n]
			if beside.Status&unix.TP_STATUS_VLAN_VALID != 0 {
				rest = append(binary.BigEndian.AppendUint32(nil, uint32(beside.Vlan_tpid)<<16|uint32(beside.Vlan_tci)), rest...)
			}
			if rest, ok := bytes.CutPrefix(rest, remove); ok {
				_, _ = to.Write(slices.Concat(buffer[:12], add, rest)) // a loss like any other
			}
		}
	})
}
