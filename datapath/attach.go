package datapath

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/xsk"
)

// The methods here attach a claim's port in the fastest mode that is allowed and can be had.
// Call them in the port's namespace.

// An attachment is a socket for each queue of an interface.
type attachment struct {
	// port is as it was when they were bound.
	port    *Port
	sockets []*xsk.Socket
	// reserves has one for each socket in zero-copy, and otherwise none.
	reserves []reserve
	native   bool
	// why is the reason for a slower mode, or nil.
	why    error
	maxMTU int
}

// A refusal is a failure to bind in zero-copy that has restarted some of the card's queues.
// Trying again at once would keep the wire flapping.
type refusal struct {
	err   error
	until time.Time
}

func (c *claim) bindFastest() (*attachment, error) {
	why, err := c.placeFastest()
	if err != nil {
		return nil, err
	}
	native := why == nil && c.asked != Generic
	if native && c.asked.allows(ZeroCopy) {
		a, err := c.bindZeroCopy()
		switch {
		case err == nil:
			return a, nil
		case errors.Is(err, unix.EBUSY), c.asked == ZeroCopy && isShortage(err):
			return nil, c.port.orFewerQueues(explainBind("open an AF_XDP socket on "+c.port.name, err))
		case c.asked == ZeroCopy:
			return nil, c.port.errMode(ZeroCopy, err)
		}
		why = err
	}
	a, err := c.bindCopy()
	if err == nil {
		a.native, a.why = native, why
	}
	return a, err
}

// placeFastest attaches the program, and returns the reason if the driver would not have it.
func (c *claim) placeFastest() (why, err error) {
	p := c.port
	if c.asked != Generic {
		switch why = c.place(unix.XDP_FLAGS_DRV_MODE); {
		case why == nil:
			return nil, nil
		case errors.Is(why, unix.ERANGE) && p.driver == "veth":
			// Generic XDP would attach, and then drop the peer's unsegmented TCP.
			return nil, fmt.Errorf("attach XDP to %s: an MTU is above the limit of the driver veth (%w); lower the MTU at both ends", p.name, why)
		case errors.Is(p.noNative, errNoNative):
			why = errNoNative
		default:
			why = fmt.Errorf("the driver refuses XDP: %w", why)
		}
		if c.asked != Auto {
			return nil, p.errMode(c.asked, why)
		}
	}
	err = c.place(unix.XDP_FLAGS_SKB_MODE)
	if errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) {
		return nil, fmt.Errorf("attach XDP to %s: it already has a program; stop the program that attached it", p.name)
	}
	if err != nil {
		return nil, bpf.Explain("attach XDP to "+p.name, err, needsAFXDP)
	}
	return why, nil
}

// place attaches the program in one mode. That can change the card's queues, so it looks again.
func (c *claim) place(mode int) (err error) {
	if c.wireless {
		c.untether()
		c.tethered, err = c.program.tether(c.port, mode)
	} else {
		err = c.program.install(c.port, mode)
	}
	return cmp.Or(err, c.look())
}

func (c *claim) bindZeroCopy() (*attachment, error) {
	p := c.port
	if p.noZeroCopy != nil {
		return nil, p.noZeroCopy
	}
	if c.umem.Room() < largeChunk-xsk.Headroom {
		return nil, errors.New("the memory was laid out for a card without zero-copy, until shaperd restarts")
	}
	if time.Now().Before(c.refusal.until) {
		return nil, c.refusal.err
	}
	room := c.umem.Room()
	if p.quirks.wholeKiB {
		room &^= 1023
	}
	mode := xsk.Mode{ZeroCopy: true, MultiBuffer: p.MTU() > mtuIn(room)}
	a, err := c.bind(mode, room)
	switch {
	case err == nil:
		a.native = true
		a.reserves = c.reserves(mode, room)
		return a, nil
	case len(a.sockets) > 0:
		c.refusal = refusal{fmt.Errorf("zero-copy fails on queue %d: %w", len(a.sockets), err), time.Now().Add(time.Minute)}
		return nil, c.refusal.err
	case errors.Is(err, unix.EOPNOTSUPP) && mode.MultiBuffer:
		return nil, fmt.Errorf("the driver's zero-copy takes an MTU of at most %d", mtuIn(room))
	case errors.Is(err, unix.EOPNOTSUPP):
		return nil, errNoZeroCopy
	}
	return nil, fmt.Errorf("the driver refuses zero-copy, and the kernel's log may say why: %w", err)
}

// reserves leaves each queue enough to keep the card's ring full, and for the frames that
// XDP has taken and the socket does not yet show.
func (c *claim) reserves(mode xsk.Mode, room int) (reserves []reserve) {
	const unshown = 128
	r := reserve{chunks: min(c.port.rxRing+unshown, c.rxSize()*3/4), perFrame: 1}
	if mode.MultiBuffer {
		r.perFrame += c.port.MTU() / (room - 1024) // a driver keeps some of each chunk to itself
	}
	for queue := range c.port.queues {
		r.ration = &c.program.shared.rations[queue]
		reserves = append(reserves, r)
	}
	return reserves
}

func (c *claim) bindCopy() (*attachment, error) {
	p, room := c.port, c.umem.Room()
	a, err := c.bind(xsk.Mode{MultiBuffer: true}, room)
	if errors.Is(err, unix.EINVAL) && len(a.sockets) == 0 {
		if p.MTU() > mtuIn(room) {
			return nil, fmt.Errorf("MTU %d of %s is above this kernel's limit of %d; lower the MTU, or use Linux 6.6 or later", p.MTU(), p.name, mtuIn(room))
		}
		a, err = c.bind(xsk.Mode{}, room)
	}
	if err == nil {
		return a, nil
	}
	err = explainBind(fmt.Sprintf("open an AF_XDP socket on queue %d of %s", len(a.sockets), p.name), err)
	return nil, p.orFewerQueues(err)
}

// mtuIn returns the largest MTU whose frames fit in a buffer.
func mtuIn(room int) int { return room + xsk.Headroom - beyondMTU }

// bind opens a socket for every queue, and directs the program to them. After an error
// the attachment lists those that were bound, and they are closed.
func (c *claim) bind(mode xsk.Mode, room int) (*attachment, error) {
	a := &attachment{port: c.port, maxMTU: mtuIn(room)}
	if mode.MultiBuffer {
		a.maxMTU = maxMTU
	}
	for queue := range c.port.queues {
		socket, err := c.open(queue, mode)
		if err == nil {
			a.sockets = append(a.sockets, socket)
			err = c.program.objects.Maps["sockets"].Put(uint32(queue), uint32(socket.FD()))
		}
		if err != nil {
			return a, errors.Join(err, c.retire(a.sockets...))
		}
	}
	return a, nil
}

// open fills the socket before it binds, for a zero-copy card restarts its queue with what is there.
func (c *claim) open(queue int, mode xsk.Mode) (*xsk.Socket, error) {
	p := c.port
	options := xsk.Options{Ifindex: p.index(), Queue: queue, RxSize: c.rxSize(), TxSize: 1, Mode: mode}
	if queue == 0 {
		options.TxSize = c.rings.tx
		if p.quirks.losesWhenFull {
			options.InFlight = p.txRing * 3 / 4 // the kernel's wire shares the ring
		}
	}
	socket, err := c.umem.New(options)
	if err != nil {
		return nil, err
	}
	if err = c.withFrames(socket.Refill); err == nil {
		err = xsk.WhileBusy(socket.Bind)
	}
	if err != nil {
		err = errors.Join(err, socket.Close())
		return nil, errors.Join(err, c.withFrames(func() { c.umem.Reclaim([]*xsk.Socket{socket}) }))
	}
	// The driver has let go of whatever had the queue before.
	err = c.withFrames(func() {
		c.reclaim(func(old *xsk.Socket) bool { return old.Queue() == queue || queue == p.queues-1 })
		socket.Refill()
	})
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return socket, nil
}

func (c *claim) rxSize() int { return c.rings.rxSize(c.port, c.asked) }

// retire closes sockets whose chunks a driver may use for a moment longer.
func (c *claim) retire(sockets ...*xsk.Socket) (err error) {
	for _, socket := range sockets {
		err = errors.Join(err, socket.Close())
	}
	c.retired = append(c.retired, sockets...)
	return err
}

func (c *claim) reclaim(free func(*xsk.Socket) bool) {
	c.umem.Reclaim(slices.DeleteFunc(slices.Clone(c.retired), func(s *xsk.Socket) bool { return !free(s) }))
	c.retired = slices.DeleteFunc(c.retired, free)
}

// isShortage reports whether an error is the machine's, and may pass.
func isShortage(err error) bool {
	return errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ENOMEM) || errors.Is(err, unix.EMFILE)
}

func explainBind(attempt string, err error) error {
	switch {
	case errors.Is(err, unix.ENOBUFS), errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("%s: %w; free some memory, raise ulimit -l, or lower the rate, delay or buffer", attempt, err)
	case errors.Is(err, unix.EMFILE):
		return fmt.Errorf("%s: %w; raise ulimit -n", attempt, err)
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%s: another program has one there; stop that program", attempt)
	}
	return bpf.Explain(attempt, err, needsAFXDP)
}
