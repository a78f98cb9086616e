package datapath

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/undo"
)

// alteringOffloads merge frames, or strip or filter their tags, before XDP sees them.
var alteringOffloads = []string{
	"rx-gro", "rx-gro-hw", "rx-lro",
	"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse", "rx-vlan-filter", "rx-vlan-stag-filter",
}

// prepare makes the port deliver every frame as it was on the wire, and pushes
// the steps that put the port back. Call it in the port's namespace.
func (p *Port) prepare(restore *undo.Stack, log *zap.Logger) error {
	log = log.With(zap.String("port", p.name))
	putBack := func(what string, step func() error) {
		restore.Push(func() error {
			err := namespace.Do(p.namespace, step)
			if err != nil && !errors.Is(err, unix.ENODEV) { // a port that is gone needs nothing
				return fmt.Errorf("restore %s on %s: %w", what, p.name, err)
			}
			log.Info("restored " + what)
			return nil
		})
	}

	turnedOff, err := setOffloads(p.name, alteringOffloads, false)
	if err != nil {
		return fmt.Errorf("turn off receive offloads on %s: %w; turn off gro, lro and rxvlan with ethtool -K", p.name, err)
	}
	if len(turnedOff) > 0 {
		log.Info("turned off offloads", zap.Strings("offloads", turnedOff))
		putBack("offloads", func() error { _, err := setOffloads(p.name, turnedOff, true); return err })
	}

	socket, err := holdPromiscuous(p.index())
	if err != nil {
		return fmt.Errorf("make %s promiscuous: %w; this needs a kernel with CONFIG_PACKET", p.name, err)
	}
	log.Info("turned on promiscuous mode")
	putBack("promiscuous mode", func() error { return unix.Close(socket) })

	if !p.isUp() {
		if _, err := namespace.Up(p.name); err != nil {
			return err
		}
		log.Info("brought the port up")
		putBack("the down state", func() error { return netlink.LinkSetDown(p.link) })
	}

	addresses, _ := netlink.AddrList(p.link, netlink.FAMILY_ALL) // only for the warning
	for _, address := range addresses {
		if address.IP.IsGlobalUnicast() {
			log.Warn("this machine cannot be reached at the port's address while shaperd runs", zap.Stringer("address", address.IP))
		}
	}
	return nil
}

// setOffloads sets those of the named features that can change and differ, and
// returns their names.
func setOffloads(port string, names []string, on bool) ([]string, error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return nil, err
	}
	defer tool.Close()
	features, err := tool.FeaturesWithState(port)
	if err != nil {
		return nil, err
	}
	changes := map[string]bool{}
	for _, name := range names {
		if state := features[name]; state.Available && state.Requested != on {
			changes[name] = on
		}
	}
	if len(changes) == 0 {
		return nil, nil
	}
	return slices.Sorted(maps.Keys(changes)), tool.Change(port, changes)
}

// holdPromiscuous keeps an interface promiscuous for as long as the returned
// socket is open, so that the kernel undoes it even after a crash. The socket
// has no protocol, and receives nothing.
func holdPromiscuous(index int) (int, error) {
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	request := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_PROMISC}
	if err := unix.SetsockoptPacketMreq(socket, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request); err != nil {
		return 0, errors.Join(err, unix.Close(socket))
	}
	return socket, nil
}
