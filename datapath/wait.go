package datapath

import (
	"encoding/binary"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/host"
)

// A Poll is a way for the forwarding thread to wait.
type Poll uint8

const (
	// Sleep takes the least of the CPU. It spins only for the last sixteenth of a wait, and in a flood.
	Sleep Poll = iota
	// Hybrid sleeps too, but wakes early enough for each departure that it is almost
	// never late. With departures closer than that it takes a whole CPU.
	Hybrid
	// Busy never sleeps, and so also sees each arrival at once.
	Busy
)

// Polls are their names.
var Polls = [...]string{Sleep: "sleep", Hybrid: "hybrid", Busy: "busy"}

const (
	// Sleep stops sleeping before a departure by a sixteenth of the sleep, within
	// these bounds. A core that has slept longer is slower to wake.
	minSpin, maxSpin = 5 * time.Microsecond, 150 * time.Microsecond
	// Hybrid does so by hybridSpin.
	hybridSpin = 300 * time.Microsecond
	// spinAfter is how long after an arrival it stays awake for the next.
	spinAfter = 5 * time.Microsecond
	// Above a flood of so many frames a millisecond, Sleep lets them gather between passes.
	// Each look at a ring takes its cache lines from the core that fills it.
	flood, gather = 200, 20 * time.Microsecond
)

// A waiter puts the loop to sleep until there is work.
type waiter struct {
	poll  Poll
	clock *clock
	// counted frames have come since counting began; flooded is the verdict before that.
	counted  int
	counting time.Duration
	flooded  bool
	// polled holds the bell, cards, and then every socket that is not in cards.
	polled []unix.PollFd
	// cards is an epoll of the zero-copy sockets. To poll one of those has the card raise an
	// interrupt, and an epoll spares those that are idle.
	cards int
	// bell is an eventfd. As a file it can be rung safely after it is closed.
	bell        *os.File
	lastArrival time.Duration
	timeout     unix.Timespec
	awaited     time.Duration // the departure that the last sleep ran up to
}

func newWaiter(poll Poll, c *clock) (*waiter, error) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("eventfd", err)
	}
	w := &waiter{poll: poll, clock: c, bell: os.NewFile(uintptr(fd), "eventfd")}
	if w.cards, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, errors.Join(os.NewSyscallError("epoll_create1", err), w.bell.Close())
	}
	w.polled = []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}, {Fd: int32(w.cards), Events: unix.POLLIN}}
	return w, nil
}

// watch makes the sides' present sockets the ones that end a wait. One that is closed leaves the epoll by itself.
func (w *waiter) watch(sides ...*side) {
	w.polled = w.polled[:2]
	for _, s := range sides {
		for _, in := range s.inlets {
			if in.reserve == nil || !w.addCard(in.fd()) {
				w.polled = append(w.polled, unix.PollFd{Fd: int32(in.fd()), Events: unix.POLLIN})
			}
		}
	}
}

func (w *waiter) addCard(fd int) bool {
	err := unix.EpollCtl(w.cards, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN})
	return err == nil || errors.Is(err, unix.EEXIST)
}

// wait follows a pass that began at now. It returns when a frame arrives, the
// bell rings, due is near, or the longest time has passed.
func (w *waiter) wait(now, due, longest time.Duration, received, delivered int) error {
	if received > 0 {
		w.lastArrival = now
	}
	if w.counted += received; now-w.counting >= time.Millisecond {
		w.flooded, w.counted, w.counting = time.Duration(w.counted)*time.Millisecond > flood*(now-w.counting), 0, now
	}
	if w.poll == Sleep && w.flooded && received < batch && delivered < batch {
		for w.clock.now() < now+gather {
			continue
		}
		return nil
	}
	early := min(max((due-now)/16, minSpin), maxSpin)
	if w.poll == Hybrid {
		early = hybridSpin
	}
	if received+delivered > 0 || w.poll == Busy || now-w.lastArrival < spinAfter || due-now <= early || due == w.awaited && due-now <= maxSpin {
		return nil
	}
	sleep := due - now - early
	if sleep <= longest {
		w.awaited = due
	}
	w.timeout = unix.NsecToTimespec(int64(min(sleep, longest)))
	if _, err := unix.Ppoll(w.polled, &w.timeout, nil); err != nil {
		if errors.Is(err, unix.EINTR) {
			return nil
		}
		return os.NewSyscallError("ppoll", err)
	}
	if w.polled[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(int(w.polled[0].Fd), count[:]) // if this fails, the bell rings again
	}
	return nil
}

// interrupt ends the present wait, or the next one. Any goroutine may call it.
func (w *waiter) interrupt() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = w.bell.Write(one[:]) // fails only once the loop has ended
}

func (w *waiter) close() error { return errors.Join(w.bell.Close(), unix.Close(w.cards)) }

// favourThread asks the kernel to wake the calling thread punctually. If it
// refuses, the link is the same and its lateness greater.
func favourThread() {
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	// From Linux 6.12 a short slice lets the thread preempt others on waking.
	_ = unix.SchedSetAttr(0, &unix.SchedAttr{Nice: host.ForwardingNice, Runtime: uint64(100 * time.Microsecond)}, 0)
}
