package xsk

import (
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A ring is one of a socket's four single-producer, single-consumer queues, in
// memory shared with the kernel. We are at one end, and keep a private cursor
// that publish makes visible. The atomic accesses are the memory barriers.
type ring[T any] struct {
	ours, theirs *atomic.Uint32
	flags        *atomic.Uint32
	slots        []T
	cursor       uint32
	published    uint32
	mapping      []byte
}

type role bool

const (
	producer role = true
	consumer role = false
)

func (r *ring[T]) mmap(fd int, page int64, layout unix.XDPRingOffset, size int, as role) (err error) {
	var slot T
	length := int(layout.Desc) + size*int(unsafe.Sizeof(slot))
	r.mapping, err = unix.Mmap(fd, page, length, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	word := func(offset uint64) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r.mapping[offset])) }
	r.ours, r.theirs, r.flags = word(layout.Consumer), word(layout.Producer), word(layout.Flags)
	if as == producer {
		r.ours, r.theirs = r.theirs, r.ours
	}
	r.slots = unsafe.Slice((*T)(unsafe.Pointer(&r.mapping[layout.Desc])), size)
	return nil
}

// ready returns how many entries a consumer may read.
func (r *ring[T]) ready() int { return int(r.theirs.Load() - r.cursor) }

func (r *ring[T]) at(position uint32) *T { return &r.slots[position&uint32(len(r.slots)-1)] }

// slot returns the entry under the cursor.
func (r *ring[T]) slot() *T { return r.at(r.cursor) }

func (r *ring[T]) push(v T) {
	*r.slot() = v
	r.cursor++
}

func (r *ring[T]) pop() T {
	v := *r.slot()
	r.cursor++
	return v
}

func (r *ring[T]) publish() { r.publishTo(r.cursor) }

func (r *ring[T]) publishTo(position uint32) {
	if r.published != position {
		r.published = position
		r.ours.Store(position)
	}
}

func (r *ring[T]) needsWakeup() bool { return r.flags.Load()&unix.XDP_RING_NEED_WAKEUP != 0 }

func (r *ring[T]) munmap() error {
	if r.mapping == nil {
		return nil
	}
	return unix.Munmap(r.mapping)
}
