package datapath

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/datapath/internal/leg"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
	"github.com/shaperd/shaperd/internal/xsk"
	"github.com/shaperd/shaperd/shaper"
)

// batch is the most frames that a side receives in one pass.
const batch = 64

// A side is a port, its tap, and the direction of the link that starts there.
// Its methods stand in the order that a frame meets them.
type side struct {
	umem    *xsk.UMEM
	inlets  []inlet
	steerer tap.Steerer // nil without a tap
	gate    Gate        // nil without one
	booked  bool        // what the gate has said of the frame at hand
	link    *crossing
	outlet  *xsk.Socket // nil while the port is not attached
	dark    bool        // set while a zero-copy port has no carrier, and would keep frames until it has
	shared  *shared
	escapes *escapes
	legs    [tap.Link]*leg.Socket // by place
	other   *side
	clock   *clock
	seen    time.Duration // every arrival up to here has been received
	steered time.Duration // the time, for the steerer

	// Frames of this direction that were lost before or after the link.
	lostBefore, lostAfter uint64
	// drops has those of both directions that were lost at this port, but for what the kernel still counts.
	drops    PortDrops
	lateness shaper.Delays
	spread   Histogram
	// emitted has room for any frame of the steerer's own.
	emitted [xsk.MaxFrame]byte
}

// plug connects the sockets of the port. Only the first sends, which keeps frames in order.
func (s *side) plug(a *attachment) {
	for i, socket := range a.sockets {
		in := inlet{socket: socket, place: tap.Port, virtual: a.port.isVirtual(), generic: !a.native}
		if a.reserves != nil {
			in.reserve = &a.reserves[i]
		}
		if socket.ZeroCopy || a.native && a.port.quirks.wholeKiB {
			in.longest = uint32(a.port.MTU() + frame.MaxHeaderLen)
		}
		in.refill()
		s.inlets = append(s.inlets, in)
	}
	s.outlet = a.sockets[0]
}

func (s *side) plugLeg(place tap.Place, socket *leg.Socket) {
	s.inlets, s.legs[place] = append(s.inlets, inlet{leg: socket, place: place}), socket
}

// unplug forgets the port's sockets, and counts the frames in them as lost.
func (s *side) unplug() {
	s.inlets = slices.DeleteFunc(s.inlets, func(in inlet) bool {
		if in.place != tap.Port {
			return false
		}
		missed, refused, _ := in.socket.Missed() // an open socket always answers
		received, unsent := in.socket.Stranded()
		s.lostBefore += missed + uint64(received)
		s.drops.RingFull += missed + uint64(received)
		s.countUnsent(tap.Port, unsent+int(refused))
		return true
	})
	s.outlet = nil
}

// receive routes a batch of frames, merging the inlets in order of arrival. It
// returns their number.
func (s *side) receive(now time.Duration) (n int) {
	s.link.Attend(now)
	for i := range s.inlets {
		s.inlets[i].look()
	}
	for {
		in, first, second := s.earliest(now)
		if in == nil || n == batch {
			s.seen = min(first, now)
			return n
		}
		for at := first; at <= second; at = in.arrival(s, now) {
			if at > now && s.link.paced { // the thread may have stalled since it read the clock
				s.link.Attend(s.clock.now())
			}
			if f, sound, ok := in.take(s); ok {
				s.booked = s.gate != nil && in.place == tap.Port && s.gate.In(s.umem.Bytes(f), at)
				s.route(in.place, tap.Link, f, at, sound)
				s.booked = false
			}
			if n++; n == batch || !in.ready() {
				break
			}
		}
	}
}

// earliest returns the inlet whose next frame arrived first, when that was, and
// the first arrival at any other inlet.
func (s *side) earliest(now time.Duration) (in *inlet, first, second time.Duration) {
	first, second = shaper.Never, shaper.Never
	for i := range s.inlets {
		if candidate := &s.inlets[i]; candidate.ready() {
			if at := candidate.arrival(s, now); at < first {
				in, first, second = candidate, at, first
			} else {
				second = min(second, at)
			}
		}
	}
	return in, first, second
}

// route takes a frame, and passes it to where the tap says, or else onwards. A sound
// frame is known to have a right checksum.
func (s *side) route(from, onwards tap.Place, f xsk.Frame, at time.Duration, sound bool) {
	if s.steerer != nil {
		chunk, start := s.umem.Around(f.Addr)
		end := start + int(f.Len)
		var newStart int
		s.steered = at
		onwards, newStart = s.steerer.Steer(from, chunk[:end], start)
		f = xsk.Frame{Addr: f.Addr - uint64(start) + uint64(newStart), Len: uint32(end - newStart)}
	}
	s.pass(onwards, f, at, sound)
}

// pass gives a frame away to a place.
func (s *side) pass(to tap.Place, f xsk.Frame, at time.Duration, sound bool) {
	switch {
	case to == tap.Link, to == tap.Pacer:
		s.link.enter(f, at, to == tap.Pacer, s.booked)
	case to == tap.Nowhere:
		s.umem.Release(f.Addr)
	case to != tap.Port:
		s.countUnsent(to, s.legs[to].Send(f, sound))
	case s.gate != nil && !s.gate.Out(s.umem.Bytes(f), at):
		s.umem.Release(f.Addr)
	default:
		s.send(f)
	}
}

// send gives a frame to the port.
func (s *side) send(f xsk.Frame) {
	if s.outlet == nil || s.dark || !s.outlet.Send(f) {
		s.umem.Release(f.Addr)
		s.countUnsent(tap.Port, 1)
	}
}

// emit passes on a batch of the frames that the tap has made itself, and reports
// whether there may be more.
func (s *side) emit() (more bool) {
	if s.steerer == nil {
		return false
	}
	for range batch {
		s.steered = s.clock.now()
		to, length := s.steerer.Emit(s.emitted[:])
		if to == tap.Nowhere {
			return false
		}
		f, ok := s.keepEmitted(length)
		if !ok {
			return true
		}
		s.pass(to, f, s.steered, false)
	}
	return true
}

// keepEmitted copies what the steerer or the gate has made into a frame, or counts it as lost.
func (s *side) keepEmitted(length int) (f xsk.Frame, ok bool) {
	if f, ok = s.umem.Make(uint32(length)); ok {
		copy(s.umem.Bytes(f), s.emitted[:length])
	} else {
		s.lostBefore++
	}
	return f, ok
}

// deliver hands the frames that are due to the other side, and returns their
// number. It keeps the link from running ahead of arrivals not yet seen.
func (s *side) deliver(now time.Duration) (n int) {
	until := min(now, s.seen+s.link.leastDelay)
	for ; n < 2*batch; n++ {
		d, ok := s.link.Depart(until)
		if !ok {
			break
		}
		s.lateness.Add(now - d.Due)
		s.spread.Add(now - d.Due)
		f, ok := s.link.leave(&d, now)
		if !ok {
			s.lostAfter++
			continue
		}
		if d.Duplicate {
			if twin, ok := s.link.duplicate(f, &d, now); ok {
				s.other.route(tap.Link, tap.Port, twin, now, false)
			} else {
				s.lostAfter++
			}
		}
		s.other.route(tap.Link, tap.Port, f, now, false)
	}
	return n
}

// flush sends what was passed to the port and the legs, and refills the inlets. It returns
// what [xsk.Socket.Flush] says of the port.
func (s *side) flush() (state unix.Errno) {
	if s.outlet != nil {
		var dropped int
		dropped, state = s.outlet.Flush()
		s.countUnsent(tap.Port, dropped)
	}
	for i := range s.inlets {
		if in := &s.inlets[i]; in.leg != nil {
			s.countUnsent(in.place, in.leg.Flush())
		} else {
			in.refill()
		}
	}
	return state
}

// countUnsent books frames that an outlet dropped to the direction they were
// going in. Behind a tap there is no telling whether they had crossed the link,
// so they count as new arrivals.
func (s *side) countUnsent(to tap.Place, n int) {
	if to == tap.Port {
		s.drops.Unsent += uint64(n)
	}
	switch {
	case s.steerer == nil:
		s.other.lostAfter += uint64(n)
	case to == tap.NearLeg:
		s.lostBefore += uint64(n)
	default:
		s.other.lostBefore += uint64(n)
	}
}
