// Package xsk is AF_XDP: sockets, their rings, and the memory that they share.
// Nothing in it is safe for concurrent use.
package xsk

import (
	"os"

	"golang.org/x/sys/unix"
)

// Headroom is the free space that the kernel leaves in a chunk before a frame.
const Headroom = unix.XDP_PACKET_HEADROOM

// A UMEM is the memory that holds every frame, one to a chunk. A frame is named
// by its address, an offset into the memory.
type UMEM struct {
	memory []byte
	chunk  uint64
	// free is a stack, so that the chunk used next is the one still in the cache.
	free []uint64
	// owners holds the socket that registered the memory, by whether it is
	// zero-copy. Sockets that share a registration inherit its mode, so a mix of
	// modes needs the same memory registered once for each.
	owners map[bool]*Socket
}

// NewUMEM maps the given number of chunks. Their size is 2048 or 4096 bytes.
func NewUMEM(chunks, chunkSize int) (*UMEM, error) {
	memory, err := unix.Mmap(-1, 0, chunks*chunkSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	// Both are only advice: fewer TLB misses, and no copy for a child process.
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE)
	_ = unix.Madvise(memory, unix.MADV_DONTFORK)
	u := &UMEM{memory: memory, chunk: uint64(chunkSize), free: make([]uint64, chunks), owners: map[bool]*Socket{}}
	for i := range u.free {
		u.free[i] = uint64(chunks-1-i) * u.chunk
	}
	return u, nil
}

// Take gives the caller a free chunk, by the address of its start.
func (u *UMEM) Take() (addr uint64, ok bool) {
	last := len(u.free) - 1
	if last < 0 {
		return 0, false
	}
	addr, u.free = u.free[last], u.free[:last]
	return addr, true
}

// Release takes back the chunk that holds addr.
func (u *UMEM) Release(addr uint64) { u.free = append(u.free, addr&^(u.chunk-1)) }

// Chunk returns the chunk that holds addr, and the offset of addr in it.
func (u *UMEM) Chunk(addr uint64) (chunk []byte, offset int) {
	start := addr &^ (u.chunk - 1)
	return u.memory[start : start+u.chunk : start+u.chunk], int(addr - start)
}

// Bytes returns what a frame holds.
func (u *UMEM) Bytes(f Frame) []byte { return u.memory[f.Addr:][:f.Len:f.Len] }

// Close unmaps the memory. Close its sockets first.
func (u *UMEM) Close() error { return unix.Munmap(u.memory) }
