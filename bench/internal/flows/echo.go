package flows

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

// The hosts here use blocking sockets, a thread to each, so that they take as little
// of the machine as they can.

// Connections has some clients each open a connection, have a byte echoed, and close,
// over and over. It returns the connections a second.
func Connections(ctx context.Context, r Route, clients int, d time.Duration) (float64, error) {
	var opened atomic.Int64
	var elapsed time.Duration
	err := withEcho(r, clients, func() error {
		start := time.Now()
		defer func() { elapsed = time.Since(start) }()
		return together(r.Lab.Client.Namespace, clients, func() (err error) {
			for ; err == nil && time.Since(start) < d; opened.Add(1) {
				err = errors.Join(connected(r.target(), ping), ctx.Err())
			}
			return err
		})
	})
	return float64(opened.Load()) / elapsed.Seconds(), err
}

// RoundTrip returns the median time for a byte to be echoed on one connection.
func RoundTrip(ctx context.Context, r Route, d time.Duration) (time.Duration, error) {
	var times []time.Duration
	err := withEcho(r, 1, func() error {
		return together(r.Lab.Client.Namespace, 1, func() error {
			return connected(r.target(), func(fd int) (err error) {
				for start := time.Now(); err == nil && (times == nil || time.Since(start) < d); {
					sent := time.Now()
					err = errors.Join(ping(fd), ctx.Err())
					times = append(times, time.Since(sent))
				}
				return err
			})
		})
	})
	if err != nil {
		return 0, err
	}
	slices.Sort(times)
	return times[len(times)/2], nil
}

// together runs f on n threads in a namespace.
func together(ns *os.File, n int, f func() error) error {
	failures := make([]error, n)
	var running sync.WaitGroup
	for i := range failures {
		running.Go(func() { failures[i] = namespace.Do(ns, f) })
	}
	running.Wait()
	for _, err := range failures {
		if err != nil {
			return err
		}
	}
	return nil
}

// withEcho serves the route's port while f runs.
func withEcho(r Route, threads int, f func() error) error {
	var listener int
	err := namespace.Do(r.Lab.Server.Namespace, func() (err error) { listener, err = newSocket(); return err })
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(listener) }()
	err = errors.Join(unix.SetsockoptInt(listener, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), unix.Bind(listener, sockaddr(r.server())), unix.Listen(listener, 1024))
	if err != nil {
		return os.NewSyscallError("listen", err)
	}
	var servers sync.WaitGroup
	for range threads {
		servers.Go(func() { serve(listener) })
	}
	defer servers.Wait()
	defer func() { _ = unix.Shutdown(listener, unix.SHUT_RDWR) }() // ends each accept
	return f()
}

func serve(listener int) {
	for {
		fd, _, err := unix.Accept4(listener, unix.SOCK_CLOEXEC)
		if errors.Is(err, unix.EINVAL) {
			return
		}
		if err == nil {
			for err == nil { // the client finds any failure
				if err = oneByte(unix.Read, fd); err == nil {
					err = oneByte(unix.Write, fd)
				}
			}
			_ = unix.Close(fd)
		}
	}
}

// newSocket returns one on which no call waits for ever.
func newSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	for _, option := range []int{unix.SO_RCVTIMEO, unix.SO_SNDTIMEO} {
		_ = unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, option, &unix.Timeval{Sec: 10}) // every socket has them
	}
	return fd, nil
}

func connected(to netip.AddrPort, use func(fd int) error) error {
	fd, err := newSocket()
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Connect(fd, sockaddr(to))
	}
	if err != nil && !errors.Is(err, unix.EISCONN) {
		return os.NewSyscallError("connect", err)
	}
	return use(fd)
}

func ping(fd int) error {
	if err := oneByte(unix.Write, fd); err != nil {
		return os.NewSyscallError("write", err)
	}
	return os.NewSyscallError("read", oneByte(unix.Read, fd))
}

func oneByte(call func(int, []byte) (int, error), fd int) error {
	var b [1]byte
	for {
		n, err := call(fd, b[:])
		if n == 0 && err == nil {
			return io.EOF
		}
		if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
}
