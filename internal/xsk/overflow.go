package xsk

// Overflow is room for frames that wait, beyond the pinned chunks. It takes memory only once it
// is used. The kernel cannot reach it, so a frame is copied there and back.
type Overflow struct {
	Chunks int
	// Reserve is how many pinned chunks the frames that wait leave free.
	Reserve int
}

type overflow struct {
	first   uint64
	fresh   uint64 // no chunk from here on has been used
	free    []uint64
	reserve int
}

// pinnedAreShort reports whether a frame that is to wait belongs in the overflow.
func (u *UMEM) pinnedAreShort() bool { return len(u.free) <= u.overflow.reserve }

func (u *UMEM) takeOverflow() (addr uint64, ok bool) {
	o := &u.overflow
	if last := len(o.free) - 1; last >= 0 {
		addr, o.free = o.free[last], o.free[:last]
		return addr, true
	}
	if o.fresh == uint64(len(u.memory)) {
		return 0, false
	}
	o.fresh += u.chunk
	return o.fresh - u.chunk, true
}

// takeForWaiting gives the caller a chunk for frames that are to wait.
func (u *UMEM) takeForWaiting() (addr uint64, ok bool) {
	if u.pinnedAreShort() {
		if addr, ok = u.takeOverflow(); ok {
			return addr, true
		}
	}
	return u.Take()
}

// spill takes a frame that is to wait, and gives the caller one with the same bytes.
func (u *UMEM) spill(f Frame) Frame {
	if u.pinnedAreShort() && f.Addr < u.firstSlot {
		if chunk, ok := u.takeOverflow(); ok {
			return u.move(f, chunk)
		}
	}
	return f
}

// Recall takes a frame that has waited, and gives the caller one with the same bytes that a socket
// can send. It fails, and the frame is gone, if that needs a pinned chunk and none is free.
func (u *UMEM) Recall(f Frame) (recalled Frame, ok bool) {
	if f.Addr < u.overflow.first {
		return f, true
	}
	chunk, ok := u.Take()
	if !ok {
		u.Release(f.Addr)
		return Frame{}, false
	}
	return u.move(f, chunk), true
}

// move puts a frame at the same place in another chunk.
func (u *UMEM) move(f Frame, chunk uint64) Frame {
	moved := Frame{Addr: chunk + f.Addr&(u.chunk-1), Len: f.Len}
	copy(u.Bytes(moved), u.Bytes(f))
	u.Release(f.Addr)
	return moved
}
