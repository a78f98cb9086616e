package xsk

import (
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

func fakeRing[T any](size int) ring[T] {
	return ring[T]{ours: new(atomic.Uint32), theirs: new(atomic.Uint32), flags: new(atomic.Uint32), slots: make([]T, size)}
}

// A fakeDriver is at the other end of a zero-copy socket's rings, and never asks to be woken.
type fakeDriver struct{ *Socket }

func newFakeDriver(t *testing.T, inFlight uint32) fakeDriver {
	u, err := NewUMEM(64, 4096, 8, Overflow{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = u.Close() })
	return fakeDriver{&Socket{
		Mode: Mode{ZeroCopy: true, MultiBuffer: true}, umem: u, inFlight: inFlight,
		tx: fakeRing[unix.XDPDesc](64), done: fakeRing[uint64](64),
	}}
}

func (d fakeDriver) queue(t *testing.T, frames int, length uint32) {
	for range frames {
		if f, ok := d.umem.Make(length); !ok || !d.Send(f) {
			t.Fatal("no room")
		}
	}
}

func (d fakeDriver) offered() uint32 { return d.tx.ours.Load() - d.tx.theirs.Load() }

func (d fakeDriver) finish(chunks int) {
	for range chunks {
		*d.done.at(d.done.theirs.Add(1) - 1) = d.tx.at(d.tx.theirs.Add(1) - 1).Addr
	}
}

func TestADriverGetsNoMoreThanItMayHaveInFlight(t *testing.T) {
	d := newFakeDriver(t, 6)
	d.queue(t, 10, 1500)
	for i, step := range []struct {
		offered uint32
		err     unix.Errno
		finish  int
	}{{6, unix.EAGAIN, 0}, {6, unix.EAGAIN, 3}, {6, unix.EAGAIN, 6}, {1, unix.EINPROGRESS, 1}, {0, 0, 0}} {
		if dropped, err := d.Flush(); dropped != 0 || err != step.err || d.offered() != step.offered {
			t.Fatalf("step %d: %d dropped and %d offered, %v", i, dropped, d.offered(), err)
		}
		d.finish(step.finish)
	}
	if len(d.umem.free) != 64 {
		t.Errorf("%d chunks are free", len(d.umem.free))
	}
}

func TestADriverGetsOnlyWholeFrames(t *testing.T) {
	d := newFakeDriver(t, 8)
	d.queue(t, 4, 9000) // three chunks each
	if _, _ = d.Flush(); d.offered() != 6 {
		t.Errorf("%d chunks are offered", d.offered())
	}
}
