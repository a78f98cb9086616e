// Package lab builds a client and a server in network namespaces of their own,
// with a gap between them for a gateway to fill:
//
//	client eth0 ◀──▶ lan   (gateway)   wan ◀──▶ eth0 server
package lab

import (
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/undo"
)

// The gateway's ports, and the interface of each host.
const (
	LAN      = "lan"
	WAN      = "wan"
	HostPort = "eth0"
)

// A Host is one end of the lab. Its TCP is Reno, and its veth has the default offloads.
type Host struct {
	Namespace *os.File
	// Name is what ip netns calls it, once the lab is published.
	Name string
	// IPv4 and IPv6 are from the ranges reserved for documentation.
	IPv4, IPv6 netip.Addr
}

// A Lab lasts until Close, or until the process ends.
type Lab struct {
	Client, Server Host
	// Gateway is the namespace that holds LAN and WAN.
	Gateway *os.File
	release undo.Stack
}

// New builds a lab whose namespaces have no names.
func New() (_ *Lab, err error) {
	if err := host.Require(host.NetAdmin, host.NetRaw, host.SysAdmin); err != nil {
		return nil, err
	}
	l := &Lab{
		Client: Host{IPv4: netip.MustParseAddr("192.0.2.1"), IPv6: netip.MustParseAddr("2001:db8::1")},
		Server: Host{IPv4: netip.MustParseAddr("192.0.2.2"), IPv6: netip.MustParseAddr("2001:db8::2")},
	}
	defer l.release.RunIfFailed(&err)
	if err := l.build(); err != nil {
		return nil, bpf.Explain("build the lab", err, "a kernel with CONFIG_NET_NS and CONFIG_VETH, and a writable /proc/sys")
	}
	return l, nil
}

func (l *Lab) build() (err error) {
	for _, ns := range []**os.File{&l.Gateway, &l.Client.Namespace, &l.Server.Namespace} {
		if *ns, err = namespace.New(); err != nil {
			return err
		}
		l.release.Push((*ns).Close)
	}
	return namespace.Do(l.Gateway, func() error {
		// The gateway has no address, and sends nothing of its own.
		if err := namespace.SysctlIPv6(map[string]string{"conf.default.disable_ipv6": "1"}); err != nil {
			return err
		}
		if err := l.Client.plugInto(LAN); err != nil {
			return err
		}
		return l.Server.plugInto(WAN)
	})
}

// plugInto joins the host to a new port in the caller's namespace.
func (h *Host) plugInto(port string) error {
	if err := namespace.AddVeth(port, HostPort, h.Namespace, 1500); err != nil {
		return err
	}
	if _, err := namespace.Up(port); err != nil {
		return err
	}
	return namespace.Do(h.Namespace, h.configure)
}

func (h *Host) configure() error {
	err := namespace.Sysctl(map[string]string{
		"ipv4.tcp_congestion_control": "reno",
		"ipv4.tcp_no_metrics_save":    "1",
		// The link, not a socket's buffer, is to be what limits a flow.
		"ipv4.tcp_rmem": "4096 131072 268435456",
		"ipv4.tcp_wmem": "4096 16384 268435456",
	})
	if err != nil {
		return err
	}
	err = namespace.SysctlIPv6(map[string]string{
		"conf." + HostPort + ".disable_ipv6": "0", "conf." + HostPort + ".accept_dad": "0", "conf." + HostPort + ".accept_ra": "0",
	})
	if err != nil {
		return err
	}
	loopback, err := namespace.Up("lo")
	if err != nil {
		return err
	}
	if err := netlink.LinkSetAlias(loopback, marker); err != nil {
		return fmt.Errorf("mark the namespace: %w", err)
	}
	port, err := namespace.Up(HostPort)
	if err != nil {
		return err
	}
	for address, bits := range map[netip.Addr]int{h.IPv4: 24, h.IPv6: 64} {
		if address.Is6() && !namespace.HasIPv6() {
			continue
		}
		network := &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(bits, address.BitLen())}
		if err := netlink.AddrAdd(port, &netlink.Addr{IPNet: network, Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("add the address %v: %w", address, err)
		}
	}
	return nil
}

// Close removes the lab. A program still running in a host keeps that host's
// namespace, unplugged and nameless, until it ends.
func (l *Lab) Close() error { return l.release.Run() }
