package record

import (
	"sync/atomic"
	"time"

	"github.com/shaperd/shaperd/shaper"
)

// An entry is an event, with the place of its frame in the ring.
type entry struct {
	shaper.Event
	direction int
	// The bytes kept of the frame are the length before end.
	end    uint64
	length int
}

// A ring passes entries from the forwarding thread to the writer. Neither ever
// waits for the other. Both sizes are powers of two.
type ring struct {
	entries []entry
	frames  []byte

	put   atomic.Uint64 // entries so far
	end   uint64        // of the last frame put
	_     [64]byte      // keeps the two threads' words on separate cache lines
	taken atomic.Uint64
	freed atomic.Uint64 // end of the last frame taken
}

// push reports whether there was room.
func (r *ring) push(e shaper.Event, direction int, frame []byte) bool {
	size, length, n := uint64(len(r.frames)), uint64(len(frame)), r.put.Load()
	start := r.end
	if length > 0 && start%size+length > size { // a frame does not wrap round
		start += size - start%size
	}
	if n-r.taken.Load() == uint64(len(r.entries)) || start+length-r.freed.Load() > size {
		return false
	}
	r.end = start + length
	copy(r.frame(r.end, len(frame)), frame)
	r.entries[n%uint64(len(r.entries))] = entry{e, direction, r.end, len(frame)}
	r.put.Store(n + 1)
	return true
}

func (r *ring) frame(end uint64, length int) []byte {
	if length == 0 {
		return nil
	}
	return r.frames[(end-uint64(length))%uint64(len(r.frames)):][:length]
}

// drain calls f with each entry that is in the ring now.
func (r *ring) drain(f func(e *entry, frame []byte)) {
	for n, put := r.taken.Load(), r.put.Load(); n < put; n++ {
		e := &r.entries[n%uint64(len(r.entries))]
		f(e, r.frame(e.end, e.length))
		r.freed.Store(e.end)
		r.taken.Store(n + 1)
	}
}

// pollEvery is short beside the time that the ring takes to fill.
const pollEvery = 10 * time.Millisecond
