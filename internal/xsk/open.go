package xsk

import (
	"errors"
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Options describe a socket.
type Options struct {
	Ifindex, Queue int
	// RxSize and TxSize, both powers of two, are the most frames that the socket
	// holds for receiving and for sending.
	RxSize, TxSize int
	Mode
}

// A Mode belongs to a registration of the memory, and so to all sockets that
// share it. The memory is registered once for each mode in use.
type Mode struct {
	ZeroCopy bool
	// MultiBuffer lets a frame be longer than a chunk.
	MultiBuffer bool
}

// Open binds a socket to one queue of an interface in the caller's namespace.
// The socket receives nothing until its first Refill.
func (u *UMEM) Open(o Options) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	u.opened++
	s := &Socket{Mode: o.Mode, fd: fd, umem: u, number: u.opened}
	if err := s.bind(o); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	u.sockets = append(u.sockets, s)
	// Copy mode charges frames in flight to the send buffer; the ring is limit
	// enough. Failing that, Flush meets EAGAIN sooner.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 2*o.TxSize*int(u.chunk))
	return s, nil
}

func (s *Socket) bind(o Options) error {
	address := unix.SockaddrXDP{Ifindex: uint32(o.Ifindex), QueueID: uint32(o.Queue)}
	if i := slices.IndexFunc(s.umem.sockets, func(other *Socket) bool { return other.Mode == o.Mode && !other.Orphaned() }); i >= 0 {
		address.Flags, address.SharedUmemFD = unix.XDP_SHARED_UMEM, uint32(s.umem.sockets[i].fd)
	} else {
		address.Flags = unix.XDP_USE_NEED_WAKEUP | unix.XDP_COPY
		if o.ZeroCopy {
			address.Flags = unix.XDP_USE_NEED_WAKEUP | unix.XDP_ZEROCOPY
		}
		if o.MultiBuffer {
			address.Flags |= unix.XDP_USE_SG
		}
		if err := s.register(); err != nil {
			return err
		}
	}
	if err := s.mapRings(o); err != nil {
		return err
	}
	return os.NewSyscallError("bind", unix.Bind(s.fd, &address))
}

func (s *Socket) register() error {
	memory := s.umem.memory
	reg := unix.XDPUmemReg{Addr: uint64(uintptr(unsafe.Pointer(&memory[0]))), Len: uint64(len(memory)), Size: uint32(s.umem.chunk)}
	if !s.ZeroCopy {
		// The kernel then reuses one descriptor of its own, in place of fetching each chunk's.
		reg.Flags = unix.XDP_UMEM_UNALIGNED_CHUNK_FLAG
	}
	raw := unsafe.String((*byte)(unsafe.Pointer(&reg)), unsafe.Sizeof(reg))
	return os.NewSyscallError("register memory", unix.SetsockoptString(s.fd, unix.SOL_XDP, unix.XDP_UMEM_REG, raw))
}

func (s *Socket) mapRings(o Options) error {
	for option, size := range map[int]int{
		unix.XDP_RX_RING: o.RxSize, unix.XDP_UMEM_FILL_RING: o.RxSize,
		unix.XDP_TX_RING: o.TxSize, unix.XDP_UMEM_COMPLETION_RING: o.TxSize,
	} {
		if err := unix.SetsockoptInt(s.fd, unix.SOL_XDP, option, size); err != nil {
			return os.NewSyscallError("make ring", err)
		}
	}
	layout, err := getsockopt[unix.XDPMmapOffsets](s.fd, unix.XDP_MMAP_OFFSETS)
	if err != nil {
		return err
	}
	return errors.Join(
		s.rx.mmap(s.fd, unix.XDP_PGOFF_RX_RING, layout.Rx, o.RxSize, consumer),
		s.fill.mmap(s.fd, unix.XDP_UMEM_PGOFF_FILL_RING, layout.Fr, o.RxSize, producer),
		s.tx.mmap(s.fd, unix.XDP_PGOFF_TX_RING, layout.Tx, o.TxSize, producer),
		s.done.mmap(s.fd, unix.XDP_UMEM_PGOFF_COMPLETION_RING, layout.Cr, o.TxSize, consumer),
	)
}

func getsockopt[T any](fd, option int) (value T, err error) {
	size := uint32(unsafe.Sizeof(value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, uintptr(option),
		uintptr(unsafe.Pointer(&value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return value, os.NewSyscallError("getsockopt", errno)
	}
	return value, nil
}

// Orphaned reports whether the socket's interface has gone.
func (s *Socket) Orphaned() bool {
	if pending, _ := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_ERROR); pending != 0 { // told only once
		s.orphaned = true
	}
	return s.orphaned
}

// Close releases the queue. [UMEM.Reclaim] returns the chunks in its rings.
func (s *Socket) Close() error {
	s.umem.sockets = slices.DeleteFunc(s.umem.sockets, func(other *Socket) bool { return other == s })
	return errors.Join(s.rx.munmap(), s.fill.munmap(), s.tx.munmap(), s.done.munmap(), unix.Close(s.fd))
}

// Probe binds a socket to an interface's first queue and closes it again. The error
// is EBUSY if another has that queue.
func Probe(ifindex int) error {
	u, err := NewUMEM(os.Getpagesize()/2048, 2048, 0)
	if err != nil {
		return err
	}
	s, err := u.Open(Options{Ifindex: ifindex, RxSize: 1, TxSize: 1})
	if err == nil {
		err = s.Close()
	}
	return errors.Join(err, u.Close())
}

// WhileBusy repeats a bind, since the kernel frees a queue a moment after its last socket closes.
func WhileBusy(bind func() error) error {
	for deadline := time.Now().Add(2 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		if err := bind(); !errors.Is(err, unix.EBUSY) || time.Now().After(deadline) {
			return err
		}
	}
}
