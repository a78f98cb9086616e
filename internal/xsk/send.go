package xsk

import "golang.org/x/sys/unix"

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
// if frames wait for a busy interface, EINPROGRESS if a zero-copy driver has yet to
// take them, ENETDOWN if the interface is down, and ENXIO if it is gone.
func (s *Socket) Flush() (dropped int, err unix.Errno) {
	if s.tx.cursor == s.done.cursor {
		return 0, 0
	}
	if s.ZeroCopy {
		s.complete()
		return 0, s.flushToDriver()
	}
	dropped, err = s.flushCopies()
	s.complete()
	return dropped, err
}

func (s *Socket) flushToDriver() unix.Errno {
	s.offer(s.done.cursor + s.inFlight)
	if s.tx.theirs.Load() != s.tx.published && s.tx.needsWakeup() {
		if err := s.kick(); err != 0 {
			return err
		}
	}
	switch {
	case s.tx.published != s.tx.cursor:
		return unix.EAGAIN
	case s.tx.theirs.Load() != s.tx.cursor:
		return unix.EINPROGRESS
	}
	return 0
}

// flushCopies offers no more than one call sends. Some kernels show their progress only
// once they have read all that is offered, and would otherwise look like a busy interface.
func (s *Socket) flushCopies() (dropped int, err unix.Errno) {
	const perCall = 32
	for taken := s.tx.theirs.Load(); taken != s.tx.cursor; {
		unseen := s.tx.published // the kernel has not looked beyond this
		s.offer(taken + perCall)
		switch s.kick() {
		case unix.ENETDOWN:
			return dropped + s.withdraw(unseen), unix.ENETDOWN
		case unix.ENXIO:
			return dropped, unix.ENXIO
		case unix.EBUSY:
			dropped++ // dropped, yet completed: it must not be sent again
		default:
			if s.tx.theirs.Load() == taken {
				return dropped, unix.EAGAIN
			}
		}
		taken = s.tx.theirs.Load()
	}
	return dropped, 0
}

// offer shows the kernel the whole frames that lie before a position in the transmit ring.
func (s *Socket) offer(limit uint32) {
	if int32(limit-s.tx.cursor) >= 0 {
		s.tx.publish()
		return
	}
	for ; int32(limit-s.tx.published) > 0; limit-- {
		if s.tx.at(limit-1).Options&unix.XDP_PKT_CONTD == 0 {
			s.tx.publishTo(limit)
			return
		}
	}
}

func (s *Socket) kick() unix.Errno {
	_, _, err := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	return err
}

func (s *Socket) complete() {
	for range s.done.ready() {
		s.takeBack(s.done.pop())
	}
	s.done.publish()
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
