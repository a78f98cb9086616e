package proxy

import (
	_ "embed"
	"errors"
	"os"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/undo"
)

//go:embed primer.o
var primerObject []byte

// A primer writes into a leg what its hosts' connection has come to; see primer.c.
type primer struct {
	name     string
	primings *ebpf.Map
}

type priming struct {
	// Cwnd is 0 to leave it as it is.
	Cwnd uint32
	ECN  bool
	_    [3]byte
}

// loadPrimer needs Linux 6.4, as the controllers do.
func loadPrimer(release *undo.Stack) (*primer, error) {
	name := bpf.NewControllerName()
	loaded, err := bpf.Load(primerObject, func(spec *ebpf.CollectionSpec) error { return bpf.NameController(spec.Maps["primer"], name) })
	if err != nil {
		return nil, err
	}
	release.Push(func() error { loaded.Close(); return nil })
	registration, err := link.AttachStructOps(link.StructOpsOptions{Map: loaded.Maps["primer"]})
	if err != nil {
		return nil, err
	}
	release.Push(registration.Close)
	return &primer{name: name, primings: loaded.Maps["primings"]}, nil
}

// prime leaves the socket under Reno.
func (p *primer) prime(fd int, with priming) error {
	if err := p.primings.Put(int32(fd), with); err != nil {
		return err
	}
	return os.NewSyscallError("setsockopt", errors.Join(
		unix.SetsockoptString(fd, unix.SOL_TCP, unix.TCP_CONGESTION, p.name),
		unix.SetsockoptString(fd, unix.SOL_TCP, unix.TCP_CONGESTION, "reno"),
	))
}
