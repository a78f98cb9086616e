package xsk

import (
	"golang.org/x/sys/unix"
)

// A Frame is a stretch of the UMEM.
type Frame struct {
	Addr uint64
	Len  uint32
}

// A Socket receives from and sends to one queue of an interface.
type Socket struct {
	Mode
	fd       int
	umem     *UMEM
	number   uint32
	address  unix.SockaddrXDP
	inFlight uint32

	rx, tx     ring[unix.XDPDesc]
	fill, done ring[uint64]
	arrived    uint32 // how far the receive ring was filled at the last Look
	orphaned   bool
}

// FD returns the descriptor to poll.
func (s *Socket) FD() int { return s.fd }

// Look finds the frames that have arrived since the last call. Another core or a card
// wrote them, so it starts to fetch the first few, and the waits overlap.
func (s *Socket) Look(few uint32) {
	s.arrived = s.rx.theirs.Load()
	for i := range min(s.arrived-s.rx.cursor, few) {
		prefetch(&s.umem.memory[received(s.rx.at(s.rx.cursor+i)).Addr])
	}
}

// Ready reports whether any of the frames that Look found is left.
func (s *Socket) Ready() bool { return s.rx.cursor != s.arrived }

// Peek returns the start of the next ready frame, and leaves it in the ring.
func (s *Socket) Peek() Frame {
	return received(s.rx.slot())
}

// received adds up the two parts of an address in a ring: the chunk's, and any offset.
func received(d *unix.XDPDesc) Frame {
	const shift = 48
	return Frame{Addr: d.Addr&(1<<shift-1) + d.Addr>>shift, Len: d.Len}
}

// Take makes the caller the owner of the next ready frame, unless that had to be
// dropped for want of a slot.
func (s *Socket) Take() (f Frame, ok bool) {
	if s.rx.slot().Options&unix.XDP_PKT_CONTD != 0 {
		return s.gather()
	}
	return s.takePiece(), true
}

func (s *Socket) takePiece() Frame {
	f := s.Peek()
	s.rx.cursor++
	s.umem.returned(f.Addr)
	return f
}

// gather copies a frame that arrived in several chunks into a slot. The kernel
// shows all of a frame's pieces at once.
func (s *Socket) gather() (whole Frame, ok bool) {
	u, length := s.umem, 0
	whole, ok = u.Make(MaxFrame)
	for more := true; more && s.Ready(); {
		more = s.rx.slot().Options&unix.XDP_PKT_CONTD != 0
		piece := s.takePiece()
		if ok && length < MaxFrame {
			copy(u.Bytes(whole)[length:], u.Bytes(piece))
		}
		length += int(piece.Len)
		u.Release(piece.Addr)
	}
	if ok && length > MaxFrame {
		u.Release(whole.Addr)
		ok = false
	}
	return Frame{Addr: whole.Addr, Len: uint32(length)}, ok
}

// Refill gives the kernel a free chunk for each frame that was taken. As the
// socket never has more chunks than its receive ring has slots, that ring
// cannot overflow.
func (s *Socket) Refill() {
	s.rx.publish()
	for s.fill.cursor-s.rx.cursor < uint32(len(s.fill.slots)) {
		addr, ok := s.umem.Take()
		if !ok {
			break
		}
		s.umem.lend(addr, s.number)
		s.fill.push(addr)
	}
	if s.fill.cursor == s.fill.published {
		return
	}
	s.fill.publish()
	if s.ZeroCopy && s.fill.needsWakeup() {
		// This fails while the port is down, and the driver then fills its ring as it comes up.
		_, _, _ = unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	}
}

// Empty returns how many chunks the kernel has left to receive into.
func (s *Socket) Empty() int { return int(s.fill.published - s.rx.theirs.Load()) }

// Missed returns how many frames the kernel has dropped for want of a free chunk, or because
// they were too long for one, and how many it has refused to send.
func (s *Socket) Missed() (received, unsent uint64, err error) {
	stats, err := getsockopt[unix.XDPStatistics](s.fd, unix.XDP_STATISTICS)
	return stats.Rx_dropped + stats.Rx_ring_full, stats.Tx_invalid_descs, err
}

// Queue returns the number of the socket's queue.
func (s *Socket) Queue() int { return int(s.address.QueueID) }

// Stranded returns how many frames wait in the socket's rings, to be taken and to be sent.
func (s *Socket) Stranded() (received, unsent int) {
	return framesIn(&s.rx, s.rx.cursor, s.rx.theirs.Load()), framesIn(&s.tx, s.tx.theirs.Load(), s.tx.cursor)
}

func framesIn(r *ring[unix.XDPDesc], from, to uint32) (n int) {
	for ; from != to; from++ {
		if r.at(from).Options&unix.XDP_PKT_CONTD == 0 {
			n++
		}
	}
	return n
}

// Reclaim frees the chunks that closed sockets had. A zero-copy driver uses them
// until its queue can be bound again.
func (u *UMEM) Reclaim(closed []*Socket) {
	if len(closed) == 0 {
		return
	}
	numbers := map[uint32]bool{}
	for _, s := range closed {
		numbers[s.number] = true
	}
	for chunk := range u.uses {
		for use := &u.uses[chunk]; use.lent > 0 && numbers[use.socket]; {
			closed[0].takeBack(uint64(chunk) << u.shift)
		}
	}
}
