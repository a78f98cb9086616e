// Package autorate finds and follows the rate of a link beyond the wan port, from the TCP that crosses it.
//
// A few hundred connections serve as witnesses. Each tells how long its packets have taken, each way, beyond
// its own least. The least of that over all of them is the link's queue. While one stands, what is delivered is the link's
// rate, and a search goes below that until the queue has drained. Otherwise it goes a little above what has crossed without one.
//
// The package is pure, and sends nothing. Times are offsets on the caller's clock.
package autorate

import (
	"net/netip"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

// The two ways across the link.
const (
	Up = iota
	Down
)

// tick is the least time between two changes of a rate.
const tick = 5 * time.Millisecond

// stale is the time after which what is known of a witness no longer holds. Clocks drift and wrap, and routes change.
const stale = 10 * time.Second

// Options describe one way.
type Options struct {
	// Bounds has both, or neither for a way whose rate is given.
	Bounds   Bounds
	Overhead shaper.Overhead
	// Start and Best are those of an earlier estimate, or 0. They count only when the way begins to be followed.
	Start, Best shaper.Rate
}

// A Finder sits on the wan port. It is not safe for concurrent use.
type Finder struct {
	ways      [2]way
	witnesses [256]witness
	turns     turns
	updated   time.Duration

	// These describe the frame at hand.
	packet frame.Packet
	header frame.Header
}

// Change takes other options. A way that was being followed keeps its estimate, within the new bounds.
func (f *Finder) Change(options [2]Options, now time.Duration) {
	for i, o := range options {
		w := &f.ways[i]
		switch w.overhead = o.Overhead; {
		case o.Bounds == Bounds{}:
			w.search = nil
		case w.search == nil:
			w.search = newSearch(o, i == Down, now)
		default:
			w.search.bound(o.Bounds)
		}
	}
}

// A Grant says that a frame moves the receive window which it offers further than ever. The zero value says that it does not.
type Grant struct {
	IsGrant bool
	Scale   uint8
	// IsAwaited is set if the sender will use it at once. Otherwise it may take a round trip over that.
	IsAwaited bool
}

// Out sees a frame that goes up the link.
func (f *Finder) Out(raw []byte, g Grant, now time.Duration) {
	f.ways[Up].count(raw)
	if w := f.witnessOf(raw, Up, now); w != nil {
		w.sent(&f.header, g, &f.ways, now)
	}
}

// In sees a frame that has come down it.
func (f *Finder) In(raw []byte, now time.Duration) {
	f.ways[Down].count(raw)
	if w := f.witnessOf(raw, Down, now); w != nil {
		w.received(&f.header, &f.ways, now)
	}
}

// witnessOf reads a frame's header, and returns its connection, if that is a witness or can become one.
func (f *Finder) witnessOf(raw []byte, way int, now time.Duration) *witness {
	// One that has been silent for so long gives its place to one that has data.
	const silence = time.Second
	if !f.packet.Parse(raw) {
		return nil
	}
	segment, isTCP := f.packet.Segment()
	if !isTCP {
		return nil
	}
	h, hash := &f.header, f.packet.FlowHash()
	h.Read(segment)
	w := &f.witnesses[hash%uint64(len(f.witnesses))]
	switch opens := h.Flags.Has(frame.SYN); {
	case h.Flags.Has(frame.RST):
		return nil
	case w.hash == hash && now-w.heard < stale && (!opens || h.Flags.Has(frame.ACK)):
	case w.hash == hash, (opens || h.Data > 0) && (w.hash == 0 || now-w.heard >= silence):
		source, destination := f.packet.Ends()
		*w = witness{hash: hash, remote: [...]netip.Addr{Up: destination.Addr(), Down: source.Addr()}[way]}
	default:
		return nil
	}
	w.heard = now
	return w
}

// Unused tells how much of the rate down has so far been granted to no one. That is in no queue.
func (f *Finder) Unused(total shaper.Bytes, now time.Duration) {
	if s := f.ways[Down].search; s != nil {
		s.unused.push(entry{at: now, sum: float64(total)})
	}
}

// Update is to be called often. It reports whether a rate may have changed.
func (f *Finder) Update(now time.Duration) bool {
	if now-f.updated < tick {
		return false
	}
	f.updated = now
	f.turns.update([...]*search{f.ways[Up].search, f.ways[Down].search}, now)
	for i := range f.ways {
		f.ways[i].update(now)
	}
	return true
}
