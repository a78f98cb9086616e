package datapath

import (
	"sync/atomic"

	"github.com/shaperd/shaperd/internal/xsk"
)

// maxQueues is how many of a port's queues redirect.c serves.
const maxQueues = 1024

// shared is the memory that the loop shares with a port's XDP program; see shared.h.
type shared struct {
	// until is the lease: the time, on the kernel's clock, up to which frames come to us.
	until atomic.Uint64
	// passed counts those that came later, unless until was 0.
	passed atomic.Uint64
	// These count what the program has dropped.
	noSocket, noRoom, refused atomic.Uint64
	// rationed is 1 if the rations count.
	rationed atomic.Uint64
	// passedIdle counts the frames that came while until was 0, and wired all that met the tc filter.
	passedIdle, wired atomic.Uint64
	rations           [maxQueues]ration
}

// reset forgets what another process has left.
func (s *shared) reset() {
	for _, word := range [...]*atomic.Uint64{&s.until, &s.passed, &s.noSocket, &s.noRoom, &s.refused, &s.rationed} {
		word.Store(0)
	}
}

// A tally is a reading of the frames that have gone towards the kernel's wire.
type tally struct {
	// wired have met the tc filter. XDP has let through stalled in a stall, and idle at other times.
	wired, stalled, idle uint64
}

func (s *shared) tally() tally {
	wired := s.wired.Load() // first, for a frame meets XDP first
	return tally{wired, s.passed.Load(), s.passedIdle.Load()}
}

// A ration limits the frames that the program hands to one queue's socket.
type ration struct {
	taken, allowed atomic.Uint32
	_              [14]uint32
}

// A reserve keeps some of a zero-copy socket's chunks in the card, however long the loop stalls.
type reserve struct {
	ration *ration
	// chunks is how many, and perFrame the most that a frame takes.
	chunks, perFrame int
}

// renew allows as many more frames as the socket can take without its reserve.
func (r *reserve) renew(socket *xsk.Socket) {
	taken := r.ration.taken.Load() // first, so that a frame which comes in between is not left out
	allowed := taken + uint32(max(socket.Empty()-r.chunks, 0)/r.perFrame)
	if r.ration.allowed.Load() != allowed {
		r.ration.allowed.Store(allowed)
	}
}
