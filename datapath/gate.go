package datapath

import (
	"time"

	"github.com/shaperd/shaperd/shaper"
)

// A Gate stands at the wan port, beyond the link and any tap. It may keep back what
// leaves there, and send frames of its own. Its methods run on the forwarding thread,
// and must not block or keep a frame.
type Gate interface {
	// In sees a frame that has arrived. It reports whether the gate had booked the link's time for it; see [shaper.Link.ArriveBooked].
	In(frame []byte, at time.Duration) (booked bool)
	// Out may rewrite a frame that is about to leave, and reports whether it is to.
	Out(frame []byte, now time.Duration) (send bool)
	// Due returns when Emit next has a frame, or [shaper.Never].
	Due() time.Duration
	// Emit writes a frame to the start of buf, and returns its length, or 0. The link
	// up is charged for one that is added, and does not replace one that was kept back.
	Emit(buf []byte, now time.Duration) (length int, added bool)
}

// A RateSetter is a [Gate] that also sets the links' rates. A link has memory for the rate of its options, and no more.
type RateSetter interface {
	// Rates is called in each pass. It returns the rates up and down, or 0 for one that is to stay as it is.
	Rates(now time.Duration) [2]shaper.Rate
}

func (l *loop) setRates(now time.Duration) {
	for i, rate := range l.rateSetter.Rates(now) {
		if s := [...]*side{l.lan, l.wan}[i]; rate != 0 {
			s.link.SetRate(rate, s.seen)
		}
	}
}

// Do calls f on the forwarding thread, between two passes, so that it can reach the gate.
func (d *Datapath) Do(f func(now time.Duration)) error { return d.loop.do(f) }

// serveGate sends the frames that the gate has made, and returns when it will have more.
func (s *side) serveGate(now time.Duration) (due time.Duration) {
	if s.gate == nil {
		return shaper.Never
	}
	if due = s.gate.Due(); due > now {
		return due
	}
	now = s.clock.now() // the pass may have been long, and a late grant must not be made up for
	for range batch {
		length, added := s.gate.Emit(s.emitted[:], now)
		if length == 0 {
			break
		}
		if added {
			s.other.link.Occupy(uint32(length), s.other.seen)
		}
		if f, ok := s.keepEmitted(length); ok {
			s.send(f)
		}
	}
	return s.gate.Due()
}
