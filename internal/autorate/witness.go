package autorate

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
)

const (
	// leastTimed is the size of the least segment whose ACK is timed. That of a shorter one often waits for the application.
	leastTimed = 500
	// streaming is the longest time between two segments that is far shorter than a delayed ACK's.
	streaming = 15 * time.Millisecond
	// ackTimer is how long a host is taken to sit on the ACK of a lone segment. Linux waits 40 ms and up to a tick.
	ackTimer = 42 * time.Millisecond
	// longestRTT is the most that is taken for a path's round trip, and not for its application's pause.
	longestRTT = time.Second
	// longestGap, in segments, is the most that counts as lost at once. A longer gap is an outage, or went round us.
	longestGap = 64
)

// A witness is a connection whose packets are timed.
type witness struct {
	hash   uint64
	remote netip.Addr
	heard  time.Duration

	streams [2]stream
	// front is the end of the stream up that the remote host has told of. withheld is how much of it was lost before the port.
	front    uint32
	withheld int
	// data has segments that await their ACKs. prompts has timestamps that
	// await their echoes, or without those the window's former edges, which await data beyond them.
	data, prompts marks
	prompted      uint32
	isStamped     bool

	leastRTT time.Duration
	clock    clock
	bases    [2]base
}

func (w *witness) hasClock() bool { return w.isStamped && !w.clock.isUnsound }

// A stream is a witness's data one way.
type stream struct {
	// next follows all that has passed the port, of which the last passed at a time and had a size.
	next    uint32
	at      time.Duration
	size    int
	isBegun bool
	// interval is about the longest time between two segments lately.
	interval time.Duration
	// gapAt is when a gap last showed.
	gapAt time.Duration
}

// follow takes a segment with data, and returns how much is missing before it. That is negative for one that has been overtaken.
func (s *stream) follow(h *frame.Header, now time.Duration) (gap int) {
	if s.isBegun {
		gap, s.interval = int(int32(h.Seq-s.next)), max(min(now-s.at, 4*streaming), s.interval/2)
	}
	if s.isBegun, s.at, s.size = true, now, max(s.size, h.Data); gap >= 0 {
		s.next = h.End()
	}
	return gap
}

// carry counts packets that have arrived, and those that were lost before them.
func (w *witness) carry(s *stream, arrived, lost int64, way *way, now time.Duration) {
	way.packets += arrived + lost
	way.carry(w.remote, arrived*int64(s.size))
	if lost > 0 && w.leastRTT != 0 && s.size >= leastTimed {
		s.gapAt = now
		way.lose(w, lost, now)
	}
}

// segmentsIn returns how many were lost in a gap.
func (s *stream) segmentsIn(gap int) int64 {
	if gap <= 0 || gap > longestGap*s.size {
		return 0
	}
	return int64((gap + s.size - 1) / s.size)
}

func (w *witness) sent(h *frame.Header, g Grant, ways *[2]way, now time.Duration) {
	m, spacing := mark{at: now, bytes: ways[Up].bytes}, max(w.leastRTT/16, time.Millisecond)
	if s := &w.streams[Up]; h.Data > 0 {
		if !s.isBegun {
			w.front = h.Seq
		}
		if w.leastRTT != 0 && h.Data >= leastTimed {
			ways[Up].awaited += int64(h.Data)
		}
		switch gap := s.follow(h, now); {
		case gap < 0:
			w.data.answer(h.End()) // its ACK could be for either copy
		case h.Data >= leastTimed:
			w.withheld += gap
			w.data.add(m, h.End(), spacing)
		default:
			w.withheld += gap
		}
	}
	if h.Stamped != w.isStamped { // the SYN may offer what the other host lacks
		w.isStamped, w.prompts, w.prompted = h.Stamped, marks{}, 0
	}
	switch edge := h.Ack + uint32(h.Window)<<g.Scale; {
	case h.Stamped && h.TSval != w.prompted:
		w.prompts.add(m, h.TSval, spacing)
		w.prompted = h.TSval
	case h.Stamped:
	case !g.IsGrant || h.Flags.Has(frame.SYN): // this may move the edge too, and data beyond the last that we know would seem early
		w.prompted = 0
	case w.prompted == 0 || int32(w.streams[Down].next-w.prompted) > 0 && w.streams[Down].isBegun:
		w.prompted = edge
	case int32(edge-w.prompted) > 0:
		m.isLoose = !g.IsAwaited
		w.prompts.add(m, w.prompted+1, spacing)
		w.prompted = edge
	}
}

func (w *witness) received(h *frame.Header, ways *[2]way, now time.Duration) {
	// A sender that had paused may have sat on its answer.
	lastData := w.streams[Down].at
	isPrompt := h.Data > 0 && now-lastData < max(w.leastRTT/4, streaming)
	if h.Data > 0 {
		w.followDown(h, &ways[Down], now)
	}
	if m, isPrompt, ok := w.followUp(h, &ways[Up], now); ok {
		w.time(h, m, Up, isPrompt, ways, now)
	}
	switch {
	case h.Stamped != w.isStamped:
	case h.Stamped:
		if m, ok := w.prompts.answer(h.TSecr); ok && m.awaits == h.TSecr {
			w.time(h, m, Down, isPrompt, ways, now)
		}
	case h.Data > 0:
		if m, ok := w.prompts.answer(h.End()); ok {
			w.time(h, m, Down, m.at-lastData < time.Second && lastData != 0, ways, now)
		}
	}
	if h.Stamped && w.clock.tick != 0 && !w.clock.isUnsound && now-w.clock.checked < stale {
		if delay, ok := w.bases[Down].excess(now-w.clock.read(h.TSval), 0, &ways[Down], now); ok && w.clock.isSound {
			ways[Down].sample(w, Down, delay, now, ways[Down].bytes)
		}
	}
}

// followDown counts a gap as lost, unless it is filled too soon for a retransmission.
func (w *witness) followDown(h *frame.Header, way *way, now time.Duration) {
	s := &w.streams[Down]
	gap := s.follow(h, now)
	w.carry(s, 1, s.segmentsIn(gap), way, now)
	if gap < 0 && now-s.gapAt < w.leastRTT/8 && !way.distrusts(w.remote, now) {
		way.lost--
	}
}

// followUp takes an ACK, and returns the latest segment that it answers. It is prompt unless the host may have delayed it.
func (w *witness) followUp(h *frame.Header, way *way, now time.Duration) (m mark, isPrompt, ok bool) {
	s, front := &w.streams[Up], h.Ack
	if !s.isBegun || !h.Flags.Has(frame.ACK) {
		return m, false, false
	}
	if h.SACK != nil {
		front = frame.SACKEnd(h.SACK)
	}
	news := int(int32(front - w.front))
	if news <= 0 || int32(front-s.next) > 0 {
		return m, false, false
	}
	gap := 0
	if h.SACK == nil {
		w.withheld = min(w.withheld, int(s.next-front))
	} else {
		gap = max(int(int32(frame.SACKStart(h.SACK)-w.front)), 0)
		gap = min(gap, max(int(int32(frame.SACKStart(h.SACK)-h.Ack)), 0))
	}
	ours := min(gap, w.withheld)
	w.withheld -= ours
	w.carry(s, int64((news-gap+s.size/2)/s.size), s.segmentsIn(gap-ours), way, now)
	w.front = front
	m, ok = w.data.answer(front)
	return m, news > s.size || front != s.next && s.interval < streaming, ok
}

// time takes the answer to a mark. That was for a way: an ACK of data up, or data down that was prompted.
func (w *witness) time(h *frame.Header, m mark, of int, isPrompt bool, ways *[2]way, now time.Duration) {
	rtt := now - m.at
	w.leastRTT = min(cmp.Or(w.leastRTT, longestRTT), rtt)
	if h.Stamped && w.hasClock() && w.clock.check(h.TSval, m.at, now) {
		w.bases = [2]base{}
	}
	// Even a late answer may lower a base. Without a clock, the whole round trip has to do.
	way, reading, counts := of, rtt, true
	if h.Stamped && w.hasClock() {
		way, reading = Up, w.clock.read(h.TSval)-m.at
		counts = w.clock.isSound && (of == Up || w.data.isEmpty())
	}
	var held time.Duration
	if of == Up && !isPrompt && ways[Up].lacksPromptACKs(now) {
		held = ackTimer
	}
	switch delay, ok := w.bases[way].excess(reading, held, &ways[way], now); {
	case !ok || !counts || !isPrompt && held == 0:
	case way == Up:
		if isPrompt {
			ways[Up].promptAt = now
		}
		ways[Up].sample(w, Up, delay, m.at, m.bytes)
	case m.isLoose:
		ways[Down].sample(w, Down, max(delay-w.leastRTT, 0), now, ways[Down].bytes)
	default:
		ways[Down].sample(w, Down, delay, now, ways[Down].bytes)
	}
}
