package proxy

import (
	"errors"
	"net/netip"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

// A stock holds fresh sockets by family. Entering the namespace costs far more than
// opening one, and takes a thread, so they are opened in batches and by one caller.
type stock struct {
	mu    sync.Mutex
	fresh map[int][]int
	batch int
}

// socket returns a new socket on the side's veth.
func (s *stack) socket(at side, family int) (*socket, error) {
	fd, err := s.stock.take(s.namespace, family)
	if err != nil {
		return nil, err
	}
	return newSocket(fd, at)
}

func (s *stock) take(ns *os.File, family int) (fd int, err error) {
	const largestBatch = 64
	s.mu.Lock()
	defer s.mu.Unlock()
	fresh := s.fresh[family]
	if len(fresh) == 0 {
		s.batch = min(2*s.batch+1, largestBatch)
		err = namespace.Do(ns, func() error {
			for range s.batch {
				fd, err := openSocket(family)
				if err != nil {
					return err
				}
				fresh = append(fresh, fd)
			}
			return nil
		})
	}
	if len(fresh) == 0 {
		return 0, err
	}
	if s.fresh == nil {
		s.fresh = map[int][]int{}
	}
	s.fresh[family] = fresh[1:]
	return fresh[0], nil
}

func (s *stock) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, fresh := range s.fresh {
		for _, fd := range fresh {
			_ = unix.Close(fd) // it was never used
		}
	}
	s.fresh, s.batch = nil, 0
}

// endTimeWait removes what is left of an earlier connection between two ends. A socket
// that replaced it would go on from its sequence numbers, not from those that we chose.
// One under repair does the replacing, and sends nothing.
func (s *stack) endTimeWait(at side, from, to netip.AddrPort) error {
	spare, err := s.socket(at, familyOf(to))
	if err != nil {
		return err
	}
	err = spare.control(func(fd int) error {
		if err := unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_ON); err != nil {
			return err
		}
		if err := unix.Bind(fd, sockaddr(from)); err != nil {
			return err
		}
		return unix.Connect(fd, sockaddr(to))
	})
	return errors.Join(os.NewSyscallError("end TIME-WAIT", err), spare.close())
}
