package autorate

import (
	"time"

	"github.com/shaperd/shaperd/shaper"
)

const lowPeriod = 500 * time.Millisecond

// A way gathers what the witnesses tell of one direction during a tick.
type way struct {
	search   *search // nil if the rate is given
	overhead shaper.Overhead
	// bytes have passed the port. awaited are those of them whose delay an ACK will tell.
	bytes, awaited int64
	// promptAt is when an ACK that its host cannot have delayed was last timed.
	promptAt time.Duration
	// packets, lost and witnessed count the witnesses' data, the last in bytes.
	packets, lost, witnessed int64
	blame
	// next is the tick's point, if it has a sample.
	next      point
	hasSample bool
	// sampled is when its first sample came.
	sampled time.Duration
	// queue is the delay of the last point. shift is the sum of the delays that have turned out to be no queue.
	queue, shift time.Duration
	// lows are the least queue of this period and of the last.
	lows     [2]time.Duration
	lowSince time.Duration
	// sank is how far the bases have fallen, and sinking the most that one has in this tick.
	sank, sinking time.Duration
}

func (w *way) count(raw []byte) { w.bytes += int64(w.overhead.Charge(uint32(len(raw)))) }

// lacksPromptACKs reports whether delayed ones have to do. Where many uploads share a slow link, every ACK waits for its timer.
func (w *way) lacksPromptACKs(now time.Duration) bool {
	return w.search != nil && w.search.isAwaited && now-w.promptAt > 4*ackTimer
}

// sample takes a witness's delay for a packet that passed the port at a time, after so many bytes.
func (w *way) sample(from *witness, way int, delay, passed time.Duration, bytes int64) {
	p, bend := &w.next, from.bases[way].bend(delay, passed)
	if !w.hasSample {
		w.sampled = from.heard
		*p, w.hasSample = point{delay: delay, bend: bend, passed: passed, bytes: bytes, remote: from.remote, rtt: from.leastRTT}, true
		p.isOneWay = from.hasClock()
		return
	}
	if delay < p.delay {
		p.delay, p.bend = delay, bend
	}
	p.isOneWay = p.isOneWay || from.hasClock()
	p.rtt, p.several = (p.rtt+from.leastRTT)/2, p.several || from.remote != p.remote
	if passed > p.passed {
		p.passed, p.bytes = passed, bytes
	}
}

func (w *way) update(now time.Duration) {
	s := w.search
	if s == nil {
		w.hasSample = false
		return
	}
	// A point spans two frames. Senders send pairs, of which the second waits for the first.
	hadSample := w.hasSample && now-w.sampled >= min(s.timeFor(1.25), 2*streaming)-tick
	if hadSample {
		w.hasSample = false
		w.sank, w.sinking = w.sank+w.sinking, 0
		w.next.packets, w.next.lost, w.next.witnessed, w.next.sank = w.packets, w.lost, w.witnessed, w.sank
		shift := s.see(w.next, w.bytes, now)
		w.queue, w.shift = w.next.delay-shift, w.shift+shift
		if now-w.lowSince >= lowPeriod {
			w.lows, w.lowSince = [...]time.Duration{w.queue, w.lows[0]}, now
		}
		w.lows[0] = min(w.lows[0], w.queue)
	}
	if s.pass(w.bytes, w.awaited, now); s.evidence != Measured {
		w.queue = 0
	}
}
