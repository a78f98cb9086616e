package queues

import "time"

const (
	// A flow is thin while its packets are no longer than thinSize, and come at under thinRate, but for thinBurst.
	// That takes in voice, games, DNS and handshakes.
	thinSize  = 600
	thinRate  = Rate(256e3)
	thinBurst = 125 * time.Millisecond
	// A flow is established at this age. A crowd of new ones does not hold it up.
	establishedAge = 250 * time.Millisecond
	// expressFrames is how far the express packets of a host's new flows may take it beyond its share.
	expressFrames = 8
)

// goesExpress puts a flow before all others, and charges it for its first packet, if it is thin. Its host
// has no more than its share of those, which on a link with one host is half.
func (s *Scheduler) goesExpress(f *flow, size uint32, now time.Duration) bool {
	m, h := &f.own, f.own.host
	if size > thinSize || f.thinUntil > now+thinBurst || m.cap != nil && !m.cap.allowsExpress(now) {
		return false
	}
	lane, allowed := 1, int64(expressFrames*s.fullFrame)
	if f.isEstablished(now) {
		lane, allowed = 0, 2*allowed
	}
	switch isAlone := s.store.packets == 1; {
	case isAlone && m.cap != nil:
		m.cap.charge(size, now)
	case isAlone: // virtual time stands still, so a debt would never be paid
	case h.expressed > s.line.clock+allowed:
		return false
	default:
		h.expressed = max(h.expressed, s.line.clock) + int64(float32(size)/m.weight)
		h.members.forgive(&m.turn, s.credit)
		s.line.forgive(&h.turn, s.credit)
		m.charge(size, now)
	}
	if m.cap != nil {
		m.cap.expressFree = max(m.cap.expressFree, now) + 2*m.cap.rate.TimeFor(Bytes(size))
	}
	f.thinUntil = max(f.thinUntil, now) + thinRate.TimeFor(Bytes(size))
	s.express[lane].push(&f.link)
	return true
}
