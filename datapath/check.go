package datapath

import (
	"fmt"
	"slices"

	"github.com/safchain/ethtool"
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
	_ = namespace.Do(p.namespace, func() error { // of what cannot be asked there is nothing to say
		doubts = append(p.doubtsOfUse(), p.doubtsOfManagers()...)
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		doubts = append(doubts, readTuning(tool, p.name).doubts(p)...)
		return nil
	})
	return doubts
}

// doubtsOfUse are about what else the machine does with the port.
func (p *Port) doubtsOfUse() (doubts []string) {
	doubt := func(format string, args ...any) { doubts = append(doubts, p.name+" "+fmt.Sprintf(format, args...)) }
	addresses, _ := netlink.AddrList(p.link, netlink.FAMILY_ALL)
	if i := slices.IndexFunc(addresses, func(a netlink.Addr) bool { return a.Scope == unix.RT_SCOPE_UNIVERSE }); i >= 0 {
		doubt("has the address %v, which goes dead when shaperd takes its frames; manage the machine through a third port", addresses[i].IPNet)
	}
	if master, _ := netlink.LinkByIndex(p.link.Attrs().MasterIndex); p.link.Attrs().MasterIndex != 0 && master != nil {
		doubt("is part of %s, which will get none of its frames; run: ip link set dev %s nomaster", master.Attrs().Name, p.word())
	}
	if p.has(unix.IFF_UP) && !p.has(unix.IFF_LOWER_UP) {
		doubt("has no carrier; check its cable, and the port at the other end")
	}
	if p.ingressQdisc() == "ingress" {
		doubt("%s; with shaperd detached, run: tc qdisc del dev %s ingress", notMuted, p.word())
	}
	return doubts
}

// CheckVacant returns an error if a gateway runs on either port, which is then [ErrBusy],
// or has left one joined to a third.
func CheckVacant(lan, wan *Port) error { return checkVacant(lan, wan) }
