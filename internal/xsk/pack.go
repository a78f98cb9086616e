package xsk

// A Packer moves short frames together, many to a chunk, before they wait. In copy mode the
// kernel reaches the memory through small pages, and finding the page of each lone frame
// takes it longer than all else that it does for the frame.
//
// All frames of one packer must leave through one socket. They have no room before them.
type Packer struct {
	// The packer is one of the owners of the chunk from next to end.
	next, end uint64
}

const (
	longestPacked = 256
	cacheLine     = 64
)

// Pack takes a frame that is to wait, and gives the caller one with the same bytes. That may lie
// in the [Overflow], so it must pass [UMEM.Recall] before it is sent.
func (p *Packer) Pack(u *UMEM, f Frame) Frame {
	if f.Len > longestPacked {
		return u.spill(f)
	}
	if p.next+uint64(f.Len) >= p.end {
		addr, ok := u.takeForWaiting()
		if !ok {
			return f
		}
		if p.end != 0 {
			u.Release(p.end - 1)
		}
		p.next, p.end = addr, addr+u.chunk
	}
	packed := Frame{Addr: p.next, Len: f.Len}
	p.next += (uint64(f.Len)/cacheLine + 1) * cacheLine
	prefetch(&u.memory[min(p.next+2*cacheLine, p.end-1)])
	u.uses[packed.Addr>>u.shift].sharers++
	copy(u.Bytes(packed), u.Bytes(f))
	u.Release(f.Addr)
	return packed
}
