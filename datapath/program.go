package datapath

import (
	_ "embed"
	"errors"
	"fmt"
	"os"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
)

//go:embed redirect.o
var redirectObject []byte

const needsAFXDP = "Linux 5.10 or later with CONFIG_BPF_SYSCALL and CONFIG_XDP_SOCKETS"

// A driver names its limits in the text that comes with an error.
func init() { nl.EnableErrorMessageReporting = true }

// A program is the XDP program of one interface. Its lease starts out lapsed.
type program struct {
	objects *ebpf.Collection
	id      uint32
	lease   *lease
	mapping []byte
}

// checkKernel finds a kernel that cannot serve before any port is touched.
func checkKernel() error {
	socket, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return bpf.Explain("open an AF_XDP socket", err, needsAFXDP)
	}
	_ = unix.Close(socket) // it was never used
	p, err := loadProgram()
	if err != nil {
		return err
	}
	return p.close()
}

func loadProgram() (*program, error) {
	objects, err := bpf.Load(redirectObject, nil)
	if errors.Is(err, unix.EINVAL) { // before Linux 5.18 no frame has several buffers
		objects, err = bpf.Load(redirectObject, func(spec *ebpf.CollectionSpec) error { spec.Programs["shaperd"].Flags = 0; return nil })
	}
	if err != nil {
		return nil, bpf.Explain("load the XDP program", err, needsAFXDP)
	}
	p := &program{objects: objects}
	info, err := p.code().Info()
	if err == nil {
		p.mapping, err = unix.Mmap(objects.Maps[".bss"].FD(), 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		objects.Close()
		return nil, bpf.Explain("share memory with the XDP program", err, needsAFXDP)
	}
	id, _ := info.ID()
	p.id, p.lease = uint32(id), (*lease)(unsafe.Pointer(&p.mapping[0]))
	return p, nil
}

func (p *program) code() *ebpf.Program { return p.objects.Programs["shaperd"] }

// close lapses the lease, for the program may stay attached.
func (p *program) close() error {
	p.lease.until.Store(0)
	p.objects.Close()
	return unix.Munmap(p.mapping)
}

// tether attaches the program for as long as the returned link is open.
func (p *program) tether(to *Port) (tethered link.Link, native bool, err error) {
	native, err = inBestMode(to, func(mode int) (err error) {
		tethered, err = link.AttachXDP(link.XDPOptions{Program: p.code(), Interface: to.index(), Flags: link.XDPAttachFlags(mode)})
		return err
	})
	return tethered, native, err
}

// install attaches the program beyond the life of the process. It replaces one that
// the port has in a single step, which a card does without a reset.
func (p *program) install(on *Port) (native bool, err error) {
	if on.programID() == 0 {
		return inBestMode(on, func(mode int) error {
			return netlink.LinkSetXdpFdWithFlags(on.link, p.code().FD(), mode|unix.XDP_FLAGS_UPDATE_IF_NOEXIST)
		})
	}
	if err := netlink.LinkSetXdpFdWithFlags(on.link, p.code().FD(), on.xdpMode()); err != nil {
		return false, fmt.Errorf("replace the XDP program of %s: %w; run shaperd detach first", on.name, err)
	}
	return on.xdpMode() == unix.XDP_FLAGS_DRV_MODE, nil
}

func inBestMode(p *Port, attach func(mode int) error) (native bool, err error) {
	err = attach(unix.XDP_FLAGS_DRV_MODE)
	switch {
	case err == nil:
		return true, nil
	case errors.Is(err, unix.ERANGE):
		// On a veth generic XDP would attach, and then drop the peer's unsegmented TCP.
		return false, fmt.Errorf("attach XDP to %s: an MTU is above the limit of the driver %s (%w); lower the MTU, on a veth at both ends", p.name, p.driver, err)
	}
	err = attach(unix.XDP_FLAGS_SKB_MODE)
	if errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) {
		return false, fmt.Errorf("attach XDP to %s: it already has a program; stop the program that attached it", p.name)
	}
	if err != nil {
		return false, bpf.Explain("attach XDP to "+p.name, err, needsAFXDP)
	}
	return false, nil
}

// xdpMode returns the flag for the mode that the port's program is attached in.
func (p *Port) xdpMode() int {
	if p.link.Attrs().Xdp.AttachMode == nl.XDP_ATTACHED_SKB {
		return unix.XDP_FLAGS_SKB_MODE
	}
	return unix.XDP_FLAGS_DRV_MODE
}
