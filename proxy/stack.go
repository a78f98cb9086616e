package proxy

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"

	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/internal/units"
)

//go:embed assign.o
var assignObject []byte

// maxBurst is the most segments that a datapath takes in one packet.
const maxBurst = 64

// A stack is the kernel's TCP in a private namespace, set up to answer for every
// address and to send from any.
type stack struct {
	namespace *os.File
	listeners [len(sides)]*socket
	stock     stock
}

func newStack(o Options, release *undo.Stack) (*stack, error) {
	ns, err := namespace.New()
	if err != nil {
		return nil, bpf.Explain("start the proxy", err, "a kernel with CONFIG_NET_NS, or else --proxy off")
	}
	release.Push(ns.Close)
	s := &stack{namespace: ns}
	release.Push(func() error { s.stock.clear(); return nil })
	if err := namespace.Do(ns, func() error { return s.build(o, release) }); err != nil {
		return nil, bpf.Explain("start the proxy", err,
			"Linux 5.17 or later with CONFIG_VETH, policy routing and a writable /proc/sys, or else --proxy off")
	}
	return s, nil
}

func (s *stack) build(o Options, release *undo.Stack) error {
	if err := setParameters(o); err != nil {
		return err
	}
	loopback, err := namespace.Up("lo")
	if err != nil {
		return err
	}
	objects, err := bpf.Load(assignObject, nil)
	if err != nil {
		return err
	}
	defer objects.Close() // the link below keeps the program and its map
	for _, at := range sides {
		inner, err := s.addVeth(at, o)
		if err != nil {
			return err
		}
		if err := addRoutes(at, inner, loopback, o.MTU); err != nil {
			return err
		}
		if s.listeners[at], err = listen(at, o.MaxFlows); err != nil {
			return err
		}
		release.Push(s.listeners[at].close)
		err = s.listeners[at].control(func(fd int) error {
			return objects.Maps["listeners"].Put(uint32(inner.Attrs().Index), uint64(fd))
		})
		if err != nil {
			return err
		}
	}
	attached, err := link.AttachNetNs(int(s.namespace.Fd()), objects.Programs["shaperd_assign"])
	if err != nil {
		return err
	}
	release.Push(attached.Close)
	return nil
}

// setMTU changes the size of the largest packet that a leg sends.
func (s *stack) setMTU(mtu int) error {
	return namespace.Do(s.namespace, func() error {
		for _, at := range sides {
			outer, err1 := netlink.LinkByName(at.outer())
			inner, err2 := netlink.LinkByName(at.inner())
			loopback, err3 := netlink.LinkByName("lo")
			if err := errors.Join(err1, err2, err3); err != nil {
				return err
			}
			// An interface whose MTU is too small for IPv6 loses those routes.
			if err := errors.Join(netlink.LinkSetMTU(outer, mtu), netlink.LinkSetMTU(inner, mtu), addRoutes(at, inner, loopback, mtu)); err != nil {
				return err
			}
		}
		return nil
	})
}

// limitBuffers sets how far a socket's buffers may grow. Call it in the namespace.
func limitBuffers(limit units.Bytes) error {
	return namespace.Sysctl(map[string]string{
		"ipv4.tcp_rmem": fmt.Sprintf("4096 131072 %d", limit),
		"ipv4.tcp_wmem": fmt.Sprintf("4096 16384 %d", limit),
	})
}

// limitUnsent leaves a socket enough unsent data to ride out a late relay, and no more: the
// relay reads half of this in one gulp, which the near host then sends in one burst.
func limitUnsent(o Options) error {
	return namespace.Sysctl(map[string]string{"ipv4.tcp_notsent_lowat": strconv.Itoa(int(min(max(o.Window/128, 128<<10), 1<<20)))})
}

// fit follows a change of the link.
func (s *stack) fit(o Options) error {
	return namespace.Do(s.namespace, func() error {
		inner, err1 := netlink.LinkByName(far.inner())
		loopback, err2 := netlink.LinkByName("lo")
		if err := errors.Join(err1, err2); err != nil {
			return err
		}
		// An open socket learns of its interface's bursts when its route is replaced.
		return errors.Join(limitUnsent(o), netlink.LinkSetGSOMaxSegs(inner, min(o.burst(), maxBurst)), addRoutes(far, inner, loopback, inner.Attrs().MTU))
	})
}

func setParameters(o Options) error {
	if err := cmp.Or(limitBuffers(o.bufferLimit()), limitUnsent(o)); err != nil {
		return err
	}
	err := namespace.Sysctl(map[string]string{
		"ipv4.conf.all.rp_filter":     "0",
		"ipv4.conf.default.rp_filter": "0",
		"ipv4.conf.all.forwarding":    "0",
		// The hosts' ports may be any.
		"ipv4.ip_unprivileged_port_start": "0",
		// One flow's history must not set the next one's start.
		"ipv4.tcp_no_metrics_save":    "1",
		"ipv4.tcp_congestion_control": "reno",
		"ipv4.tcp_ecn":                "1",
		"ipv4.tcp_max_syn_backlog":    strconv.Itoa(2 * o.MaxFlows),
		"core.somaxconn":              strconv.Itoa(o.MaxFlows),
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

// addVeth makes the side's veth pair, and returns its inner end.
func (s *stack) addVeth(at side, o Options) (netlink.Link, error) {
	if err := namespace.AddVeth(at.inner(), at.outer(), s.namespace, o.MTU); err != nil {
		return nil, err
	}
	inner, err := netlink.LinkByName(at.inner())
	if err != nil {
		return nil, err
	}
	// With no neighbours to find, steering is free to write the Ethernet headers.
	err = errors.Join(netlink.LinkSetARPOff(inner), netlink.LinkSetHardwareAddr(inner, innerMAC[:]))
	segments := maxBurst
	if at == far {
		segments = min(o.burst(), maxBurst)
	}
	err = errors.Join(err, netlink.LinkSetGSOMaxSegs(inner, segments))
	if err != nil {
		return nil, fmt.Errorf("configure %s: %w", at.inner(), err)
	}
	if _, err := namespace.Up(at.outer()); err != nil {
		return nil, err
	}
	return namespace.Up(at.inner())
}

// addRoutes makes every address local to packets that come in on the side's
// veth, and reachable through it for sockets that are bound to it.
func addRoutes(at side, inner, loopback netlink.Link, mtu int) error {
	const leastForIPv6 = 1280
	everywhere := map[int]*net.IPNet{unix.AF_INET: {IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}}
	if namespace.HasIPv6() && mtu >= leastForIPv6 {
		everywhere[unix.AF_INET6] = &net.IPNet{IP: net.IPv6zero, Mask: net.CIDRMask(0, 128)}
	}
	for family, all := range everywhere {
		incoming, outgoing := netlink.NewRule(), netlink.NewRule()
		incoming.IifName, incoming.Table = at.inner(), 100+int(at)
		// IPv6 would send what has no socket of its own, such as TIME-WAIT's ACK, by the main table's first route.
		outgoing.OifName, outgoing.Table = at.inner(), 110+int(at)
		local := netlink.Route{Dst: all, Table: incoming.Table, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST, LinkIndex: loopback.Attrs().Index}
		out := netlink.Route{Dst: all, Priority: 1 + int(at), Scope: netlink.SCOPE_LINK, LinkIndex: inner.Attrs().Index}
		own := out
		own.Table = outgoing.Table
		err := errors.Join(addRule(incoming, family), addRule(outgoing, family))
		if err := errors.Join(err, netlink.RouteReplace(&local), netlink.RouteReplace(&out), netlink.RouteReplace(&own)); err != nil {
			return fmt.Errorf("add routes for %s: %w", at.inner(), err)
		}
	}
	return nil
}

func addRule(rule *netlink.Rule, family int) error {
	rule.Family, rule.Priority = family, rule.Table
	if err := netlink.RuleAdd(rule); !errors.Is(err, unix.EEXIST) {
		return err
	}
	return nil
}
