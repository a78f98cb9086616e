package datapath

import (
	"errors"
	"fmt"
	"slices"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

// alteringOffloads merge frames, or strip or filter their tags, before XDP sees them.
var alteringOffloads = []string{
	"rx-gro", "rx-gro-hw", "rx-lro",
	"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse", "rx-vlan-filter", "rx-vlan-stag-filter",
}

// What is said of a port that cannot be made to behave.
const (
	merges    = "joins frames before shaperd sees them, and those that are then too long are lost"
	mergeCure = "turn that off at the hypervisor, as with QEMU's guest_tso4=off,guest_tso6=off"
	notMuted  = "has an ingress qdisc, and so the machine's own frames can still leave by it"
)

// mustMerge returns an offload that joins frames and cannot be turned off, if the port has one.
func (p *Port) mustMerge() (offload string) {
	_ = namespace.Do(p.namespace, func() error { // a driver that does not answer has none
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		features, _ := tool.FeaturesWithState(p.name)
		for _, name := range [...]string{"rx-gro-hw", "rx-lro"} {
			if features[name].Active && !features[name].Available {
				offload = name
			}
		}
		return nil
	})
	return offload
}

// changes are what a port needs to deliver every frame as it was on the wire.
type changes struct {
	offloads        []string // turned off
	promiscuous, up bool
}

// needs returns the changes that the port lacks. Call it, and the functions below,
// in the port's namespace.
func (p *Port) needs() (c changes, err error) {
	c.promiscuous, c.up = !p.has(unix.IFF_PROMISC), !p.has(unix.IFF_UP)
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return c, err
	}
	defer tool.Close()
	features, err := tool.FeaturesWithState(p.name)
	for _, name := range alteringOffloads {
		if state := features[name]; state.Available && state.Requested {
			c.offloads = append(c.offloads, name)
		}
	}
	return c, err
}

func (c changes) and(more changes) changes {
	offloads := slices.Concat(c.offloads, more.offloads)
	slices.Sort(offloads)
	return changes{offloads: slices.Compact(offloads), promiscuous: c.promiscuous || more.promiscuous, up: c.up || more.up}
}

func (p *Port) apply(c changes, log *zap.Logger) error {
	if len(c.offloads) > 0 {
		if err := p.setOffloads(c.offloads, false); err != nil {
			return fmt.Errorf("turn off receive offloads on %s: %w; turn off gro, lro and rxvlan with ethtool -K", p.name, err)
		}
		log.Info("turned off offloads", zap.Strings("offloads", c.offloads))
	}
	if c.promiscuous {
		if err := netlink.SetPromiscOn(p.link); err != nil {
			return fmt.Errorf("make %s promiscuous: %w; choose another port", p.name, err)
		}
		log.Info("turned on promiscuous mode")
	}
	if c.up {
		if err := netlink.LinkSetUp(p.link); err != nil {
			return fmt.Errorf("bring up %s: %w; see the kernel's log", p.name, err)
		}
		log.Info("brought the port up")
	}
	if offload := p.mustMerge(); offload != "" {
		log.Warn("the port "+merges+"; "+mergeCure, zap.String("offload", offload))
	}
	if p.ingressQdisc() == "ingress" {
		log.Warn("the port " + notMuted + "; see shaperd check")
	}
	addresses, _ := netlink.AddrList(p.link, netlink.FAMILY_ALL) // only for the warning
	for _, address := range addresses {
		if address.IP.IsGlobalUnicast() {
			log.Warn("this machine cannot be reached at the port's address while shaperd has the port", zap.Stringer("address", address.IP))
		}
	}
	return nil
}

func (p *Port) revert(c changes, log *zap.Logger) (err error) {
	step := func(changed bool, what string, putBack func() error) {
		if !changed {
			return
		}
		if failure := putBack(); failure != nil {
			err = errors.Join(err, fmt.Errorf("restore %s on %s: %w", what, p.name, failure))
		} else {
			log.Info("restored " + what)
		}
	}
	step(c.up, "the down state", func() error { return netlink.LinkSetDown(p.link) })
	step(c.promiscuous, "promiscuous mode", func() error { return netlink.SetPromiscOff(p.link) })
	step(len(c.offloads) > 0, "offloads", func() error { return p.setOffloads(c.offloads, true) })
	return err
}

func (p *Port) setOffloads(names []string, on bool) error {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return err
	}
	defer tool.Close()
	wanted := map[string]bool{}
	for _, name := range names {
		wanted[name] = on
	}
	return tool.Change(p.name, wanted)
}
