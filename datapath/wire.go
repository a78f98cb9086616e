package datapath

import (
	_ "embed"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
)

// The functions here keep a port's wire: the tc filter that forwards when we do not,
// and whose name is the port's record, and the one that keeps the machine's own frames
// from leaving. Call them in the port's namespace.

//go:embed wire.o
var wireObject []byte

const wirePriority, muteName = 93, "shaperd-mute"

var errNoWire = errors.New("the kernel lacks CONFIG_NET_SCH_INGRESS or CONFIG_NET_CLS_BPF")

func wireFilter(port netlink.Link) *netlink.BpfFilter {
	return &netlink.BpfFilter{Fd: -1, DirectAction: true, FilterAttrs: netlink.FilterAttrs{
		LinkIndex: port.Attrs().Index, Parent: netlink.HANDLE_MIN_INGRESS, Handle: 1, Priority: wirePriority, Protocol: unix.ETH_P_ALL,
	}}
}

func muteFilter(port netlink.Link) *netlink.BpfFilter {
	filter := wireFilter(port)
	filter.Parent, filter.Name = netlink.HANDLE_MIN_EGRESS, muteName
	return filter
}

func wireQdisc(port netlink.Link) *netlink.Clsact {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: port.Attrs().Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0)}}
}

// readRecord returns nil for a port that has none.
func readRecord(port netlink.Link) (*record, error) {
	filters, err := netlink.FilterList(port, netlink.HANDLE_MIN_INGRESS)
	if err != nil && !errors.Is(err, unix.EOPNOTSUPP) {
		return nil, fmt.Errorf("list its tc filters: %w; try again", err)
	}
	for _, f := range filters {
		if filter, ok := f.(*netlink.BpfFilter); ok && filter.Priority == wirePriority {
			return parseRecord(filter.Name), nil
		}
	}
	if xdp := port.Attrs().Xdp; xdp != nil && xdp.Attached && isOurs(xdp.ProgId) {
		return &record{programs: [2]uint32{xdp.ProgId}, lost: true}, nil
	}
	return nil, nil
}

// isOurs knows an XDP program by its name. Without CAP_SYS_ADMIN it knows none.
func isOurs(id uint32) bool {
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
	if err != nil {
		return false
	}
	defer func() { _ = program.Close() }()
	info, err := program.Info()
	return err == nil && info.Name == "shaperd"
}

// hasWire reports whether the port has our filter.
func (p *Port) hasWire() bool { return p.record != nil && !p.record.lost }

// forwardsTo reports whether the kernel sends the port's frames to the other when no gateway takes them.
func (p *Port) forwardsTo(other *Port) bool {
	return p.hasWire() && p.namespace == other.namespace && p.record.peer == other.index()
}

// addWire gives a port its first record.
func addWire(p *Port, r *record, xdp *program) error {
	err := netlink.QdiscAdd(wireQdisc(p.link))
	if r.qdisc = err == nil; r.qdisc || p.ingressQdisc() != "" {
		err = setWire(p, r, xdp, netlink.FilterAdd)
	}
	if err == nil {
		return nil
	}
	_ = p.unmute() // the first error is the one to tell
	if r.qdisc {
		_ = netlink.QdiscDel(wireQdisc(p.link))
	}
	if errors.Is(err, errMuteTaken) {
		return err
	}
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EOPNOTSUPP) {
		return errNoWire
	}
	return fmt.Errorf("add a tc filter to %s: %w; remove any other of priority %d, as in: tc filter del dev %[4]s ingress pref %[3]d",
		p.name, err, wirePriority, p.word())
}

// ingressQdisc returns clsact, or ingress, which has no place for a filter of what leaves, or nothing.
func (p *Port) ingressQdisc() string {
	qdiscs, _ := netlink.QdiscList(p.link) // without a list, there is none to use
	for _, q := range qdiscs {
		if q.Attrs().Parent == netlink.HANDLE_INGRESS {
			return q.Type()
		}
	}
	return ""
}

// replaceWire changes the record, and where frames go, in one step.
func replaceWire(p *Port, r *record, xdp *program) error {
	if err := setWire(p, r, xdp, netlink.FilterReplace); err != nil {
		return fmt.Errorf("change the tc filter of %s: %w; run shaperd detach, and start again", p.name, err)
	}
	return nil
}

func setWire(p *Port, r *record, xdp *program, set func(netlink.Filter) error) error {
	setPeer := func(spec *ebpf.CollectionSpec) error { return spec.Variables["peer"].Set(uint32(r.peer)) }
	objects, err := bpf.LoadSharing(wireObject, setPeer, map[string]*ebpf.Map{".bss": xdp.objects.Maps[".bss"]})
	if err != nil {
		return err
	}
	defer objects.Close() // the filter keeps the program
	if err := p.mute(objects.Programs["shaperd_mute"]); err != nil {
		return err
	}
	filter := wireFilter(p.link)
	filter.Fd, filter.Name = objects.Programs["shaperd_wire"].FD(), r.String()
	return set(filter)
}

var errMuteTaken = errors.New("another tc filter has our priority")

// egressFilter returns the filter that has our priority, if any does, and whether it is ours.
func (p *Port) egressFilter() (found, ours bool) {
	filters, _ := netlink.FilterList(p.link, netlink.HANDLE_MIN_EGRESS) // without a list, adding one says why
	for _, f := range filters {
		if f.Attrs().Priority == wirePriority {
			filter, ok := f.(*netlink.BpfFilter)
			return true, ok && filter.Name == muteName
		}
	}
	return false, false
}

func (p *Port) mute(program *ebpf.Program) error {
	if p.ingressQdisc() != "clsact" {
		return nil // see Doubts
	}
	if found, ours := p.egressFilter(); found && !ours {
		return fmt.Errorf("%s: %w; remove it, as in: tc filter del dev %s egress pref %d", p.name, errMuteTaken, p.word(), wirePriority)
	}
	filter := muteFilter(p.link)
	filter.Fd = program.FD()
	return netlink.FilterReplace(filter)
}

func (p *Port) unmute() error {
	if _, ours := p.egressFilter(); !ours {
		return nil
	}
	return netlink.FilterDel(muteFilter(p.link))
}

// removeWire leaves a qdisc that others have come to use.
func removeWire(p *Port, r *record) error {
	err := p.unmute()
	if err == nil {
		err = netlink.FilterDel(wireFilter(p.link))
	}
	ingress, _ := netlink.FilterList(p.link, netlink.HANDLE_MIN_INGRESS)
	egress, _ := netlink.FilterList(p.link, netlink.HANDLE_MIN_EGRESS)
	if err == nil && r.qdisc && len(ingress)+len(egress) == 0 {
		err = netlink.QdiscDel(wireQdisc(p.link))
	}
	if err != nil {
		return fmt.Errorf("remove the tc filter of %s: %w", p.name, err)
	}
	return nil
}
