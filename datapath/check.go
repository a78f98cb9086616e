package datapath

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

// Describe names the port's driver, queues and MTU, and its speed if it reports one.
func (p *Port) Describe() string {
	text := fmt.Sprintf("%s: driver %s, queues %d, MTU %d", p.name, p.driver, p.queues, p.MTU())
	if p.speed != 0 {
		text += ", " + p.speed.String()
	}
	return text
}

// Doubts returns what does not keep the port from being attached, and is yet likely to
// be a mistake, each with its cure.
func (p *Port) Doubts() (doubts []string) {
	_ = namespace.Do(p.namespace, func() error {
		addresses, _ := netlink.AddrList(p.link, netlink.FAMILY_ALL) // without them there is nothing to say
		if i := slices.IndexFunc(addresses, func(a netlink.Addr) bool { return a.Scope == unix.RT_SCOPE_UNIVERSE }); i >= 0 {
			doubts = append(doubts, fmt.Sprintf("%s has the address %v, which goes dead when shaperd takes its frames; manage the machine through a third port", p.name, addresses[i].IPNet))
		}
		if master, _ := netlink.LinkByIndex(p.link.Attrs().MasterIndex); p.link.Attrs().MasterIndex != 0 && master != nil {
			doubts = append(doubts, fmt.Sprintf("%s is part of %s, which will get none of its frames; run: ip link set dev %[1]s nomaster", p.name, master.Attrs().Name))
		}
		return nil
	})
	if p.has(unix.IFF_UP) && !p.has(unix.IFF_LOWER_UP) {
		doubts = append(doubts, p.name+" has no carrier; check its cable, and the port at the other end")
	}
	if p.queues > 4 && !strings.HasPrefix(p.driver, "veth") {
		doubts = append(doubts, fmt.Sprintf("%s has %d queues, which one thread must serve; run: ethtool -L %[1]s combined 1", p.name, p.queues))
	}
	return doubts
}

// CheckVacant returns an error if a gateway runs on either port, which is then [ErrBusy],
// or has left one joined to a third.
func CheckVacant(lan, wan *Port) error { return checkVacant(lan, wan) }
