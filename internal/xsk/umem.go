// Package xsk is AF_XDP: sockets, their rings, and the memory that they share.
//
// Open and Close belong to one goroutine at a time, and everything that moves a
// frame to one other.
package xsk

import (
	"math/bits"
	"os"

	"golang.org/x/sys/unix"
)

// Headroom is the free space that the kernel leaves in a chunk before a frame.
const Headroom = unix.XDP_PACKET_HEADROOM

// MaxFrame is the length of the longest frame.
const MaxFrame = 10240 - Headroom

// A UMEM is the memory that holds every frame. A frame is named by its address, an
// offset into the memory, and lies in one piece: in a chunk or, if it is too long
// for that, in a slot of several chunks. Short frames may share a chunk. The kernel
// pins all of it but the [Overflow].
type UMEM struct {
	memory []byte
	chunk  uint64
	shift  int // of a chunk's number in its address
	// free is a stack, so that the chunk used next is the one still in the cache.
	free []uint64
	uses []use // by chunk

	// The slots follow the chunks.
	firstSlot, slot uint64
	freeSlots       []uint64
	// pieces counts the releases that each slot waits for.
	pieces []uint8

	overflow overflow // follows the slots

	sockets []*Socket // those that are open
	opened  uint32
}

// A use says who has a chunk.
type use struct {
	// The kernel has lent frames of it, through the socket with this number.
	socket uint32
	lent   uint8
	// sharers counts its owners after the first; see [Packer].
	sharers uint8
}

// SlotSize returns the size of a slot that is made of chunks of the given size.
func SlotSize(chunkSize int) int {
	return (Headroom + MaxFrame + chunkSize - 1) / chunkSize * chunkSize
}

// NewUMEM maps the given numbers of chunks and slots. A chunk has 2048 or 4096 bytes.
func NewUMEM(chunks, chunkSize, slots int, more Overflow) (*UMEM, error) {
	pinned := chunks*chunkSize + slots*SlotSize(chunkSize)
	size := pinned + more.Chunks*chunkSize
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	// Both are only advice: fewer TLB misses, and no copy for a child process.
	_ = unix.Madvise(memory[:pinned], unix.MADV_HUGEPAGE)
	_ = unix.Madvise(memory, unix.MADV_DONTFORK)
	// The first use of a huge page would stall the caller while it is cleared.
	_ = unix.Madvise(memory[pinned/os.Getpagesize()*os.Getpagesize():], unix.MADV_NOHUGEPAGE)
	u := &UMEM{
		memory: memory, chunk: uint64(chunkSize), shift: bits.TrailingZeros(uint(chunkSize)), uses: make([]use, size/chunkSize),
		firstSlot: uint64(chunks * chunkSize), slot: uint64(SlotSize(chunkSize)), pieces: make([]uint8, slots),
		overflow: overflow{first: uint64(pinned), fresh: uint64(pinned), free: make([]uint64, 0, more.Chunks), reserve: more.Reserve},
	}
	u.free, u.freeSlots = stackOf(0, u.chunk, chunks), stackOf(u.firstSlot, u.slot, slots)
	return u, nil
}

func stackOf(first, step uint64, n int) []uint64 {
	stack := make([]uint64, n)
	for i := range stack {
		stack[i] = first + uint64(n-1-i)*step
	}
	return stack
}

// Room returns the length of the longest frame that fits in a chunk.
func (u *UMEM) Room() int { return int(u.chunk) - Headroom }

// Take gives the caller a free chunk, by the address of its start.
func (u *UMEM) Take() (addr uint64, ok bool) {
	last := len(u.free) - 1
	if last < 0 {
		return 0, false
	}
	addr, u.free = u.free[last], u.free[:last]
	return addr, true
}

// Make gives the caller a frame of the given length, at most MaxFrame, to fill.
func (u *UMEM) Make(length uint32) (f Frame, ok bool) {
	if int(length) <= u.Room() {
		addr, ok := u.Take()
		return Frame{Addr: addr + Headroom, Len: length}, ok
	}
	last := len(u.freeSlots) - 1
	if last < 0 {
		return f, false
	}
	f, u.freeSlots = Frame{Addr: u.freeSlots[last] + Headroom, Len: length}, u.freeSlots[:last]
	u.pieces[u.slotOf(f.Addr)] = 1
	return f, true
}

func (u *UMEM) slotOf(addr uint64) uint64 { return (addr - u.firstSlot) / u.slot }

// Release takes back the chunk or slot that holds addr.
func (u *UMEM) Release(addr uint64) {
	switch use := &u.uses[addr>>u.shift]; {
	case use.sharers > 0:
		use.sharers--
	case addr < u.firstSlot:
		u.free = append(u.free, addr&^(u.chunk-1))
	case addr >= u.overflow.first:
		u.overflow.free = append(u.overflow.free, addr&^(u.chunk-1))
	default:
		u.releasePiece(u.slotOf(addr))
	}
}

func (u *UMEM) releasePiece(slot uint64) {
	if u.pieces[slot]--; u.pieces[slot] == 0 {
		u.freeSlots = append(u.freeSlots, u.firstSlot+slot*u.slot)
	}
}

func (u *UMEM) lend(addr uint64, socket uint32) {
	use := &u.uses[addr>>u.shift]
	use.socket, use.lent = socket, use.lent+1
}

func (u *UMEM) returned(addr uint64) { u.uses[addr>>u.shift].lent-- }

// Around returns the chunk or slot that holds addr, and the offset of addr in it.
func (u *UMEM) Around(addr uint64) (space []byte, offset int) {
	start, size := addr&^(u.chunk-1), u.chunk
	if addr >= u.firstSlot {
		start, size = u.firstSlot+u.slotOf(addr)*u.slot, u.slot
	}
	return u.memory[start : start+size : start+size], int(addr - start)
}

// Bytes returns what a frame holds.
func (u *UMEM) Bytes(f Frame) []byte { return u.memory[f.Addr:][:f.Len:f.Len] }

// Close unmaps the memory. Close its sockets first.
func (u *UMEM) Close() error { return unix.Munmap(u.memory) }
