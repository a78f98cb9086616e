package proxy

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A leg is a connected socket that never mistakes a reset for a clean end.
//
// The kernel reports a reset once, to whichever call comes first, and after that
// a read looks like the end of the stream. So every call records its error, under
// the same lock as the call itself.
type leg struct {
	*socket
	mu      sync.Mutex
	failure error
	// ended is set once the kernel is known to be done with the connection.
	ended atomic.Bool
}

type chunk [64 << 10]byte

// chunks are lent to a leg only while it has data, so an idle one holds none.
var chunks = sync.Pool{New: func() any { return new(chunk) }}

// try makes one system call, and records the first real error.
func (l *leg) try(call func() (int, error)) (n int, err, failure error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	n, err = call()
	if err != nil && !errors.Is(err, unix.EAGAIN) && l.failure == nil {
		l.failure = err
		l.ended.Store(true)
	}
	return max(n, 0), err, l.failure
}

// read waits for data. Unless there is an error, the caller owns the chunk. The
// error is io.EOF only if the host itself ended the stream.
func (l *leg) read() (c *chunk, n int, err error) {
	var failure error
	if closed := l.raw.Read(func(fd uintptr) bool {
		c = chunks.Get().(*chunk)
		if n, err, failure = l.try(func() (int, error) { return unix.Read(int(fd), c[:]) }); n == 0 {
			chunks.Put(c)
		}
		return !errors.Is(err, unix.EAGAIN)
	}); closed != nil {
		return nil, 0, closed
	}
	switch {
	case n > 0:
		return c, n, nil
	case failure == nil, errors.Is(failure, unix.EPIPE): // EPIPE is a reset that followed a FIN
		return nil, 0, io.EOF
	}
	return nil, 0, failure
}

// write waits until the kernel has taken all of data.
func (l *leg) write(data []byte) (err error) {
	if closed := l.raw.Write(func(fd uintptr) bool {
		for err = nil; len(data) > 0 && err == nil; {
			var n int
			n, err, _ = l.try(func() (int, error) { return unix.SendmsgN(int(fd), data, nil, nil, unix.MSG_NOSIGNAL) })
			data = data[n:]
		}
		return !errors.Is(err, unix.EAGAIN)
	}); closed != nil {
		return closed
	}
	return err
}

// closeWrite ends the stream to the host. If the connection has failed, read
// reports that.
func (l *leg) closeWrite() {
	_ = l.control(func(fd int) error { return unix.Shutdown(fd, unix.SHUT_WR) })
}

// awaitEnd waits until the kernel is done with the connection, and returns nil
// if both streams ended cleanly.
func (l *leg) awaitEnd() (failure error) {
	if closed := l.raw.Read(func(fd uintptr) bool {
		if stateOf(int(fd)) != unix.BPF_TCP_CLOSE {
			return false
		}
		_, _, failure = l.try(func() (int, error) { return 0, pendingError(int(fd)) })
		l.ended.Store(true)
		return true
	}); closed != nil {
		return closed
	}
	return failure
}

// flush waits until the host has acknowledged all that was written, or the deadline.
func (l *leg) flush(deadline time.Time) {
	for pause := time.Millisecond; time.Now().Before(deadline); pause = min(2*pause, 20*time.Millisecond) {
		unacknowledged := 0
		_ = l.control(func(fd int) (err error) { // a closed socket has nothing to flush
			if stateOf(fd) != unix.BPF_TCP_CLOSE {
				unacknowledged, err = unix.IoctlGetInt(fd, unix.SIOCOUTQ)
			}
			return err
		})
		if unacknowledged == 0 {
			return
		}
		time.Sleep(pause)
	}
}
