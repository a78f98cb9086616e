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
	fd     int
	umem   *UMEM
	number uint32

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
		prefetch(&s.umem.memory[received(&s.rx.slots[(s.rx.cursor+i)&uint32(len(s.rx.slots)-1)]).Addr])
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
	s.fill.publish()
	if s.ZeroCopy && s.fill.needsWakeup() {
		_, _, _ = unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0) // the next call tries again
	}
}

// Send queues a frame for Flush and takes it over, unless the ring is full or the
// frame too long for the socket.
func (s *Socket) Send(f Frame) bool {
	u := s.umem
	more := uint32((f.Addr+uint64(f.Len)-1)>>u.shift - f.Addr>>u.shift) // chunks after the first
	if s.tx.cursor-s.done.cursor+more >= uint32(len(s.tx.slots)) {
		return false
	}
	if more > 0 {
		if !s.MultiBuffer {
			return false
		}
		u.pieces[u.slotOf(f.Addr)] += uint8(more)
	}
	for range more {
		length := uint32(u.chunk - f.Addr&(u.chunk-1))
		s.sendPiece(unix.XDPDesc{Addr: f.Addr, Len: length, Options: unix.XDP_PKT_CONTD})
		f.Addr, f.Len = f.Addr+uint64(length), f.Len-length
	}
	prefetch(&u.memory[f.Addr]) // after a long delay it has left the cache
	s.sendPiece(unix.XDPDesc{Addr: f.Addr, Len: f.Len})
	return true
}

func (s *Socket) sendPiece(d unix.XDPDesc) {
	s.umem.lend(d.Addr, s.number)
	s.tx.push(d)
}

// takeBack frees a piece that the kernel is done with.
func (s *Socket) takeBack(addr uint64) {
	s.umem.returned(addr)
	s.umem.Release(addr)
}

// Flush has the kernel send the queued frames, and frees those that it has
// finished with. It returns how many the interface dropped. The error is EAGAIN
// if frames wait for a busy interface, ENETDOWN if it is down, and ENXIO if it
// is gone.
func (s *Socket) Flush() (dropped int, err unix.Errno) {
	if s.tx.cursor == s.done.cursor {
		return 0, 0
	}
	unseen := s.tx.published // the kernel has not looked beyond this
	s.tx.publish()
	for unread := s.tx.unread(); unread > 0 && s.tx.needsWakeup(); unseen = s.tx.cursor {
		_, _, err = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
		if s.ZeroCopy {
			break // the driver goes on by itself
		}
		if err == unix.ENETDOWN {
			dropped += s.withdraw(unseen)
			break
		}
		if err == unix.EBUSY {
			dropped++ // dropped, yet completed: it must not be sent again
		}
		// Copy mode sends a few dozen frames a call. Go on while that helps.
		left := s.tx.unread()
		if left == unread {
			if err != unix.ENXIO {
				err = unix.EAGAIN
			}
			break
		}
		unread, err = left, 0
	}
	for range s.done.ready() {
		s.takeBack(s.done.pop())
	}
	s.done.publish()
	return dropped, err
}

// withdraw takes the frames from a position on back out of the transmit ring, so
// that they do not leave when stale. It returns their number.
func (s *Socket) withdraw(from uint32) (n int) {
	n = framesIn(&s.tx, from, s.tx.cursor)
	for s.tx.cursor != from {
		s.tx.cursor--
		s.takeBack(s.tx.slot().Addr)
	}
	s.tx.publish()
	return n
}

// Missed returns how many frames the kernel has dropped for want of a free
// chunk, or because they were too long for one.
func (s *Socket) Missed() (uint64, error) {
	stats, err := getsockopt[unix.XDPStatistics](s.fd, unix.XDP_STATISTICS)
	return stats.Rx_dropped + stats.Rx_ring_full, err
}

// Stranded returns how many frames wait in the socket's rings, to be taken and to be sent.
func (s *Socket) Stranded() (received, unsent int) {
	return framesIn(&s.rx, s.rx.cursor, s.rx.theirs.Load()), framesIn(&s.tx, s.tx.theirs.Load(), s.tx.cursor)
}

func framesIn(r *ring[unix.XDPDesc], from, to uint32) (n int) {
	for ; from != to; from++ {
		if r.slots[from&uint32(len(r.slots)-1)].Options&unix.XDP_PKT_CONTD == 0 {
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
