package autorate

import (
	"net/netip"
	"sort"
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

// A point is what the witnesses have told in one tick.
type point struct {
	// delay is the least that any has had, and rtt about the least round trip of them.
	delay, rtt time.Duration
	// bend is that of the witness with that delay.
	bend time.Duration
	// The latest packet passed the port after so many bytes. The search had
	// admitted it at a time, and it left the link at another, give or take a constant.
	passed, admitted, left time.Duration
	bytes                  int64
	// These count from the start. sank is how far the witnesses' bases have fallen.
	packets, lost, witnessed int64
	sank                     time.Duration
	// remote is the far host of one witness, and several is set if there were others.
	remote  netip.Addr
	several bool
	// isOneWay is set if a witness could tell this way's delay from the other's.
	isOneWay bool
}

// mostPoints is over a second's worth.
const mostPoints = 256

// A trail is the latest points, with no gap in the traffic between them.
type trail struct {
	points fifo.Ring[point]
	// interval is about the longest time between two of them lately, and gap the last that was longer, which ended at a time.
	interval, gap, gapEnd time.Duration
}

// back returns the point that lies so many before the last.
func (t *trail) back(n int) *point { return t.points.At(t.points.Len() - 1 - n) }

// add returns how long a gap came before the point, or 0. In one, the link has carried
// far less than its capacity. A second gap soon after is the link's pace.
func (t *trail) add(p point, capacity float64) (gap time.Duration) {
	const leastGap, longestPace = 40 * time.Millisecond, 250 * time.Millisecond
	if t.points.Len() > 0 {
		last := t.back(0)
		p.left, p.admitted, p.bytes = max(p.left, last.left), max(p.admitted, last.admitted), max(p.bytes, last.bytes)
		interval := p.left - last.left
		if interval > 3*t.interval+leastGap && float64(p.bytes-last.bytes) < capacity*interval.Seconds()/2 {
			if interval > 2*t.gap || last.left-t.gapEnd > 4*t.gap {
				t.points.Truncate(0)
				gap = interval
			}
			t.gap, t.gapEnd = min(interval, longestPace), p.left
		}
		t.interval = max(interval, t.interval*3/4)
	}
	if t.points.Len() == mostPoints {
		t.points.Pop()
	}
	t.points.Push(p)
	return gap
}

// A span is the end of a trail.
type span struct{ first, last *point }

// last returns the shortest span that has three points and is as long as asked, or else the whole trail.
func (t *trail) last(length time.Duration) (s span, leastDelay time.Duration, ok bool) {
	s.last = t.back(0)
	leastDelay = s.last.delay
	for n := 0; n < t.points.Len() && !ok; n++ {
		s.first = t.back(n)
		leastDelay, ok = min(leastDelay, s.first.delay), n >= 2 && s.length() >= length || n == mostPoints-1
	}
	return s, leastDelay, ok && s.length() > 0
}

// since returns the span of what was admitted from a time on, or else the last point alone.
func (t *trail) since(admitted time.Duration) span {
	s := span{t.back(0), t.back(0)}
	for n := 1; n < t.points.Len() && t.back(n).admitted >= admitted; n++ {
		s.first = t.back(n)
	}
	return s
}

// isLosing reports whether the last point has told of a loss.
func (t *trail) isLosing() bool { return t.points.Len() > 1 && t.back(0).lost > t.back(1).lost }

// isWitnessed reports whether the witnesses speak for the link: they have a quarter of its bytes, or more than one remote host.
func (s span) isWitnessed() bool {
	return s.last.several || s.last.remote != s.first.remote || 4*(s.last.witnessed-s.first.witnessed) >= s.last.bytes-s.first.bytes
}

func (s span) length() time.Duration { return s.last.left - s.first.left }

func (s span) losses() (lost, packets float64) {
	return float64(max(s.last.lost-s.first.lost, 0)), float64(s.last.packets - s.first.packets)
}

// A ledger sums up the rates that a search has given, in bytes.
type ledger struct{ entries fifo.Ring[entry] }

// From its time on, an entry's rate is added to its sum.
type entry struct {
	at        time.Duration
	sum, rate float64
}

// mostEntries is five seconds of changes.
const mostEntries = 1024

func (l *ledger) note(rate float64, now time.Duration) {
	n, sum := l.entries.Len(), 0.0
	if n > 0 {
		if l.entries.At(n-1).rate == rate {
			return
		}
		sum = l.sum(now)
	}
	l.push(entry{now, sum, rate})
}

func (l *ledger) push(e entry) {
	if l.entries.Len() == mostEntries {
		l.entries.Pop()
	}
	l.entries.Push(e)
}

// between returns what was added from one time to another.
func (l *ledger) between(from, to time.Duration) float64 {
	if l.entries.Len() == 0 {
		return 0
	}
	return l.sum(to) - l.sum(from)
}

func (l *ledger) sum(at time.Duration) float64 {
	after := sort.Search(l.entries.Len(), func(i int) bool { return l.entries.At(i).at > at })
	e := l.entries.At(max(after-1, 0))
	return e.sum + e.rate*(at-e.at).Seconds()
}
