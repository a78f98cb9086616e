package datapath

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/xsk"
)

// Mode says how a port is attached.
type Mode struct {
	Port, Driver string
	Queues       int
	// Native is false where the driver has no XDP and the kernel stands in.
	Native   bool
	ZeroCopy bool
	// MTU is the port's, and MaxMTU the most that it could be in this mode.
	MTU, MaxMTU int
	// State is up, down (also for want of a carrier), gone, or failed if it cannot be bound.
	State string
	// FailOpen says whether the kernel forwards the port's frames when we do not.
	FailOpen bool
	// Missed counts the frames that the card has dropped since the port was attached, for
	// want of room, before XDP saw them. It is up to two seconds old.
	Missed uint64
}

// An attachment is a socket for each queue of an interface.
type attachment struct {
	sockets         []*xsk.Socket
	native, virtual bool
	maxMTU          int
}

// bind opens the sockets in the fastest mode that serves the port's MTU, and directs
// the program to them. Call it in the port's namespace.
func (p *Port) bind(umem *xsk.UMEM, program *program, native bool) (_ *attachment, err error) {
	a := &attachment{native: native, virtual: p.isVirtual(), maxMTU: umem.Room() + xsk.Headroom - beyondMTU}
	defer func() {
		if err != nil {
			err = errors.Join(err, a.close())
		}
	}()
	long := p.MTU() > a.maxMTU
	modes := []xsk.Mode{{MultiBuffer: true}, {}}
	if native && p.driver != "veth" { // a veth has no zero-copy, and asking would pin all the memory once more
		modes = append([]xsk.Mode{{ZeroCopy: true, MultiBuffer: long}}, modes...)
	}
	for queue := range p.queues {
		socket, err := p.open(umem, queue, modes[0])
		for err != nil && queue == 0 && len(modes) > 1 && !errors.Is(err, unix.EBUSY) {
			modes = modes[1:]
			socket, err = p.open(umem, queue, modes[0])
		}
		if err != nil {
			return nil, explainBind(fmt.Sprintf("open an AF_XDP socket on queue %d of %s", queue, p.name), err)
		}
		a.sockets = append(a.sockets, socket)
		if err := program.objects.Maps["sockets"].Put(uint32(queue), uint32(socket.FD())); err != nil {
			return nil, fmt.Errorf("direct queue %d of %s to its socket: %w; use at most 1024 queues, with ethtool -L", queue, p.name, err)
		}
	}
	if modes[0].MultiBuffer {
		a.maxMTU = maxMTU
	} else if long {
		return nil, fmt.Errorf("MTU %d of %s is above this kernel's limit of %d; lower the MTU, or use Linux 6.6 or later", p.MTU(), p.name, a.maxMTU)
	}
	return a, nil
}

func (p *Port) open(umem *xsk.UMEM, queue int, mode xsk.Mode) (socket *xsk.Socket, err error) {
	options := xsk.Options{Ifindex: p.index(), Queue: queue, RxSize: p.rxSize(), TxSize: 1, Mode: mode}
	if queue == 0 {
		options.TxSize = txSize
	}
	err = xsk.WhileBusy(func() (err error) { socket, err = umem.Open(options); return err })
	return socket, err
}

func explainBind(attempt string, err error) error {
	switch {
	case errors.Is(err, unix.ENOBUFS), errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("%s: %w; free some memory, raise ulimit -l, or lower the rate, delay or buffer", attempt, err)
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%s: another program has one there; stop that program", attempt)
	}
	return bpf.Explain(attempt, err, needsAFXDP)
}

func (a *attachment) close() (err error) {
	for _, socket := range a.sockets {
		err = errors.Join(err, socket.Close())
	}
	return err
}
