package cc

import (
	"encoding/binary"
	"math"
	"os"
	"runtime"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/units"
)

// These describe struct feedback in bpf/linkpaced.c.
const (
	shareAt, originAt, waitsAt = 0, 8, 16
	slots, slotTime, waitUnit  = 32768, 64 * time.Microsecond, 16 * time.Microsecond
)

// A Feedback is the memory through which a link's pacer steers a controller's flows. SetShare
// and Waited belong to one thread. It may outlive its controller.
type Feedback struct {
	// Wait and Floor are the controller's options for the pacer.
	Wait  time.Duration
	Floor float64

	name   string
	memory []byte
	// next is the first slot after that of the last packet.
	next int64
}

func newFeedback(m *ebpf.Map, c *Controller) (*Feedback, error) {
	memory, err := unix.Mmap(m.FD(), 0, int(m.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	f := &Feedback{Wait: c.choice.values.Duration(waitOption), Floor: c.choice.values[floorOption], name: c.kernelName, memory: memory}
	runtime.AddCleanup(f, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
	return f, nil
}

// Feedback returns nil unless the controller's packets are to go through the link's pacer.
func (c *Controller) Feedback() *Feedback { return c.feedback }

// SetOrigin gives the kernel's monotonic time at which the link's clock read 0.
func (f *Feedback) SetOrigin(at time.Duration) {
	binary.NativeEndian.PutUint64(f.memory[originAt:], uint64(at.Microseconds()))
	runtime.KeepAlive(f)
}

// SetShare gives the rate at which each flow may send, overhead included.
func (f *Feedback) SetShare(share units.Rate) {
	binary.NativeEndian.PutUint64(f.memory[shareAt:], uint64(min(max(share, 8), units.MaxRate)/8))
	runtime.KeepAlive(f)
}

// Waited says how long the gateway has held up the packet that came at a time, so that its flow
// can take that out of the round trip. The flow's own clock read a little less. Of several
// packets in a slot the first counts, since it has waited least.
func (f *Feedback) Waited(arrival, wait time.Duration) {
	const earlier = 16
	last := int64(arrival / slotTime)
	for slot := max(f.next, last-earlier); slot <= last; slot++ {
		binary.NativeEndian.PutUint16(f.memory[waitsAt+2*(slot%slots):], uint16(min(wait/waitUnit, math.MaxUint16)))
	}
	f.next = max(f.next, last+1)
}
