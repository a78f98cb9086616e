// Package lab builds a client and a server in network namespaces of their own,
// with a gap between them for a gateway to fill:
//
//	client eth0 ◀──▶ lan   (gateway)   wan ◀──▶ eth0 server
package lab

import (
	"errors"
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

	port *netlink.LinkAttrs
}

// A Lab lasts until Close, or until the process ends.
type Lab struct {
	Client, Server Host
	// Gateway is the namespace that holds LAN and WAN.
	Gateway *os.File
	release undo.Stack
}

// A Cable gives a host an interface called HostPort, which leads to the gateway's port. It is
// called in the gateway's namespace.
type Cable func(port string, host *os.File) error

func veth(port string, host *os.File) error {
	if err := namespace.AddVeth(port, HostPort, host, 1500); err != nil {
		return err
	}
	_, err := namespace.Up(port)
	return err
}

// New builds a lab whose namespaces have no names.
func New() (*Lab, error) { return NewWith(veth) }

// NewWith is New with other cables than veths.
func NewWith(cable Cable) (_ *Lab, err error) {
	if err := host.Require(host.NetAdmin, host.NetRaw, host.SysAdmin); err != nil {
		return nil, err
	}
	l := &Lab{
		Client: Host{IPv4: netip.MustParseAddr("192.0.2.1"), IPv6: netip.MustParseAddr("2001:db8::1")},
		Server: Host{IPv4: netip.MustParseAddr("192.0.2.2"), IPv6: netip.MustParseAddr("2001:db8::2")},
	}
	defer l.release.RunIfFailed(&err)
	if err := l.build(cable); err != nil {
		return nil, explain(err)
	}
	return l, nil
}

func explain(err error) error {
	return bpf.Explain("build the lab", err, "a kernel with CONFIG_NET_NS and CONFIG_VETH, and a writable /proc/sys")
}

func (l *Lab) build(cable Cable) (err error) {
	for _, ns := range []**os.File{&l.Gateway, &l.Client.Namespace, &l.Server.Namespace} {
		if *ns, err = namespace.New(); err != nil {
			return err
		}
		l.release.Push((*ns).Close)
	}
	err = namespace.Do(l.Gateway, func() error {
		// The gateway has no address, and sends nothing of its own.
		if err := namespace.SysctlIPv6(map[string]string{"conf.default.disable_ipv6": "1"}); err != nil {
			return err
		}
		if err := l.Client.plugInto(LAN, cable); err != nil {
			return err
		}
		return l.Server.plugInto(WAN, cable)
	})
	if err != nil {
		return err
	}
	return errors.Join(l.Client.learn(&l.Server), l.Server.learn(&l.Client))
}

// learn gives the host its peer's Ethernet address for good. Asking for it would
// add a round trip to the first packet, and fail across a long delay or an outage.
func (h *Host) learn(peer *Host) error {
	return namespace.Do(h.Namespace, func() error {
		for _, address := range peer.addresses() {
			entry := netlink.Neigh{LinkIndex: h.port.Index, State: netlink.NUD_PERMANENT, IP: address.Addr().AsSlice(), HardwareAddr: peer.port.HardwareAddr}
			if err := netlink.NeighSet(&entry); err != nil {
				return fmt.Errorf("add the neighbour %v: %w", address.Addr(), err)
			}
		}
		return nil
	})
}

func (h *Host) addresses() []netip.Prefix {
	if !namespace.HasIPv6() {
		return []netip.Prefix{netip.PrefixFrom(h.IPv4, 24)}
	}
	return []netip.Prefix{netip.PrefixFrom(h.IPv4, 24), netip.PrefixFrom(h.IPv6, 64)}
}

// plugInto joins the host to a new port in the caller's namespace.
func (h *Host) plugInto(port string, cable Cable) error {
	if err := cable(port, h.Namespace); err != nil {
		return err
	}
	return namespace.Do(h.Namespace, h.configure)
}

// configureStack sets up the TCP and the loopback of the caller's namespace.
func configureStack() error {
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
	loopback, err := namespace.Up("lo")
	if err != nil {
		return err
	}
	if err := netlink.LinkSetAlias(loopback, marker); err != nil {
		return fmt.Errorf("mark the namespace: %w", err)
	}
	return nil
}

func (h *Host) configure() error {
	err := errors.Join(configureStack(), namespace.SysctlIPv6(map[string]string{
		"conf." + HostPort + ".disable_ipv6": "0", "conf." + HostPort + ".accept_dad": "0", "conf." + HostPort + ".accept_ra": "0",
	}))
	if err != nil {
		return err
	}
	port, err := namespace.Up(HostPort)
	if err != nil {
		return err
	}
	h.port = port.Attrs()
	for _, address := range h.addresses() {
		network := &net.IPNet{IP: address.Addr().AsSlice(), Mask: net.CIDRMask(address.Bits(), address.Addr().BitLen())}
		if err := netlink.AddrAdd(port, &netlink.Addr{IPNet: network, Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("add the address %v: %w", address, err)
		}
	}
	return nil
}

// Close removes the lab. A program still running in a host keeps that host's
// namespace, unplugged and nameless, until it ends.
func (l *Lab) Close() error { return l.release.Run() }
