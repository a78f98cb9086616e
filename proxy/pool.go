package proxy

import (
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

// A socketPool holds fresh sockets by family. Entering the namespace costs far more than
// opening one, and takes a thread, so they are opened in batches and by one caller.
type socketPool struct {
	mu    sync.Mutex
	fresh map[int][]int
	batch int
	// expiry empties the pool when no batch has been needed for a while.
	expiry *time.Timer
}

func (s *socketPool) take(ns *os.File, family int) (fd int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.fresh[family]) == 0 {
		err = s.refill(ns, family)
	}
	fresh := s.fresh[family]
	if len(fresh) == 0 {
		return 0, err
	}
	s.fresh[family] = fresh[1:]
	return fresh[0], nil
}

func (s *socketPool) refill(ns *os.File, family int) error {
	const largestBatch, keep = 64, 500 * time.Millisecond
	if s.fresh == nil {
		s.fresh = map[int][]int{}
		s.expiry = time.AfterFunc(keep, s.clear)
	}
	s.expiry.Reset(keep)
	s.batch = min(2*s.batch+len(sides), largestBatch)
	return namespace.Do(ns, func() error {
		for range s.batch {
			fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_TCP)
			if err != nil {
				return os.NewSyscallError("socket", err)
			}
			s.fresh[family] = append(s.fresh[family], fd)
		}
		return nil
	})
}

func (s *socketPool) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, fresh := range s.fresh {
		for _, fd := range fresh {
			_ = unix.Close(fd) // it was never used
		}
	}
	s.fresh, s.batch = nil, 0
}
