package cc

import (
	"errors"
	"math"
	"os"
	"runtime"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/units"
)

// These and feedbackMemory are as in bpf/feedback.h.
const (
	memberSets, memberWays = 4096, 4
	slotTime, waitUnit     = 256 * time.Microsecond, 16 * time.Microsecond
)

type feedbackMemory struct {
	share, origin uint64
	shares        [4096]uint64
	members       [memberSets][memberWays]uint64
	waits         [1 << 16]uint32
}

// A Feedback is the memory through which a link's scheduler steers a controller's flows. All methods but
// SetOrigin belong to one thread. It may outlive its controller.
type Feedback struct {
	// Wait and Floor are the controller's options for the scheduler.
	Wait  time.Duration
	Floor float64

	name   string
	memory *feedbackMemory
	// replaced is the member of each set that last gave its place to a new one.
	replaced [memberSets]uint8
}

func newFeedback(m *ebpf.Map, c *Controller) (*Feedback, error) {
	if uintptr(m.ValueSize()) != unsafe.Sizeof(feedbackMemory{}) {
		return nil, errFeedbackSize
	}
	mapped, err := unix.Mmap(m.FD(), 0, int(m.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	f := &Feedback{
		Wait: c.choice.values.Duration(waitOption), Floor: c.choice.values[floorOption],
		name: c.kernelName, memory: (*feedbackMemory)(unsafe.Pointer(&mapped[0])),
	}
	runtime.AddCleanup(f, func(mapped []byte) { _ = unix.Munmap(mapped) }, mapped)
	return f, nil
}

var errFeedbackSize = errors.New("the controller's shared memory is not as this program expects; run make generate")

// Feedback returns nil unless the controller's flows are steered by the link's scheduler.
func (c *Controller) Feedback() *Feedback { return c.feedback }

// ApplyToFlow is [Controller.Apply] for a socket whose packets the link knows by a number. With Apply that is 0.
func (c *Controller) ApplyToFlow(fd int, flow uint32) error {
	if c.feedback != nil {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, int(int32(flow))); err != nil {
			return os.NewSyscallError("setsockopt", err)
		}
	}
	return c.Apply(fd)
}

// SetOrigin gives the kernel's monotonic time at which the link's clock read 0.
func (f *Feedback) SetOrigin(at time.Duration) {
	f.memory.origin = uint64(at.Microseconds())
	runtime.KeepAlive(f)
}

func inBytes(share units.Rate) uint64 { return uint64(min(max(share, 8), units.MaxRate) / 8) }

// SetShare gives the rate, overhead included, at which each flow may send that has no group.
func (f *Feedback) SetShare(share units.Rate) {
	f.memory.share = inBytes(share)
	runtime.KeepAlive(f)
}

// SetGroupShare gives that of a group's flows, and puts a flow in the group. Groups are from 1 to 4095.
func (f *Feedback) SetGroupShare(flow uint32, group uint16, share units.Rate) {
	f.memory.shares[int(group)%len(f.memory.shares)] = inBytes(share)
	f.memory.members[flow%memberSets][f.wayOf(flow)] = uint64(flow)<<32 | uint64(group)
	runtime.KeepAlive(f)
}

// wayOf returns a flow's place in its set, which may have been another's.
func (f *Feedback) wayOf(flow uint32) uint8 {
	set := flow % memberSets
	for way := range uint8(memberWays) {
		if member := f.memory.members[set][way]; member == 0 || uint32(member>>32) == flow {
			return way
		}
	}
	f.replaced[set] = (f.replaced[set] + 1) % memberWays
	return f.replaced[set]
}

// FlowWaited says how long the gateway has held up a flow's packet that came at a time, so that the flow can
// take that out of the round trip. Of several packets in a slot the first counts, since it has waited least.
func (f *Feedback) FlowWaited(flow uint32, arrival, wait time.Duration) {
	hash := (uint64(flow)<<32 + uint64(arrival/slotTime)) * 0x9e3779b97f4a7c15
	entry, tag := &f.memory.waits[hash>>48], uint32(hash>>32)&0xffff|1
	if *entry>>16 != tag {
		*entry = tag<<16 | uint32(min(wait/waitUnit, math.MaxUint16))
	}
	runtime.KeepAlive(f)
}

// Waited is [Feedback.FlowWaited] for the flows that have no number.
func (f *Feedback) Waited(arrival, wait time.Duration) { f.FlowWaited(0, arrival, wait) }
