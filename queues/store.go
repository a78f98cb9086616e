package queues

import (
	"cmp"
	"math/bits"
	"slices"
	"time"
)

const (
	// A flow of more than longestBurst packets holds only those of the last longestQueue.
	longestBurst, longestQueue = 16, 200 * time.Millisecond
	// longestWait is that of any packet, unless it has a group.
	longestWait = time.Second
	// leastFlows is how many a store remembers.
	leastFlows = 1 << 14
)

// A store holds a scheduler's packets, by flow, and decides which to drop. Those with a group are called paced.
type store struct {
	limit              int
	packets, busyFlows int

	// Nodes and flows are linked by index. 0 is none.
	nodes []storedPacket
	spare int32
	flows []flow
	// buckets has the first flow of each chain, and hand is the last flow that was replaced.
	buckets []int32
	hand    int32
	salt    uint64

	drop func(Packet, Cause)
	law  coDelLaw
	// step is the wait after which an L4S packet is marked, or 0.
	step time.Duration
	// serving is the flow that the law takes from, and served the group of its last packet.
	serving *flow
	served  uint16
}

type storedPacket struct {
	Packet
	next  int32
	group uint16
}

// A hostLoad counts a host's packets. heaviest is about its flow with the most unpaced ones.
type hostLoad struct {
	paced, unpaced int
	heaviest       *flow
}

type flow struct {
	key        uint64
	chain      int32
	head, tail int32
	packets    int32
	bytes      Bytes
	capNumber  uint16
	isLive     bool
	load       *hostLoad
	born       time.Duration
	// thinUntil is how long its express packets would have taken at a thin flow's rate.
	thinUntil time.Duration
	link      link[flow]
	own       member
	state     coDelState
}

func (f *flow) isEstablished(now time.Duration) bool { return now-f.born >= establishedAge }

func (s *store) init(o SchedulerOptions) {
	flows := max(2*o.Limit, leastFlows)
	*s = store{
		limit: o.Limit, drop: o.Drop, step: o.Queue.values.Duration(stepOption),
		nodes: make([]storedPacket, 1, o.Limit+1), flows: make([]flow, flows+1),
		buckets: make([]int32, 1<<bits.Len(uint(flows))), salt: o.Rand.Uint64() | 1,
	}
	interval := max(o.RTT, coDelInterval)
	s.law = coDelLaw{backlog: &backlog{drop: o.Drop, ecn: true}, target: interval / (coDelInterval / coDelTarget), interval: interval, fullFrame: o.FullFrame}
}

func (s *store) bucket(key uint64) *int32 {
	return &s.buckets[key*s.salt>>32*uint64(len(s.buckets))>>32]
}

// find returns a flow. A new one takes the place of the next that has no packet, and has had none since the hand last passed.
func (s *store) find(key uint64, now time.Duration) *flow {
	bucket := s.bucket(key)
	for i := *bucket; i != 0; i = s.flows[i].chain {
		if s.flows[i].key == key {
			s.flows[i].isLive = true
			return &s.flows[i]
		}
	}
	for range 2 * len(s.flows) {
		s.hand = s.hand%int32(len(s.flows)-1) + 1
		f := &s.flows[s.hand]
		if f.packets == 0 && !f.isLive {
			break
		}
		f.isLive = false
	}
	f := &s.flows[s.hand]
	if f.packets > 0 { // only packets that were kept beyond the limit can take them all
		return f
	}
	if f.link.owner != nil {
		s.unchain(s.hand)
	}
	*f = flow{key: key, chain: *bucket, born: now}
	f.link.owner = f
	f.own.turn.owner, f.own.link.owner = &f.own, &f.own
	*bucket = s.hand
	return f
}

func (s *store) unchain(i int32) {
	at := s.bucket(s.flows[i].key)
	for *at != i {
		at = &s.flows[*at].chain
	}
	*at = s.flows[i].chain
}

// makeRoom reports whether a flow may have one more packet. It may drop another's for that, but never a flow's last.
//
// A host may hold three times as many packets as there is still room for, its paced ones and its others each. So one alone
// gets three quarters, and whoever holds few finds room. An established flow with none gets in a little beyond that.
func (s *store) makeRoom(f *flow, now time.Duration, isPaced bool) bool {
	room, load := s.limit-s.packets, f.load
	switch {
	case isPaced:
		return load.paced < 3*room
	case s.isTooLong(f, now) && s.shed(f):
		if s.isTooLong(f, now) {
			s.shed(f)
		}
		return true
	case load.unpaced < 3*room, load.unpaced < 7*room && f.packets == 0 && f.isEstablished(now):
		return true
	}
	victim := f
	if other := load.heaviest; other != nil && other.load == load && other.packets > f.packets {
		victim = other
	}
	if !s.shed(victim) {
		return victim != f && s.shed(f)
	}
	s.shed(victim) // a host that has come to hold too many gives way
	return true
}

// isTooLong reports whether a flow has more than it may keep. One that CoDel has signalled again and again may keep little.
func (s *store) isTooLong(f *flow, now time.Duration) bool {
	const unheeded, leastWindow = 8, 4
	if f.packets <= leastWindow {
		return false
	}
	waited := now - s.first(f).Arrival
	if f.state.dropping && f.state.count >= unheeded {
		return waited > s.law.interval/2
	}
	return f.packets > longestBurst && waited > max(longestQueue, s.law.interval)
}

// shed drops a flow's oldest packet, if it may.
func (s *store) shed(f *flow) bool {
	if f.packets < 2 || s.first(f).group != 0 {
		return false
	}
	s.drop(s.pop(f).Packet, CauseBuffer)
	return true
}

func (s *store) first(f *flow) *storedPacket { return &s.nodes[f.head] }

func (s *store) push(f *flow, p Packet, group uint16) {
	if s.spare == 0 {
		s.spare = int32(len(s.nodes))
		s.nodes = append(s.nodes, storedPacket{})
	}
	i := s.spare
	s.spare = s.nodes[i].next
	s.nodes[i] = storedPacket{Packet: p, group: group}
	if f.packets == 0 {
		f.head = i
		s.busyFlows++
	} else {
		s.nodes[f.tail].next = i
	}
	f.tail = i
	f.packets++
	f.bytes += Bytes(p.Size)
	s.packets++
	if group != 0 {
		f.load.paced++
		return
	}
	f.load.unpaced++
	if other := f.load.heaviest; other == nil || other.load != f.load || f.packets > other.packets {
		f.load.heaviest = f
	}
}

// pop returns a node that holds until the next push.
func (s *store) pop(f *flow) *storedPacket {
	i := f.head
	n := &s.nodes[i]
	f.head = n.next
	n.next, s.spare = s.spare, i
	f.packets--
	f.bytes -= Bytes(n.Size)
	s.packets--
	if f.packets == 0 {
		s.busyFlows--
	}
	if n.group == 0 {
		f.load.unpaced--
	} else {
		f.load.paced--
	}
	return n
}

// dequeue returns a flow's next packet, unless all have waited too long.
func (s *store) dequeue(f *flow, now time.Duration) (p Packet, t Tenant, ok bool) {
	s.serving = f
	p, ok = s.law.dequeue(&f.state, (*servedFlow)(s), now)
	if ok && s.step != 0 && p.ECN == Scalable && s.served == 0 && f.packets > 0 && now-p.Arrival > s.step {
		p.ECN = Marked
	}
	return p, Tenant{Cap: f.capNumber, Group: s.served}, ok
}

// A servedFlow is the store as CoDel sees it: the one flow that is being served.
type servedFlow store

func (v *servedFlow) dequeue(now time.Duration) (Packet, bool) {
	s, f := (*store)(v), v.serving
	for f.packets > 0 {
		n := s.pop(f)
		s.served = n.group
		// CoDel spares a queue's last frame. So each flow can keep a window of a few, however long a round takes.
		s.law.bytes = f.bytes
		switch {
		case n.group != 0:
			s.law.bytes = 0
		case now-n.Arrival > longestWait:
			s.drop(n.Packet, CauseAQM)
			continue
		}
		return n.Packet, true
	}
	return Packet{}, false
}

// surrender returns every packet, in order of arrival.
func (s *store) surrender() []storedPacket {
	all := make([]storedPacket, 0, s.packets)
	for i := 0; s.packets > 0; i++ {
		for f := &s.flows[i]; f.packets > 0; {
			all = append(all, *s.pop(f))
		}
	}
	slices.SortStableFunc(all, func(a, b storedPacket) int { return cmp.Compare(a.Arrival, b.Arrival) })
	return all
}
