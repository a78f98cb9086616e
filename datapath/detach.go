package datapath

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/xsk"
)

// Detach puts back the ports that gateways which have ended left in a namespace, and
// returns their names. Given names, it takes only those ports and their partners, and
// changes nothing if a gateway runs on one. Otherwise it passes over such ports.
func Detach(ns *os.File, names []string, log *zap.Logger) (released []string, err error) {
	err = namespace.Do(ns, func() error {
		ports, err := leftPorts(ns, names)
		if err != nil {
			return err
		}
		var running error
		ports = slices.DeleteFunc(ports, func(p *Port) bool {
			busy := p.vacant()
			if running == nil {
				running = busy
			}
			return busy != nil
		})
		if running != nil && (names != nil || len(ports) == 0) {
			return running
		}
		for _, p := range ports {
			if err := p.release(p.record, log.With(zap.String("port", p.name))); err != nil {
				return err
			}
			released = append(released, p.name)
		}
		return nil
	})
	return released, err
}

// leftPorts returns the ports that have a record.
func leftPorts(ns *os.File, names []string) (ports []*Port, err error) {
	links, err := netlink.LinkList()
	if err != nil {
		return nil, fmt.Errorf("list the ports: %w; try again", err)
	}
	var named []int
	for _, name := range names {
		if link, _ := netlink.LinkByName(name); link != nil { // one that has vanished needs nothing
			named = append(named, link.Attrs().Index)
		}
	}
	if names != nil && named == nil {
		return nil, fmt.Errorf("port %q: %w; %s", names[0], ErrNoPort, portChoices())
	}
	for _, link := range links {
		p := &Port{namespace: ns, link: link, name: link.Attrs().Name}
		if p.record, err = readRecord(link); err != nil {
			return nil, fmt.Errorf("port %q: %w", p.name, err)
		}
		if p.record != nil && (names == nil || slices.Contains(named, p.index()) || slices.Contains(named, p.record.peer)) {
			ports = append(ports, p)
		}
	}
	return ports, nil
}

// A Wire is a port that a gateway which has ended left to the kernel.
type Wire struct {
	// Peer is where the port's frames go, unshaped. If it is empty they are dropped.
	Port, Peer string
	// Up is false for want of a carrier too.
	Up bool
}

// Wires returns those of a namespace. Without CAP_NET_RAW it finds none.
func Wires(ns *os.File) (wires []Wire, err error) {
	err = namespace.Do(ns, func() error {
		ports, err := leftPorts(ns, nil)
		for _, p := range ports {
			if p.vacant() != nil {
				continue
			}
			wire := Wire{Port: p.name, Up: p.has(unix.IFF_LOWER_UP)}
			if i := slices.IndexFunc(ports, p.forwardsTo); i >= 0 {
				wire.Peer = ports[i].name
			}
			wires = append(wires, wire)
		}
		return err
	})
	return wires, err
}

// ErrBusy is returned for a port that is in use.
var ErrBusy = errors.New("another gateway is running on it")

// vacant returns an error if the gateway that wrote the port's record still runs. Its
// socket on the first queue lasts exactly as long as it does.
func (p *Port) vacant() error {
	err := xsk.WhileBusy(func() error { return xsk.Probe(p.index(), 0) })
	if errors.Is(err, unix.EBUSY) {
		return fmt.Errorf("port %q: %w; stop that one first", p.name, ErrBusy)
	}
	if err != nil {
		return explainBind("open an AF_XDP socket on "+p.name, err)
	}
	return nil
}

// checkVacant returns an error unless what is left on the two ports can be taken over.
func checkVacant(pair ...*Port) error {
	for i, p := range pair {
		if p.record == nil {
			continue
		}
		err := namespace.Do(p.namespace, func() error {
			if err := p.vacant(); err != nil {
				return err
			}
			if peer := p.record.peer; peer != 0 && peer != pair[1-i].index() {
				if third, _ := netlink.LinkByIndex(peer); third != nil {
					return fmt.Errorf("port %q: an earlier gateway left it joined to %q; run shaperd detach first", p.name, third.Attrs().Name)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// release undoes what a record lists, and removes the record last. Call it in the
// port's namespace.
func (p *Port) release(r *record, log *zap.Logger) error {
	if id := p.programID(); id != 0 && r.owns(id) {
		if err := p.removeProgram(); err != nil {
			return err
		}
	}
	if err := p.revert(r.changes, log); err != nil || !p.hasWire() {
		return err
	}
	return removeWire(p, r)
}
