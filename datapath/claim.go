package datapath

import (
	"errors"

	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/xsk"
)

// A claim is our hold on one of the two ports. What it does to the port outlives the
// process, and is written in the port's record first.
type claim struct {
	// name is looked for when the interface has gone. The port is as last seen.
	name    string
	port    *Port
	side    *side
	program *program
	log     *zap.Logger

	record record
	// tethered holds the program on a kernel that can keep no record.
	tethered link.Link
	// taken is set while the port is there with our program.
	taken bool
	// attachment is nil while the port is gone or cannot be bound. retired sockets still have chunks.
	attachment *attachment
	retired    []*xsk.Socket
	missed     uint64
	// keep leaves the port to the kernel at the end.
	keep bool
}

func newClaim(p *Port, s *side, log *zap.Logger) (*claim, error) {
	program, err := loadProgram()
	return &claim{name: p.name, port: p, side: s, program: program, log: log.With(zap.String("port", p.name)), keep: p.hasWire()}, err
}

// attach prepares the port and binds its queues. Frames go on as before until the
// lease is renewed.
func (c *claim) attach(umem *xsk.UMEM) error {
	return namespace.Do(c.port.namespace, func() error {
		native, err := c.take()
		if c.taken = err == nil; c.taken {
			c.attachment, err = c.port.bind(umem, c.program, native)
		}
		return err
	})
}

func (c *claim) take() (native bool, err error) {
	p := c.port
	needed, err := p.needs()
	if err != nil {
		return false, err
	}
	var next record
	switch ours := p.programID() == c.program.id; {
	case p.hasWire():
		if next = *p.record; !ours {
			c.log.Info("took the port over from a gateway that has ended")
		}
	case ours: // it has been in another namespace, which removes filters
		next.changes = c.record.changes
	}
	next.changes, next.programs = next.and(needed), [2]uint32{c.program.id, p.programID()}
	if p.hasWire() {
		err = replaceWire(p, &next)
	} else {
		err = addWire(p, &next)
	}
	wireless := errors.Is(err, errNoWire)
	if err != nil && !wireless {
		return false, err
	}
	c.record = next
	if err := p.apply(needed, c.log); err != nil {
		return false, err
	}
	if !wireless {
		return c.program.install(p)
	}
	c.log.Warn("nothing will cross the port if shaperd fails: " + errNoWire.Error())
	if c.tethered != nil {
		_ = c.tethered.Close() // of an earlier attachment
	}
	c.tethered, native, err = c.program.tether(p)
	return native, err
}

// wire has the kernel send the frames that we do not take to the interface with the
// given index, or drop them for 0.
func (c *claim) wire(peer int) error {
	if c.tethered != nil || peer == c.record.peer {
		return nil
	}
	next := c.record
	next.peer = peer
	err := namespace.Do(c.port.namespace, func() error { return replaceWire(c.port, &next) })
	if err == nil {
		c.record = next
	}
	return err
}

// unbind closes the sockets, which the loop must have let go of.
func (c *claim) unbind() error {
	c.program.lease.until.Store(0)
	if c.attachment == nil {
		return nil
	}
	a := c.attachment
	c.attachment, c.retired = nil, append(c.retired, a.sockets...)
	return a.close()
}

func (c *claim) close() error {
	err := c.unbind()
	if c.tethered != nil {
		err = errors.Join(err, c.tethered.Close())
	}
	if c.record.owns(c.program.id) && (!c.keep || c.tethered != nil) {
		err = errors.Join(err, namespace.Do(c.port.namespace, c.giveBack))
	}
	return errors.Join(err, c.program.close())
}

func (c *claim) giveBack() error {
	link, _ := netlink.LinkByIndex(c.port.index())
	if link == nil {
		return nil // a port that is gone needs nothing
	}
	p := &Port{namespace: c.port.namespace}
	if err := p.examine(link); err != nil {
		return err
	}
	return p.release(&c.record, c.log)
}
