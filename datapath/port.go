package datapath

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/shell"
	"github.com/shaperd/shaperd/shaper"
)

// ErrNoPort is returned for a name that no Ethernet interface has.
var ErrNoPort = errors.New("no Ethernet interface has this name")

// A Port is an Ethernet interface that is fit to be attached.
type Port struct {
	name      string
	namespace *os.File
	link      netlink.Link
	card
	// record is what an earlier gateway left on the port, if anything.
	record *record
}

// FindPort examines an interface and changes nothing. The namespace is an open
// network namespace that outlives the port, or nil for the process's own.
func FindPort(name string, ns *os.File) (*Port, error) {
	p := &Port{name: name, namespace: ns}
	err := namespace.Do(ns, func() error {
		link, _ := netlink.LinkByName(name)
		if link == nil || link.Attrs().EncapType != "ether" {
			return fmt.Errorf("%w; %s", ErrNoPort, portChoices())
		}
		return cmp.Or(p.examine(link, nil), p.unclaimed(0), p.fit())
	})
	if err != nil {
		return nil, fmt.Errorf("port %q: %w", name, err)
	}
	return p, nil
}

// unclaimed returns an error if the port has a stranger's XDP program. It may have the
// one with the given ID.
func (p *Port) unclaimed(own uint32) error {
	if id := p.programID(); id != 0 && id != own && (p.record == nil || !p.record.owns(id)) {
		return fmt.Errorf("already has an XDP program; stop the program that attached it, or remove it with: ip link set dev %s xdp off", p.word())
	}
	return nil
}

func (p *Port) fit() error {
	if p.MTU() > maxMTU {
		return fmt.Errorf("MTU %d is above the limit of %d; lower the MTU", p.MTU(), maxMTU)
	}
	return nil
}

// examine reads what the interface is like now. Earlier, if not nil, saves looking again for
// what seldom changes. Call it in the port's namespace.
func (p *Port) examine(link netlink.Link, earlier *card) (err error) {
	p.link, p.name = link, link.Attrs().Name // not an alternative name
	if p.record, err = readRecord(link); err != nil {
		return err
	}
	p.card, err = readCard(link, earlier)
	return err
}

// again returns the port as it is now. Call it in the port's namespace.
func (p *Port) again() (*Port, error) {
	link, err := netlink.LinkByIndex(p.index())
	if err != nil {
		return nil, fmt.Errorf("port %q: %w; see the kernel's log", p.name, err)
	}
	now := &Port{namespace: p.namespace}
	return now, now.examine(link, &p.card)
}

func portChoices() string {
	const most = 12
	links, _ := netlink.LinkList() // without a list, the general advice serves
	var names []string
	for _, link := range links {
		if link.Attrs().EncapType == "ether" {
			names = append(names, strconv.Quote(link.Attrs().Name))
		}
	}
	if len(names) == 0 || len(names) > most {
		return "choose an Ethernet interface from: ip link"
	}
	return "choose " + choice.Or(names)
}

// Name returns the interface's name.
func (p *Port) Name() string { return p.name }

// MTU returns the interface's MTU.
func (p *Port) MTU() int { return p.link.Attrs().MTU }

// Speed returns the speed that the driver reports, or 0 if it reports none.
func (p *Port) Speed() shaper.Rate { return p.speed }

// TopSpeed returns the speed of the card's fastest mode, or 0 if it names none. It needs no carrier.
func (p *Port) TopSpeed() shaper.Rate { return p.topSpeed }

// Address returns its Ethernet address.
func (p *Port) Address() net.HardwareAddr { return p.link.Attrs().HardwareAddr }

func (p *Port) index() int { return p.link.Attrs().Index }

func (p *Port) has(flag uint32) bool { return p.link.Attrs().RawFlags&flag != 0 }

// programID returns that of the port's XDP program, or 0 if it has none.
func (p *Port) programID() uint32 {
	if xdp := p.link.Attrs().Xdp; xdp != nil && xdp.Attached {
		return cmp.Or(xdp.ProgId, math.MaxUint32) // one in each mode has no single ID
	}
	return 0
}

// wasResetSince knows only of the resets that leave a trace.
func (p *Port) wasResetSince(was *Port) bool {
	return p.has(unix.IFF_UP) && !was.has(unix.IFF_UP) || p.MTU() != was.MTU() || p.rxRing != was.rxRing || p.txRing != was.txRing
}

// isCard reports whether the port has a driver of its own, and is not made by the kernel as a veth is.
func (p *Port) isCard() bool { return p.link.Type() == "device" }

// isVirtual reports whether frames can reach the port without crossing a wire,
// and so without their checksums finished.
func (p *Port) isVirtual() bool { return !p.isCard() || p.quirks.virtual }

// word returns the port's name as a shell must be given it.
func (p *Port) word() string { return shell.Word(p.name) }
