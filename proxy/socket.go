package proxy

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

// A socket is a non-blocking TCP socket that Go's poller watches. Package net
// would hold a thread inside the namespace for the whole of a slow handshake.
type socket struct {
	file *os.File
	raw  syscall.RawConn
}

func wrap(fd int) *socket {
	file := os.NewFile(uintptr(fd), "tcp")
	raw, _ := file.SyscallConn() // fails only for a nil file
	return &socket{file: file, raw: raw}
}

// openSocket opens a TCP socket in the caller's namespace.
func openSocket(family int) (int, error) {
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_TCP)
	return fd, os.NewSyscallError("socket", err)
}

// newSocket ties a socket to the side's veth, and lets it take any address. A
// listener passes its options on.
func newSocket(fd int, at side) (*socket, error) {
	s := wrap(fd)
	err := errors.Join(
		unix.BindToDevice(fd, at.inner()),
		unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_TRANSPARENT, 1),
		unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_NODELAY, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_OOBINLINE, 1),
		// Finds, after two idle hours, a host that has vanished.
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
		// The relay closes a socket only once its connection has ended. Any earlier
		// close is a failure, and must reach the host as a reset.
		unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}),
	)
	if err != nil {
		return nil, errors.Join(os.NewSyscallError("setsockopt", err), s.close())
	}
	return s, nil
}

// listen opens the side's listener, for both IP versions if there are two.
func listen(at side, backlog int) (*socket, error) {
	// The port plays no part in who is accepted. Clients do not send from this one.
	address := netip.AddrPortFrom(netip.IPv4Unspecified(), 1)
	if namespace.HasIPv6() {
		address = netip.AddrPortFrom(netip.IPv6Unspecified(), 1)
	}
	fd, err := openSocket(familyOf(address))
	if err != nil {
		return nil, err
	}
	s, err := newSocket(fd, at)
	if err != nil {
		return nil, err
	}
	if _, err = s.bind(address); err == nil {
		err = unix.Listen(fd, backlog)
	}
	if err != nil {
		return nil, errors.Join(os.NewSyscallError("listen", err), s.close())
	}
	return s, nil
}

// accept waits for a connection, and returns it with its two addresses.
func (s *socket) accept() (conn *socket, local, remote netip.AddrPort, err error) {
	var fd int
	var peer unix.Sockaddr
	if closed := s.raw.Read(func(listener uintptr) bool {
		fd, peer, err = unix.Accept4(int(listener), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
		return !errors.Is(err, unix.EAGAIN)
	}); closed != nil {
		return nil, local, remote, os.ErrClosed
	}
	if err != nil {
		return nil, local, remote, os.NewSyscallError("accept", err)
	}
	own, _ := unix.Getsockname(fd) // without it, no flow claims the connection
	return wrap(fd), addrPort(own), addrPort(peer), nil
}

// startAt chooses the sequence number of the socket's SYN. Call it before bind.
func (s *socket) startAt(sequence uint32) error {
	const sendQueue = 2
	return s.control(func(fd int) error {
		return os.NewSyscallError("choose a sequence number", errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_ON),
			unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_REPAIR_QUEUE, sendQueue),
			unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_QUEUE_SEQ, int(int32(sequence))),
			unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_OFF),
		))
	})
}

// bind takes an address, and reports whether another socket has it too.
func (s *socket) bind(address netip.AddrPort) (shared bool, err error) {
	err = s.control(func(fd int) error {
		err := unix.Bind(fd, sockaddr(address))
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) // if this fails, so does a bind
		if shared = errors.Is(err, unix.EADDRINUSE); shared {
			err = unix.Bind(fd, sockaddr(address))
		}
		return os.NewSyscallError("bind", err)
	})
	return shared, err
}

// connect opens the connection, unless ctx ends first.
func (s *socket) connect(ctx context.Context, to netip.AddrPort) error {
	err := s.control(func(fd int) error { return os.NewSyscallError("connect", unix.Connect(fd, sockaddr(to))) })
	if !errors.Is(err, unix.EINPROGRESS) {
		return err
	}
	disarm := context.AfterFunc(ctx, func() { _ = s.file.SetWriteDeadline(time.Now()) })
	var state uint8
	waited := s.raw.Write(func(fd uintptr) bool {
		state = stateOf(int(fd))
		return state != unix.BPF_TCP_SYN_SENT && state != unix.BPF_TCP_SYN_RECV
	})
	if !disarm() || waited != nil {
		return cmp.Or(context.Cause(ctx), waited)
	}
	if state != unix.BPF_TCP_CLOSE {
		return nil
	}
	// A server that accepted and reset at once has still answered.
	return s.control(func(fd int) error {
		if info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO); err == nil && info.Bytes_acked > 0 {
			return nil
		}
		return os.NewSyscallError("connect", cmp.Or[error](pendingError(fd), unix.ENOTCONN))
	})
}

// control calls f with the descriptor, unless the socket is closed.
func (s *socket) control(f func(fd int) error) (err error) {
	if closed := s.raw.Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

func (s *socket) close() error { return s.file.Close() }

// stateOf returns a socket's TCP state, which is the first byte of its TCP_INFO.
func stateOf(fd int) uint8 {
	state, err := unix.GetsockoptByte(fd, unix.SOL_TCP, unix.TCP_INFO)
	if err != nil {
		return unix.BPF_TCP_CLOSE
	}
	return state
}

// pendingError takes the error that a socket has not yet reported.
func pendingError(fd int) error {
	errno, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR)
	if err != nil || errno == 0 {
		return err
	}
	return unix.Errno(errno)
}

func familyOf(a netip.AddrPort) int {
	if a.Addr().Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}

func addrPort(address unix.Sockaddr) netip.AddrPort {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).Unmap(), uint16(a.Port))
	}
	return netip.AddrPort{}
}
