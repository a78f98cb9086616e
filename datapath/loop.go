package datapath

import (
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/tap"
)

// retryBusy is how soon to try again when an interface takes no more frames, and
// remindDriver how soon to see that a zero-copy driver has taken those that it was told of.
const retryBusy, remindDriver = 50 * time.Microsecond, time.Millisecond

var errStopped = errors.New("forwarding has stopped")

// A loop is the one thread that owns every frame. Other goroutines reach its
// state only through do.
type loop struct {
	lan, wan   *side
	rateSetter RateSetter // nil without one
	clock      clock
	waiter     *waiter
	leases     leases
	busy       time.Duration // in passes that moved a frame
	// pauseAfter is as in Options, and paused the sum of the pauses.
	pauseAfter, paused time.Duration

	called   atomic.Bool // a request or a tap wants attention
	requests chan func(now time.Duration)
	stopping bool
	done     chan struct{}
	err      error // valid once done is closed
}

func startLoop(lan, wan *side, o Options) (*loop, error) {
	lan.other, wan.other = wan, lan
	wan.gate = o.Gate
	l := &loop{lan: lan, wan: wan, pauseAfter: o.PauseAfter, clock: newClock(), requests: make(chan func(time.Duration), 16), done: make(chan struct{})}
	l.rateSetter, _ = o.Gate.(RateSetter)
	var err error
	if l.waiter, err = newWaiter(o.Poll, &l.clock); err != nil {
		return nil, err
	}
	l.waiter.watch(lan, wan)
	for _, s := range []*side{lan, wan} {
		s.clock = &l.clock
		if timed, ok := s.steerer.(tap.Timed); ok {
			timed.UseClock(func() time.Duration { return s.steered })
		}
		if s.steerer != nil {
			s.steerer.Start(l.wake)
		}
	}
	pinned := make(chan error)
	host.GoOnThread(func() {
		defer close(l.done)
		favourThread()
		if o.CPUs != nil {
			l.err = host.Pin(o.CPUs)
		}
		if pinned <- l.err; l.err == nil {
			l.err = l.run()
		}
	})
	if err := <-pinned; err != nil {
		return nil, errors.Join(err, l.waiter.close())
	}
	return l, nil
}

func (l *loop) run() error {
	for !l.stopping {
		now := l.clock.now()
		l.leases.renew(now + l.clock.offset)
		if l.pauseAfter != 0 {
			l.pauseIfLate(now)
		}
		received := l.lan.receive(now) + l.wan.receive(now)
		if l.called.Load() {
			l.attend(now)
		}
		if l.rateSetter != nil {
			l.setRates(now)
		}
		delivered := l.lan.deliver(now) + l.wan.deliver(now)

		due := min(l.wan.serveGate(now), l.lan.link.Due(), l.wan.link.Due())
		longest := l.leases.longestSleep()
		for _, s := range [...]*side{l.lan, l.wan} {
			switch s.flush() {
			case unix.EAGAIN:
				due = min(due, now+retryBusy)
			case unix.EINPROGRESS:
				longest = min(longest, remindDriver)
			}
		}
		if received+delivered > 0 {
			l.busy += l.clock.now() - now
		}
		if !l.stopping {
			if err := l.waiter.wait(now, due, longest, received, delivered); err != nil {
				return err
			}
		}
	}
	return nil
}

// pauseIfLate has the frames in flight stand still for as long as the loop has. It comes before any
// new one is received: that may answer a frame which was sent late, and so has had its pause.
func (l *loop) pauseIfLate(now time.Duration) {
	if due := min(l.lan.link.Due(), l.wan.link.Due()); due < now-l.pauseAfter {
		l.lan.link.Postpone(l.lan.seen, now-due)
		l.wan.link.Postpone(l.wan.seen, now-due)
		l.paused += now - due
	}
}

// attend serves the taps and the requests of other goroutines.
func (l *loop) attend(now time.Duration) {
	l.called.Store(false)
	if moreLAN, moreWAN := l.lan.emit(), l.wan.emit(); moreLAN || moreWAN {
		l.wake()
	}
	for range len(l.requests) {
		(<-l.requests)(now)
	}
}

func (l *loop) wake() {
	if !l.called.Swap(true) {
		l.waiter.interrupt()
	}
}

// do runs f on the loop's thread, between two passes, and waits for it.
func (l *loop) do(f func(now time.Duration)) error {
	finished := make(chan struct{})
	select {
	case l.requests <- func(now time.Duration) { f(now); close(finished) }:
		l.wake()
	case <-l.done:
	}
	select {
	case <-finished:
		return nil
	case <-l.done:
		return errStopped
	}
}

func (l *loop) stop() error {
	_ = l.do(func(time.Duration) { l.stopping = true }) // it may have ended already
	<-l.done
	return errors.Join(l.err, l.waiter.close())
}
