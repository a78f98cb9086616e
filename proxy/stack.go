package proxy

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/undo"
)

// A datapath takes at most so many segments in one packet, and an interface of at most this MTU.
const maxBurst, maxMTU = 64, 9900

// roomyMark gives a socket routes whose MTU has room for timestamps that never reach the wire.
const roomyMark = 1

// A stack is the kernel's TCP in a private namespace, set up to answer for every
// address and to send from any.
type stack struct {
	namespace *os.File
	pool      socketPool
	// primer is nil on a kernel that cannot have one.
	primer *primer
	// injector is a packet socket, which sends to the far legs through the interface farOuter.
	injector, farOuter int
}

func newStack(o Options, release *undo.Stack) (*stack, error) {
	ns, err := namespace.New()
	if err != nil {
		return nil, bpf.Explain("start the proxy", err, "a kernel with CONFIG_NET_NS, or else --proxy off")
	}
	release.Push(ns.Close)
	s := &stack{namespace: ns}
	release.Push(func() error { s.pool.clear(); return nil })
	if err := namespace.Do(ns, func() error { return s.build(o, release) }); err != nil {
		return nil, bpf.Explain("start the proxy", err,
			"Linux 5.17 or later with CONFIG_VETH, CONFIG_PACKET, policy routing and a writable /proc/sys, or else --proxy off")
	}
	if s.primer, err = loadPrimer(release); err != nil {
		o.Log.Info("connections with ECN pass unsplit; to split them, use Linux 6.4 or later with CONFIG_DEBUG_INFO_BTF")
		o.Log.Debug("cannot load the primer", zap.Error(err))
	}
	return s, nil
}

func (s *stack) build(o Options, release *undo.Stack) error {
	if err := setParameters(); err != nil {
		return err
	}
	if _, err := namespace.Up("lo"); err != nil {
		return err
	}
	for _, at := range sides {
		if err := s.addVeth(at, o.MTU); err != nil {
			return err
		}
	}
	if err := configure(o); err != nil {
		return err
	}
	outer, err := netlink.LinkByName(far.outer())
	if err != nil {
		return err
	}
	s.farOuter = outer.Attrs().Index
	if s.injector, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
		return os.NewSyscallError("socket", err)
	}
	release.Push(func() error { return unix.Close(s.injector) })
	return nil
}

// inject gives a frame to the far legs, as the datapath does.
func (s *stack) inject(raw []byte) error {
	return os.NewSyscallError("sendto", unix.Sendto(s.injector, raw, 0, &unix.SockaddrLinklayer{Ifindex: s.farOuter}))
}

func setParameters() error {
	err := namespace.Sysctl(map[string]string{
		"ipv4.conf.all.rp_filter":     "0",
		"ipv4.conf.default.rp_filter": "0",
		"ipv4.conf.all.forwarding":    "0",
		// The hosts' ports may be any.
		"ipv4.ip_unprivileged_port_start": "0",
		// One flow's history must not set the next one's start.
		"ipv4.tcp_no_metrics_save":    "1",
		"ipv4.tcp_congestion_control": "reno",
		// A path may drop long packets without a word. The floor keeps an outage from making them tiny.
		"ipv4.tcp_mtu_probing":     "1",
		"ipv4.tcp_mtu_probe_floor": "536",
		// This is 924 s, so steering gives up on a silent host first. Much more overflows a clock of microseconds.
		"ipv4.tcp_retries2": "15",
	})
	if err != nil {
		return err
	}
	return namespace.SysctlIPv6(map[string]string{
		"conf.default.disable_ipv6":  "0",
		"conf.default.addr_gen_mode": "1", // no link-local address, so no chatter
		"conf.default.accept_ra":     "0",
	})
}

// addVeth makes the side's veth pair.
func (s *stack) addVeth(at side, mtu int) error {
	if err := namespace.AddVeth(at.inner(), at.outer(), s.namespace, mtu); err != nil {
		return err
	}
	inner, err := netlink.LinkByName(at.inner())
	if err != nil {
		return err
	}
	// With no neighbours to find, steering is free to write the Ethernet headers.
	if err := errors.Join(netlink.LinkSetARPOff(inner), netlink.LinkSetHardwareAddr(inner, innerMAC[:])); err != nil {
		return fmt.Errorf("configure %s: %w", at.inner(), err)
	}
	if _, err := namespace.Up(at.outer()); err != nil {
		return err
	}
	_, err = namespace.Up(at.inner())
	return err
}

// fit follows a change of the link or the MTU.
func (s *stack) fit(o Options) error {
	return namespace.Do(s.namespace, func() error { return configure(o) })
}

// configure sets all that can change. Call it in the namespace.
func configure(o Options) error {
	roomyMTU := max(min(o.MTU+frame.StampsLen, maxMTU), o.MTU)
	for _, at := range sides {
		outer, err1 := netlink.LinkByName(at.outer())
		inner, err2 := netlink.LinkByName(at.inner())
		loopback, err3 := netlink.LinkByName("lo")
		if err := errors.Join(err1, err2, err3); err != nil {
			return err
		}
		// The routes come last. An open socket learns of its interface's bursts when its route is
		// replaced, and an interface whose MTU is too small for IPv6 loses those routes.
		err := errors.Join(
			netlink.LinkSetMTU(outer, roomyMTU),
			netlink.LinkSetMTU(inner, roomyMTU),
			netlink.LinkSetGSOMaxSegs(inner, min(o.burst(), maxBurst)),
			addRoutes(at, inner, loopback, o.MTU),
		)
		if err != nil {
			return fmt.Errorf("configure %s: %w", at.inner(), err)
		}
	}
	return nil
}

// addRoutes makes every address local to packets that come in on the side's
// veth, and reachable through it for sockets that are bound to it.
func addRoutes(at side, inner, loopback netlink.Link, mtu int) error {
	const leastForIPv6 = 1280
	const incoming, roomy, outgoing = 100, 110, 120 // tables, and their rules' priorities
	// Without a gateway each remote address would take an entry in the machine's table of neighbours.
	gateways := map[int]net.IP{unix.AF_INET: net.IPv4(169, 254, 0, 1).To4()}
	if namespace.HasIPv6() && mtu >= leastForIPv6 {
		gateways[unix.AF_INET6] = net.ParseIP("fe80::1")
	}
	for family, gateway := range gateways {
		all := &net.IPNet{IP: make(net.IP, len(gateway)), Mask: net.CIDRMask(0, 8*len(gateway))}
		out := netlink.Route{Dst: all, Gw: gateway, Flags: unix.RTNH_F_ONLINK, LinkIndex: inner.Attrs().Index}
		for _, table := range [...]int{incoming, roomy, outgoing} {
			rule, route := netlink.NewRule(), out
			switch table {
			case incoming:
				rule.IifName = at.inner()
				route = netlink.Route{Dst: all, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST, LinkIndex: loopback.Attrs().Index}
			case roomy:
				rule.OifName, rule.Mark = at.inner(), roomyMark
			default:
				rule.OifName, route.MTU = at.inner(), mtu
			}
			route.Table = table + int(at)
			rule.Family, rule.Table, rule.Priority = family, route.Table, route.Table
			if err := netlink.RuleAdd(rule); err != nil && !errors.Is(err, unix.EEXIST) {
				return err
			}
			if err := netlink.RouteReplace(&route); err != nil {
				return err
			}
		}
	}
	return nil
}
