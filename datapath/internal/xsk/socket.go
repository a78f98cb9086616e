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
	fd       int
	umem     *UMEM
	zeroCopy bool

	rx, tx     ring[unix.XDPDesc]
	fill, done ring[uint64]
}

// FD returns the descriptor to poll.
func (s *Socket) FD() int { return s.fd }

// Ready returns the number of frames that have arrived.
func (s *Socket) Ready() int { return s.rx.ready() }

// Peek returns the next of the ready frames, and leaves it in the ring.
func (s *Socket) Peek() Frame {
	d := s.rx.slot()
	return Frame{Addr: d.Addr, Len: d.Len}
}

// Take makes the caller the owner of the frame that Peek returned.
func (s *Socket) Take() { s.rx.cursor++ }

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
		s.fill.push(addr)
	}
	s.fill.publish()
	if s.zeroCopy && s.fill.needsWakeup() {
		_, _, _ = unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0) // the next call tries again
	}
}

// Send queues a frame for Flush and takes it over, unless the ring is full.
func (s *Socket) Send(f Frame) bool {
	if s.tx.cursor-s.done.cursor >= uint32(len(s.tx.slots)) {
		return false
	}
	s.tx.push(unix.XDPDesc{Addr: f.Addr, Len: f.Len})
	return true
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
		if s.zeroCopy {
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
		s.umem.Release(s.done.pop())
	}
	s.done.publish()
	return dropped, err
}

// withdraw takes the frames from a position on back out of the transmit ring, so
// that they do not leave when stale. It returns their number.
func (s *Socket) withdraw(from uint32) (n int) {
	for ; s.tx.cursor != from; n++ {
		s.tx.cursor--
		s.umem.Release(s.tx.slot().Addr)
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
