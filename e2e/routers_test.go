package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"

	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// nft loads rules into a host's namespace.
func (r *rig) nft(h lab.Host, format string, args ...any) {
	r.t.Helper()
	run(r.t, h.Namespace, "nft --file %s", r.write("rules.nft", fmt.Sprintf(format, args...)+"\n"))
}

// drop has a host drop, without a word, the packets that come to it and meet a condition. It returns their count.
func (r *rig) drop(h lab.Host, conditions ...string) (dropped func() int) {
	r.t.Helper()
	for _, condition := range conditions {
		r.nft(h, "table inet drops { chain in { type filter hook prerouting priority -300; %s counter drop; }; }", condition)
	}
	return func() (sum int) {
		for _, match := range regexp.MustCompile(`packets (\d+)`).FindAllStringSubmatch(run(r.t, h.Namespace, "nft list table inet drops"), -1) {
			n, _ := strconv.Atoi(match[1])
			sum += n
		}
		return sum
	}
}

func (r *rig) stopDropping(h lab.Host) { run(r.t, h.Namespace, "nft delete table inet drops") }

// ip runs commands of iproute2, one to a line.
func (r *rig) ip(h lab.Host, format string, args ...any) {
	r.t.Helper()
	run(r.t, h.Namespace, "ip -batch %s", r.write("batch", fmt.Sprintf(format, args...)+"\n"))
}

// insideAddresses returns address number last of network 0 or 1.
func insideAddresses(number, last int) (h lab.Host) {
	h.IPv4 = netip.AddrFrom4([4]byte{198, 51, 100, byte(128*number + last)})
	h.IPv6 = netip.MustParseAddr(fmt.Sprintf("2001:db8:%d::%d", 1+number, last))
	return h
}

// makeRouter has a host forward to its interface "inside", where network 0 or 1 is.
func (r *rig) makeRouter(router, peer lab.Host, number int) {
	for _, name := range []string{"ipv4.ip_forward", "ipv6.conf.all.forwarding"} {
		r.sysctl(router, name, "1")
	}
	own, inside := insideAddresses(number, 1), insideAddresses(number, 2)
	r.ip(router, "address add %v/25 dev inside\naddress add %v/64 dev inside nodad", own.IPv4, own.IPv6)
	r.ip(peer, "route add %v via %v\nroute add %v via %v", inside.IPv4, router.IPv4, inside.IPv6, router.IPv6)
}

// behind returns a new host, in network 0 or 1, that the peer reaches through the router.
func (r *rig) behind(router, peer lab.Host, number int) lab.Host {
	h, gateway := insideAddresses(number, 2), insideAddresses(number, 1)
	var err error
	h.Namespace, err = namespace.New()
	check(r.t, err)
	r.closeLater(h.Namespace)
	for _, end := range []lab.Host{h, router} {
		r.sysctl(end, "ipv6.conf.default.accept_dad", "0")
	}
	r.ip(router, "link add inside up type veth peer eth0 netns %s", pathOf(h.Namespace))
	r.ip(h, "link set eth0 up gso_max_segs 1\naddress add %v/25 dev eth0\naddress add %v/64 dev eth0 nodad", h.IPv4, h.IPv6)
	r.ip(h, "route add default via %v\nroute add default via %v", gateway.IPv4, gateway.IPv6)
	r.makeRouter(router, peer, number)
	return h
}

// natFor has a router stand for the host behind it, both ways. It drops whatever its connection tracking finds odd.
func (r *rig) natFor(router, inside lab.Host) {
	r.nft(router, `table inet nat {
		chain in { type nat hook prerouting priority -100; iifname "eth0" ip protocol tcp dnat ip to %v; iifname "eth0" ip6 nexthdr tcp dnat ip6 to %v; }
		chain out { type nat hook postrouting priority 100; oifname "eth0" meta l4proto tcp masquerade; }
		chain strict { type filter hook prerouting priority -150; meta l4proto tcp ct state invalid drop; }
	}`, inside.IPv4, inside.IPv6)
	r.sysctl(router, "netfilter.nf_conntrack_tcp_be_liberal", "0")
	r.sysctl(router, "netfilter.nf_conntrack_tcp_loose", "0")
}
