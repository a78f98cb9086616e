package datapath

import (
	_ "embed"
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/datapath/internal/xsk"
	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/undo"
)

//go:embed redirect.o
var redirectObject []byte

const needsAFXDP = "Linux 5.10 or later with CONFIG_BPF_SYSCALL and CONFIG_XDP_SOCKETS"

// Mode says how a port is attached.
type Mode struct {
	Port, Driver string
	Queues       int
	// Native is false where the driver has no XDP and the kernel stands in.
	Native   bool
	ZeroCopy bool
}

// An attachment is a port whose frames all come to us.
type attachment struct {
	mode Mode
	// sockets has one socket for each queue. Only the first sends, which keeps
	// frames in order.
	sockets []*xsk.Socket
}

// checkKernel finds a kernel that cannot serve before any port is touched.
func checkKernel() error {
	socket, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return bpf.Explain("open an AF_XDP socket", err, needsAFXDP)
	}
	_ = unix.Close(socket) // it was never used
	objects, err := loadRedirect(1)
	if err == nil {
		objects.Close()
	}
	return err
}

func loadRedirect(queues int) (*ebpf.Collection, error) {
	objects, err := bpf.Load(redirectObject, func(spec *ebpf.CollectionSpec) error {
		spec.Maps["sockets"].MaxEntries = uint32(queues)
		return nil
	})
	if err != nil {
		return nil, bpf.Explain("load the XDP program", err, needsAFXDP)
	}
	return objects, nil
}

// attach takes over the port in the fastest mode that it has, and pushes the
// steps that release it. Call it in the port's namespace.
func (p *Port) attach(umem *xsk.UMEM, release *undo.Stack) (*attachment, error) {
	objects, err := loadRedirect(p.queues)
	if err != nil {
		return nil, err
	}
	release.Push(func() error { objects.Close(); return nil })

	a := &attachment{mode: Mode{Port: p.name, Driver: p.driver, Queues: p.queues}}
	program, err := p.attachProgram(objects.Programs["shaperd"], &a.mode)
	if err != nil {
		return nil, err
	}
	release.Push(program.Close)

	// A veth has no zero-copy, and asking would pin all the memory once more.
	a.mode.ZeroCopy = a.mode.Native && p.driver != "veth"
	for queue := range p.queues {
		socket, err := p.bind(umem, queue, a.mode.ZeroCopy)
		if err != nil && queue == 0 && a.mode.ZeroCopy {
			a.mode.ZeroCopy = false
			socket, err = p.bind(umem, queue, false)
		}
		if err != nil {
			return nil, err
		}
		release.Push(socket.Close)
		a.sockets = append(a.sockets, socket)
		socket.Refill()
		if err := objects.Maps["sockets"].Put(uint32(queue), uint32(socket.FD())); err != nil {
			return nil, bpf.Explain("direct "+p.name+" to its socket", err, needsAFXDP)
		}
	}
	return a, nil
}

func (p *Port) attachProgram(program *ebpf.Program, mode *Mode) (link.Link, error) {
	options := link.XDPOptions{Program: program, Interface: p.index(), Flags: link.XDPDriverMode}
	attached, err := link.AttachXDP(options)
	mode.Native = err == nil
	if err != nil && p.driver == "veth" && errors.Is(err, unix.ERANGE) {
		// Generic XDP would attach, and then drop the peer's unsegmented TCP.
		return nil, fmt.Errorf("attach XDP to %s: its peer's MTU is above this driver's limit; lower the MTU of both ends", p.name)
	}
	if err != nil {
		options.Flags = link.XDPGenericMode
		attached, err = link.AttachXDP(options)
	}
	if errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) {
		return nil, fmt.Errorf("attach XDP to %s: it already has a program; stop the program that attached it", p.name)
	}
	if err != nil {
		return nil, bpf.Explain("attach XDP to "+p.name, err, needsAFXDP)
	}
	return attached, nil
}

func (p *Port) bind(umem *xsk.UMEM, queue int, zeroCopy bool) (*xsk.Socket, error) {
	options := xsk.Options{Ifindex: p.index(), Queue: queue, RxSize: p.rxSize(), TxSize: 1, ZeroCopy: zeroCopy}
	if queue == 0 {
		options.TxSize = txSize
	}
	attempt := fmt.Sprintf("open an AF_XDP socket on queue %d of %s", queue, p.name)
	// The kernel frees a queue a moment after its last socket closes.
	for deadline := time.Now().Add(2 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		socket, err := umem.Open(options)
		switch {
		case err == nil:
			return socket, nil
		case errors.Is(err, unix.ENOBUFS), errors.Is(err, unix.ENOMEM):
			return nil, fmt.Errorf("%s: %w; free some memory, raise ulimit -l, or lower the rate, delay or buffer", attempt, err)
		case !errors.Is(err, unix.EBUSY):
			return nil, bpf.Explain(attempt, err, needsAFXDP)
		case time.Now().After(deadline):
			return nil, fmt.Errorf("%s: another program has one there; stop that program", attempt)
		}
	}
}
