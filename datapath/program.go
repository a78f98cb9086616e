package datapath

import (
	_ "embed"
	"errors"
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/xsk"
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
	// tag is the kernel's hash of the instructions.
	tag     string
	shared  *shared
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
	return newProgram(objects)
}

// newProgram takes over the objects.
func newProgram(objects *ebpf.Collection) (*program, error) {
	p := &program{objects: objects}
	info, err := p.code().Info()
	if err == nil {
		size := int(unsafe.Sizeof(shared{}))
		p.mapping, err = unix.Mmap(objects.Maps[".bss"].FD(), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		objects.Close()
		return nil, bpf.Explain("share memory with the XDP program", err, needsAFXDP)
	}
	id, _ := info.ID()
	p.id, p.tag = uint32(id), info.Tag
	p.shared = (*shared)(unsafe.Pointer(&p.mapping[0]))
	p.shared.reset()
	return p, nil
}

// programFor returns the program that an earlier gateway left on the port, if that is the same
// as ours, and otherwise a new one. Some drivers reset the port even to replace a program.
func programFor(port *Port) (*program, error) {
	fresh, err := loadProgram()
	// Only of a new program does a driver say whether the MTU suits it.
	if err != nil || port.MTU() > standardMTU || port.quirks.forgetsProgram {
		return fresh, err
	}
	objects := openProgram(port.programID(), fresh.tag)
	if objects == nil {
		return fresh, nil
	}
	if err := fresh.close(); err != nil {
		objects.Close()
		return nil, err
	}
	return newProgram(objects)
}

// openProgram returns nil unless the program has the tag and may be opened, which takes CAP_SYS_ADMIN.
func openProgram(id uint32, tag string) *ebpf.Collection {
	code, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
	if err != nil {
		return nil
	}
	objects := &ebpf.Collection{Programs: map[string]*ebpf.Program{"shaperd": code}, Maps: map[string]*ebpf.Map{}}
	var maps []ebpf.MapID
	if info, err := code.Info(); err == nil && info.Tag == tag {
		maps, _ = info.MapIDs()
	}
	for _, id := range maps {
		if m, err := ebpf.NewMapFromID(id); err == nil {
			objects.Maps[map[ebpf.MapType]string{ebpf.XSKMap: "sockets", ebpf.Array: ".bss"}[m.Type()]] = m
		}
	}
	if objects.Maps["sockets"] == nil || objects.Maps[".bss"] == nil {
		objects.Close()
		return nil
	}
	return objects
}

func (p *program) code() *ebpf.Program { return p.objects.Programs["shaperd"] }

// close lapses the lease, for the program may stay attached.
func (p *program) close() error {
	p.shared.until.Store(0)
	p.objects.Close()
	return unix.Munmap(p.mapping)
}

// tether attaches the program for as long as the returned link is open.
func (p *program) tether(to *Port, mode int) (link.Link, error) {
	return link.AttachXDP(link.XDPOptions{Program: p.code(), Interface: to.index(), Flags: link.XDPAttachFlags(mode)})
}

// install attaches the program beyond the life of the process. It replaces one that the
// port has in the same mode in a single step, which most cards do without a reset.
func (p *program) install(on *Port, mode int) error {
	if on.programID() != 0 && on.xdpMode() == mode {
		return netlink.LinkSetXdpFdWithFlags(on.link, p.code().FD(), mode)
	}
	if err := on.removeProgram(); err != nil {
		return err
	}
	return netlink.LinkSetXdpFdWithFlags(on.link, p.code().FD(), mode|unix.XDP_FLAGS_UPDATE_IF_NOEXIST)
}

func (p *Port) removeProgram() error {
	if p.programID() == 0 {
		return nil
	}
	if p.isCard() && p.xdpMode() == unix.XDP_FLAGS_DRV_MODE {
		p.awaitQueues()
	}
	if err := netlink.LinkSetXdpFdWithFlags(p.link, -1, p.xdpMode()); err != nil {
		return fmt.Errorf("remove the XDP program of %s: %w", p.name, err)
	}
	return nil
}

// awaitQueues gives the driver time to let go of sockets that have been closed. virtio_net removes
// some queues with the program, and if one still had a zero-copy socket the kernel later crashes.
func (p *Port) awaitQueues() {
	for queue := range min(p.link.Attrs().NumRxQueues, maxQueues) {
		if xsk.WhileBusy(func() error { return xsk.Probe(p.index(), queue) }) != nil {
			return // there are no more, or the socket is not ours
		}
	}
}

// xdpMode returns the flag for the mode that the port's program is attached in.
func (p *Port) xdpMode() int {
	if p.link.Attrs().Xdp.AttachMode == nl.XDP_ATTACHED_SKB {
		return unix.XDP_FLAGS_SKB_MODE
	}
	return unix.XDP_FLAGS_DRV_MODE
}
