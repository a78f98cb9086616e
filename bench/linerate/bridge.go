package linerate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A shaping puts a qdisc at the root of a port.
type shaping func(root netlink.QdiscAttrs, l link) error

// bridged returns the start of a Linux bridge, which shapes on its wan port if shape is not nil.
func bridged(shape shaping) func(context.Context, *bed, link, ...string) error {
	return func(_ context.Context, b *bed, l link, _ ...string) error {
		lan, err1 := b.lan.Link()
		wan, err2 := b.wan.Link()
		if err := errors.Join(err1, err2); err != nil {
			return err
		}
		later := func(step func() error) { b.release.Push(func() error { return b.lan.Do(step) }) }
		return b.lan.Do(func() error {
			bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
			bridge.Name, bridge.Flags = "shaperbench", 1 // up
			if err := netlink.LinkAdd(bridge); err != nil {
				return fmt.Errorf("add the bridge %s: %w; remove any that has this name", bridge.Name, err)
			}
			later(func() error { return netlink.LinkDel(bridge) })
			if err := errors.Join(netlink.LinkSetMaster(lan, bridge), netlink.LinkSetMaster(wan, bridge)); err != nil || shape == nil {
				return err
			}
			root := netlink.QdiscAttrs{LinkIndex: wan.Attrs().Index, Parent: netlink.HANDLE_ROOT, Handle: netlink.MakeHandle(0x2544, 0)}
			err := shape(root, l)
			later(func() error { _ = netlink.QdiscDel(&netlink.GenericQdisc{QdiscAttrs: root}); return nil }) // it may not have been added
			return err
		})
	}
}

func addQdisc(q netlink.Qdisc) error {
	err := netlink.QdiscAdd(q)
	if errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("%s is %w: the kernel does not have it", q.Type(), errAbsent)
	}
	if err != nil {
		return fmt.Errorf("add %s: %w; remove the port's own root qdisc", q.Type(), err)
	}
	return nil
}

const fullFrame = 1514

// burst is what a token bucket needs to keep its rate through a late timer, in bytes.
func (l link) burst() uint32 { return uint32(max(l.rate.In(time.Millisecond), 2*fullFrame)) }

func tbf(root netlink.QdiscAttrs, l link) error {
	bytes := uint64(l.rate / 8)
	return addQdisc(&netlink.Tbf{QdiscAttrs: root, Rate: bytes, Limit: uint32(min(l.buffer*fullFrame, math.MaxInt32)), Buffer: netlink.Xmittime(bytes, l.burst())})
}

func htb(root netlink.QdiscAttrs, l link) error {
	qdisc, class := netlink.NewHtb(root), netlink.ClassAttrs{LinkIndex: root.LinkIndex, Parent: root.Handle, Handle: root.Handle + 1}
	qdisc.Defcls = 1
	if err := addQdisc(qdisc); err != nil {
		return err
	}
	return netlink.ClassAdd(netlink.NewHtbClass(class, netlink.HtbClassAttrs{Rate: uint64(l.rate), Buffer: l.burst(), Cbuffer: l.burst(), Quantum: 200e3}))
}

// netem's limit covers the packets in its delay too.
func netem(root netlink.QdiscAttrs, l link) error {
	inFlight := uint32(l.rate.In(l.delay) / 60)
	return addQdisc(netlink.NewNetem(root, netlink.NetemQdiscAttrs{Latency: uint32(l.delay.Microseconds()), Limit: uint32(l.buffer) + inFlight, Rate64: uint64(l.rate / 8)}))
}
