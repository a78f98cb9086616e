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
	asked   XDP
	side    *side
	program *program
	umem    *xsk.UMEM
	rings   rings
	// withFrames runs a function on the thread that owns the UMEM's chunks.
	withFrames func(func()) error
	log        *zap.Logger

	record record
	// wireless is set on a kernel that can keep no record. There tethered holds the program.
	wireless bool
	tethered link.Link
	// taken is set while the port is there with our record.
	taken bool
	// attachment is nil while the port is gone or cannot be bound. retired sockets still have chunks.
	attachment     *attachment
	retired        []*xsk.Socket
	refusal        refusal
	escapes        escapes
	missed, failed uint64
	// strays is how many frames had found no socket when the queues were last counted.
	strays uint64
	// keep leaves the port to the kernel at the end.
	keep bool
}

// attach prepares the port and binds its queues. Frames go on as before until the
// lease is renewed.
func (c *claim) attach() error {
	return namespace.Do(c.port.namespace, func() (err error) {
		if !c.taken {
			if err := c.take(); err != nil {
				return err
			}
			c.taken = true
		}
		if c.attachment, err = c.bindFastest(); err != nil {
			return err
		}
		c.program.shared.rationed.Store(uint64(min(len(c.attachment.reserves), 1)))
		c.escapes.attached(c.program.shared)
		return c.look() // binding may have cost the carrier
	})
}

// look brings the port up to date. Call it in the port's namespace.
func (c *claim) look() error {
	p, err := c.port.again()
	if err == nil {
		c.see(p)
	}
	return err
}

// see takes a later state of the same port. A card that is reset counts from 0 again.
func (c *claim) see(p *Port) {
	c.missed += p.missed - min(c.port.missed, p.missed)
	c.failed += p.failed - min(c.port.failed, p.failed)
	if a := c.attachment; a != nil && a.native && p.quirks.forgetsProgram && p.wasResetSince(c.port) {
		c.escapes.forgotten = true // no need to wait for a frame to show it
	}
	c.port = p
}

func (c *claim) take() error {
	p := c.port
	needed, err := p.needs()
	if err != nil {
		return err
	}
	var next record
	switch {
	case p.hasWire():
		next = *p.record
		if !c.record.owns(c.program.id) {
			c.log.Info("took the port over from a gateway that has ended")
		}
	case p.programID() == c.program.id: // it has been in another namespace, which removes filters
		next.changes = c.record.changes
	}
	next.changes, next.programs = next.and(needed), [2]uint32{c.program.id, p.programID()}
	if p.hasWire() {
		err = replaceWire(p, &next, c.program)
	} else {
		err = addWire(p, &next, c.program)
	}
	c.wireless = errors.Is(err, errNoWire)
	if c.wireless {
		c.log.Warn("nothing will cross the port if shaperd fails: " + errNoWire.Error())
	} else if err != nil {
		return err
	}
	c.record = next
	return p.apply(needed, c.log)
}

func (c *claim) untether() {
	if c.tethered != nil {
		_ = c.tethered.Close() // its port may have gone
		c.tethered = nil
	}
}

// wire has the kernel send the frames that we do not take to the interface with the
// given index, or drop them for 0.
func (c *claim) wire(peer int) error {
	if c.wireless || peer == c.record.peer {
		return nil
	}
	next := c.record
	next.peer = peer
	err := namespace.Do(c.port.namespace, func() error { return replaceWire(c.port, &next, c.program) })
	if err == nil {
		c.record = next
	}
	return err
}

// unbind closes the sockets, which the loop must have let go of.
func (c *claim) unbind() error {
	c.program.shared.until.Store(0)
	a := c.attachment
	if a == nil {
		return nil
	}
	c.attachment = nil
	return c.retire(a.sockets...)
}

func (c *claim) close() error {
	err := c.unbind()
	c.untether()
	if c.record.owns(c.program.id) && (!c.keep || c.wireless) {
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
	if err := p.examine(link, &c.port.card); err != nil {
		return err
	}
	return p.release(&c.record, c.log)
}
