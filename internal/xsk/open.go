package xsk

import (
	"cmp"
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
	// InFlight, if not 0, is the most chunks that a zero-copy driver is given to send at a time.
	InFlight int
	Mode
}

// A Mode belongs to a registration of the memory, and so to all sockets that
// share it. The memory is registered once for each mode in use.
type Mode struct {
	ZeroCopy bool
	// MultiBuffer lets a frame be longer than a chunk.
	MultiBuffer bool
}

// Open is New and Bind. The socket receives nothing until its first Refill.
func (u *UMEM) Open(o Options) (*Socket, error) {
	s, err := u.New(o)
	if err != nil {
		return nil, err
	}
	if err := s.Bind(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// New makes a socket for one queue of an interface in the caller's namespace. It can be
// refilled before it is bound, so that a zero-copy card is never without memory.
func (u *UMEM) New(o Options) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	u.opened++
	s := &Socket{Mode: o.Mode, fd: fd, umem: u, number: u.opened, inFlight: uint32(cmp.Or(o.InFlight, o.TxSize))}
	s.address = unix.SockaddrXDP{Ifindex: uint32(o.Ifindex), QueueID: uint32(o.Queue)}
	if err = s.join(); err == nil {
		err = s.mapRings(o)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	// Copy mode charges frames in flight to the send buffer; the ring is limit
	// enough. Failing that, Flush meets EAGAIN sooner.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 2*o.TxSize*int(u.chunk))
	return s, nil
}

// Bind takes the queue. After EBUSY it may be called again.
func (s *Socket) Bind() error {
	if err := unix.Bind(s.fd, &s.address); err != nil {
		return os.NewSyscallError("bind", err)
	}
	s.umem.sockets = append(s.umem.sockets, s)
	return nil
}

// join shares another socket's registration of the memory, or makes one.
func (s *Socket) join() error {
	for _, other := range s.umem.sockets {
		if other.Mode == s.Mode && !other.Orphaned() {
			s.address.Flags, s.address.SharedUmemFD = unix.XDP_SHARED_UMEM, uint32(other.fd)
			return nil
		}
	}
	s.address.Flags = unix.XDP_USE_NEED_WAKEUP | unix.XDP_COPY
	if s.ZeroCopy {
		s.address.Flags = unix.XDP_USE_NEED_WAKEUP | unix.XDP_ZEROCOPY
	}
	if s.MultiBuffer {
		s.address.Flags |= unix.XDP_USE_SG
	}
	return s.register()
}

func (s *Socket) register() error {
	memory := s.umem.memory[:s.umem.overflow.first]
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

// Probe binds a socket to a queue of an interface and closes it again. The error is EBUSY
// if another has that queue, and EINVAL if there is none.
func Probe(ifindex, queue int) error {
	u, err := NewUMEM(os.Getpagesize()/2048, 2048, 0, Overflow{})
	if err != nil {
		return err
	}
	s, err := u.Open(Options{Ifindex: ifindex, Queue: queue, RxSize: 1, TxSize: 1})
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
