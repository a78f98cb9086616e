package lab

import (
	"errors"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"

	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/undo"
)

// A Chain is a row of hosts with a gap for a gateway between each two. Those in the
// middle also route. It has IPv4 alone, and sends nothing of its own.
//
//	node 0 ◀──▶ lan (gap 0) wan ◀──▶ node 1 ◀──▶ lan (gap 1) wan ◀──▶ node 2
type Chain struct {
	Nodes []Host
	// Gaps are the namespaces that hold each gateway's LAN and WAN.
	Gaps    []*os.File
	options ChainOptions
	aliases map[netip.Addr]bool
	release undo.Stack
}

// ChainOptions describe a chain.
type ChainOptions struct {
	Gaps int
	// QuickAck has the hosts acknowledge every packet at once.
	QuickAck bool
	// These take an option from their TCP.
	NoSACK, NoTimestamps, NoWindowScaling bool
}

// A node's ports face the nodes with lower and with higher numbers. Every port has the
// same Ethernet address, so none need be asked for.
var (
	nodePorts = [2]string{"back", "forth"}
	nodeMAC   = net.HardwareAddr{0x02, 0, 0, 0, 0, 1}
)

// NewChain builds one whose namespaces have no names.
func NewChain(o ChainOptions) (_ *Chain, err error) {
	if err := host.Require(host.NetAdmin, host.NetRaw, host.SysAdmin); err != nil {
		return nil, err
	}
	c := &Chain{options: o, aliases: map[netip.Addr]bool{}}
	defer c.release.RunIfFailed(&err)
	if err := c.build(o); err != nil {
		return nil, explain(err)
	}
	return c, nil
}

func (c *Chain) build(o ChainOptions) error {
	for i := range 2*o.Gaps + 1 {
		ns, err := namespace.New()
		if err != nil {
			return err
		}
		c.release.Push(ns.Close)
		if i%2 == 0 {
			c.Nodes = append(c.Nodes, Host{Namespace: ns, IPv4: netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + i/2)})})
		} else {
			c.Gaps = append(c.Gaps, ns)
		}
		if err := namespace.Do(ns, func() error { return namespace.SysctlIPv6(map[string]string{"conf.default.disable_ipv6": "1"}) }); err != nil {
			return err
		}
	}
	for i, gap := range c.Gaps {
		err := namespace.Do(gap, func() error {
			added := errors.Join(
				namespace.AddVeth(LAN, nodePorts[1], c.Nodes[i].Namespace, 1500), namespace.AddVeth(WAN, nodePorts[0], c.Nodes[i+1].Namespace, 1500))
			_, lanErr := namespace.Up(LAN)
			_, wanErr := namespace.Up(WAN)
			return errors.Join(added, lanErr, wanErr)
		})
		if err != nil {
			return err
		}
	}
	for i, node := range c.Nodes {
		if err := namespace.Do(node.Namespace, func() error { return c.configure(i, o) }); err != nil {
			return err
		}
	}
	return nil
}

// configure sets up the node whose namespace the caller is in.
func (c *Chain) configure(node int, o ChainOptions) error {
	settings := map[string]string{"ipv4.ip_forward": "1", "ipv4.conf.all.rp_filter": "0"}
	for name, off := range map[string]bool{"sack": o.NoSACK, "timestamps": o.NoTimestamps, "window_scaling": o.NoWindowScaling} {
		if off {
			settings["ipv4.tcp_"+name] = "0"
		}
	}
	if err := errors.Join(configureStack(), namespace.Sysctl(settings)); err != nil {
		return err
	}
	for way, beyond := range [2][]Host{c.Nodes[:node], c.Nodes[node+1:]} {
		if len(beyond) == 0 {
			continue
		}
		port, err := namespace.Up(nodePorts[way])
		if err != nil {
			return err
		}
		err = errors.Join(netlink.LinkSetHardwareAddr(port, nodeMAC), netlink.AddrAdd(port, &netlink.Addr{IPNet: netlink.NewIPNet(c.Nodes[node].IPv4.AsSlice())}))
		for _, peer := range beyond {
			err = errors.Join(err, c.route(port, peer.IPv4))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// route has the caller's node reach an address through a port.
func (c *Chain) route(port netlink.Link, to netip.Addr) error {
	route := netlink.Route{LinkIndex: port.Attrs().Index, Dst: netlink.NewIPNet(to.AsSlice()), Scope: netlink.SCOPE_LINK}
	if c.options.QuickAck {
		route.QuickACK = 1
	}
	return errors.Join(netlink.RouteAdd(&route),
		netlink.NeighSet(&netlink.Neigh{LinkIndex: route.LinkIndex, State: netlink.NUD_PERMANENT, IP: route.Dst.IP, HardwareAddr: nodeMAC}))
}

// Alias returns a node under another address, numbered from 1 to 16, which the nodes after it can reach.
func (c *Chain) Alias(node, number int) (Host, error) {
	const most = 16
	h := c.Nodes[node]
	h.IPv4 = netip.AddrFrom4([4]byte{198, 51, 100, byte(most*node + number)})
	if c.aliases[h.IPv4] {
		return h, nil
	}
	c.aliases[h.IPv4] = true
	err := namespace.Do(h.Namespace, func() error {
		loopback, err := netlink.LinkByName("lo")
		if err != nil {
			return err
		}
		return netlink.AddrAdd(loopback, &netlink.Addr{IPNet: netlink.NewIPNet(h.IPv4.AsSlice())})
	})
	for _, later := range c.Nodes[node+1:] {
		err = errors.Join(err, namespace.Do(later.Namespace, func() error {
			port, err := netlink.LinkByName(nodePorts[0])
			if err != nil {
				return err
			}
			return c.route(port, h.IPv4)
		}))
	}
	return h, err
}

// LimitBursts has a node hand over at most so many packets as one unit, in its
// new connections towards another node.
func (c *Chain) LimitBursts(node, towards, packets int) error {
	return namespace.Do(c.Nodes[node].Namespace, func() error {
		port, err := netlink.LinkByName(nodePorts[min(max(towards-node, 0), 1)])
		if err != nil {
			return err
		}
		return netlink.LinkSetGSOMaxSegs(port, packets)
	})
}

// Close removes the chain.
func (c *Chain) Close() error { return c.release.Run() }
