package proxy

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/units"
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
	// intake is the size of its receive buffer, or 0 if the kernel chooses.
	intake units.Bytes
	// writing is set while a chunk waits to be written to it.
	writing atomic.Bool
}

type chunk [64 << 10]byte

// chunks are lent to a leg only while it has data, so an idle one holds none.
var chunks = sync.Pool{New: func() any { return new(chunk) }}

// try makes one system call, and records the first real error.
func (l *leg) try(call func() (int, error)) (n int, failure, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	n, err = call()
	if err != nil && !errors.Is(err, unix.EAGAIN) && l.failure == nil {
		l.failure = err
	}
	return max(n, 0), l.failure, err
}

// A piece is part of a stream. Its holder owns the chunk.
type piece struct {
	*chunk
	length int
	// urgent marks a single byte that the host sent as TCP's urgent data.
	urgent bool
}

// read waits for data. The error is io.EOF only if the host itself ended the stream.
func (l *leg) read() (p piece, err error) {
	var failure error
	if closed := l.raw.Read(func(fd uintptr) bool {
		for ready := false; ; {
			if ready, p.urgent = readable(int(fd)); !ready {
				return false
			}
			p.chunk = chunks.Get().(*chunk)
			room := p.chunk[:]
			if p.urgent {
				room = room[:1]
			}
			if p.length, failure, err = l.try(func() (int, error) { return unix.Read(int(fd), room) }); p.length == 0 {
				chunks.Put(p.chunk)
			}
			// At an urgent byte a pending signal gives EAGAIN, and no new event will follow.
			if again := errors.Is(err, unix.EAGAIN); !again || !p.urgent {
				return !again
			}
		}
	}); closed != nil {
		return piece{}, closed
	}
	switch {
	case p.length > 0:
		return p, nil
	case failure == nil, errors.Is(failure, unix.EPIPE): // EPIPE is a reset that followed a FIN
		return piece{}, io.EOF
	}
	return piece{}, failure
}

// readable reports whether a read would not block, and whether its first byte
// would be urgent. A read stops short of any later urgent byte by itself.
func readable(fd int) (ready, urgent bool) {
	polled := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | unix.POLLPRI}}
	if _, err := unix.Poll(polled[:], 0); errors.Is(err, unix.EINTR) {
		return readable(fd)
	} else if err != nil {
		return true, false // the read decides
	}
	if polled[0].Revents&unix.POLLPRI != 0 {
		atMark, _ := unix.IoctlGetUint32(fd, unix.SIOCATMARK)
		urgent = atMark != 0
	}
	return polled[0].Revents != 0, urgent
}

const writeCheck = time.Second

// write waits until the kernel has taken the piece. It asks giveUp after each
// writeCheck of waiting, and on a yes fails with os.ErrDeadlineExceeded.
func (l *leg) write(p piece, giveUp func() bool) (err error) {
	l.writing.Store(true)
	defer l.writing.Store(false)
	data, flags := p.chunk[:p.length], unix.MSG_NOSIGNAL
	if p.urgent {
		flags |= unix.MSG_OOB
	}
	send := func(fd uintptr) bool {
		for err = nil; len(data) > 0 && err == nil; {
			var n int
			n, _, err = l.try(func() (int, error) { return unix.SendmsgN(int(fd), data, nil, nil, flags) })
			data = data[n:]
		}
		return !errors.Is(err, unix.EAGAIN)
	}
	for {
		_ = l.file.SetWriteDeadline(time.Now().Add(writeCheck)) // on a closed socket, Write fails too
		waited := l.raw.Write(send)
		if waited == nil {
			return err
		}
		if !errors.Is(waited, os.ErrDeadlineExceeded) || giveUp() {
			return waited
		}
	}
}

// outcome reports whether the kernel is done with the connection, and if so how it failed.
func (l *leg) outcome(fd int) (ended bool, failure error) {
	if stateOf(fd) != unix.BPF_TCP_CLOSE {
		return false, nil
	}
	_, failure, _ = l.try(func() (int, error) { return 0, pendingError(fd) })
	return true, failure
}

// broken reports whether the connection has failed, even with data left to read.
func (l *leg) broken() bool {
	return l.control(func(fd int) error { _, failure := l.outcome(fd); return failure }) != nil
}

// closeWrite ends the stream to the host. If the connection has failed, read
// reports that.
func (l *leg) closeWrite() {
	_ = l.control(func(fd int) error { return unix.Shutdown(fd, unix.SHUT_WR) })
}

// awaitEnd waits until the kernel is done with the connection, and returns nil
// if both streams ended cleanly.
func (l *leg) awaitEnd() (failure error) {
	if closed := l.raw.Read(func(fd uintptr) (ended bool) {
		ended, failure = l.outcome(int(fd))
		return ended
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
