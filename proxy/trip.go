package proxy

import (
	"time"

	"github.com/shaperd/shaperd/internal/frame"
)

// A roundTrip times the way from the proxy to a host and back, one segment at a time.
//
// A lost frame can hide the handshake's, or make it seem to take seconds. The hosts soon learn
// better, and so a leg that is made later must not start from that.
type roundTrip struct {
	// least is 0 until one is known.
	least time.Duration
	// The data that is being timed, if any, left at timedAt and ends at timed.
	timedAt time.Duration
	timed   uint32
}

// sent takes a segment for the host, whose stream had got as far as next.
func (r *roundTrip) sent(h *frame.Header, next uint32, now time.Duration) {
	switch {
	case h.Data == 0:
	case before(h.Seq, next): // an ACK could be for either copy
		r.timedAt = 0
	case r.timedAt == 0:
		r.timed, r.timedAt = h.End(), now
	}
}

// acknowledged takes the host's ACK.
func (r *roundTrip) acknowledged(ack uint32, now time.Duration) {
	if r.timedAt == 0 || before(ack, r.timed) {
		return
	}
	if rtt := max(now-r.timedAt, time.Microsecond); r.least == 0 || rtt < r.least {
		r.least = rtt
	}
	r.timedAt = 0
}
