package queues

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/shaperd/shaperd/internal/units"
)

// Rate is a number of bits per second.
type Rate = units.Rate

// A Tenant says whose share a packet counts against. The zero value is that of a link with one host and no rules.
type Tenant struct {
	Host uint16
	// Cap, if not 0, is the number of one of the scheduler's caps, from 1.
	Cap uint16
	// Group, if not 0, marks a packet whose sender is told how fast to send. Those are not dropped for
	// waiting. The flows of a group must have one Host, Cap and Weight for as long as any of its packets waits.
	Group uint16
	// Weight divides what the packet costs its flow and its host. 0 is 1.
	Weight float32
}

// SchedulerOptions describe a scheduler.
type SchedulerOptions struct {
	// Limit is the most packets that it holds.
	Limit int
	// Hosts and Groups are the greatest numbers of those in a [Tenant].
	Hosts, Groups int
	// Each of Caps limits the packets that name it, together.
	Caps      []Rate
	FullFrame Bytes
	// RTT is the path's round trip, or 0. One of over 100 ms makes CoDel more patient.
	RTT time.Duration
	// Queue is that of the link. If it is for L4S, such packets are marked as it would mark them.
	Queue Discipline
	// Rand and Drop are as in [Options].
	Rand *rand.Rand
	Drop func(Packet, Cause)
}

// A Scheduler has a queue for each flow. It gives equal shares to hosts, and within a host to flows.
// A flow of few, short packets goes first. It owns a packet as a [Queue] does, and allocates nothing after
// [NewScheduler]. Packets need their Flow and ECN.
type Scheduler struct {
	store store
	// express has flows that go before all others: the established ones, and then the new.
	express [2]list[flow]
	line    line[host]
	hosts   []host
	groups  []member
	caps    []rateCap
	// limiting are the caps that members wait for.
	limiting []*rateCap

	fullFrame Bytes
	// credit is how much a host or a flow can save up, to send a burst first.
	credit int64
	// latest is the last arrival.
	latest time.Duration
}

type host struct {
	turn    turn[host]
	members line[member]
	// expressed is the virtual time up to which its express packets alone have taken it.
	expressed int64
	load      hostLoad
}

// A member has a share of its host: one flow, or a group's flows, which take turns.
type member struct {
	turn  turn[member]
	flows list[flow]
	host  *host
	cap   *rateCap // nil for none
	// weight is that of each flow. A group counts for crowd flows.
	weight, crowd float32
	// isPlaced is set while it is in its host's line, or waits for its cap.
	isPlaced bool
	link     link[member]
}

// NewScheduler returns an empty scheduler.
func NewScheduler(o SchedulerOptions) *Scheduler {
	s := &Scheduler{
		hosts: make([]host, o.Hosts+1), groups: make([]member, o.Groups+1),
		limiting: make([]*rateCap, 0, len(o.Caps)), fullFrame: o.FullFrame,
	}
	s.store.init(o)
	for _, rate := range o.Caps {
		s.caps = append(s.caps, rateCap{rate: rate, frameTime: rate.TimeFor(o.FullFrame)})
	}
	s.SetRate(0)
	return s
}

// SetRate tells it the link's rate.
func (s *Scheduler) SetRate(rate Rate) {
	const burst, leastFrames, mostFrames = 5 * time.Millisecond, 2, 16
	s.credit = int64(min(max(min(rate, units.MaxRate).In(burst), leastFrames*s.fullFrame), mostFrames*s.fullFrame))
}

// SetCrowd says for how many flows a group counts. Its flows have so little waiting that the scheduler cannot tell.
func (s *Scheduler) SetCrowd(group uint16, flows float64) { s.groups[group].crowd = float32(flows) }

// Len returns the number of waiting packets.
func (s *Scheduler) Len() int { return s.store.packets }

// Flows returns how many flows have any.
func (s *Scheduler) Flows() int { return s.store.busyFlows }

// FlowsOf returns how many of those wait for the turn of a group.
func (s *Scheduler) FlowsOf(group uint16) int { return s.groups[group].flows.len }

// Enqueue offers a packet at its arrival time, and reports whether it is kept.
func (s *Scheduler) Enqueue(p Packet, t Tenant) bool {
	f := s.flowOf(p, t)
	if !s.store.makeRoom(f, p.Arrival, t.Group != 0) {
		s.store.drop(p, CauseBuffer)
		return false
	}
	s.add(f, p, t.Group)
	return true
}

// Keep is [Scheduler.Enqueue] for a packet that is let in even if there is no room.
func (s *Scheduler) Keep(p Packet, t Tenant) { s.add(s.flowOf(p, t), p, t.Group) }

// flowOf returns a packet's flow. Its terms stay as they are while it has packets.
func (s *Scheduler) flowOf(p Packet, t Tenant) *flow {
	f := s.store.find(uint64(t.Host)<<32|uint64(p.Flow), p.Arrival)
	if f.packets > 0 {
		return f
	}
	h := &s.hosts[t.Host]
	h.turn.owner = h
	f.capNumber, f.load = t.Cap, &h.load
	f.own.host, f.own.cap, f.own.weight = h, nil, 1
	if t.Cap != 0 {
		f.own.cap = &s.caps[t.Cap-1]
	}
	if t.Weight != 0 {
		f.own.weight = t.Weight
	}
	return f
}

func (s *Scheduler) add(f *flow, p Packet, group uint16) {
	s.latest = max(s.latest, p.Arrival)
	s.store.push(f, p, group)
	if f.packets == 1 {
		s.place(f, p.Arrival)
	}
}

// place has a flow wait for the turn of its first packet.
func (s *Scheduler) place(f *flow, now time.Duration) {
	first, m := s.store.first(f), &f.own
	if s.goesExpress(f, first.Size, now) {
		return
	}
	if first.group != 0 {
		m = s.groupOf(f, first.group)
	}
	m.flows.push(&f.link)
	if !m.isPlaced {
		m.isPlaced = true
		s.join(m)
	}
}

// groupOf returns a group, on the terms of one of its flows.
func (s *Scheduler) groupOf(f *flow, group uint16) *member {
	m := &s.groups[group]
	if m.isPlaced {
		return m
	}
	if m.host != f.own.host {
		m.turn = turn[member]{owner: m}
		m.link.owner = m
	}
	m.host, m.cap, m.weight = f.own.host, f.own.cap, f.own.weight
	return m
}

// join puts a member in its host's line, and that host in the link's.
func (s *Scheduler) join(m *member) {
	// A crowd's virtual time is that of each of its flows, so their bursts would add up.
	m.host.members.join(&m.turn, s.credit/int64(max(m.crowd, 1)))
	s.line.join(&m.host.turn, s.credit)
}

// Due returns from when on [Scheduler.Dequeue] may have a packet. It is the greatest time if there is none.
func (s *Scheduler) Due() time.Duration {
	if !s.line.isEmpty() || !s.express[0].isEmpty() || !s.express[1].isEmpty() {
		return s.latest
	}
	due := time.Duration(math.MaxInt64)
	for _, c := range s.limiting {
		due = min(due, c.free)
	}
	return max(due, s.latest)
}

// Dequeue returns the packet to send at time now, if there is one, with the Cap and Group of its tenant.
func (s *Scheduler) Dequeue(now time.Duration) (p Packet, t Tenant, ok bool) {
	for !ok {
		s.resume(now)
		var f *flow
		switch {
		case !s.express[0].isEmpty():
			f = s.express[0].pop()
			p, t, ok = s.store.dequeue(f, now)
		case !s.express[1].isEmpty():
			f = s.express[1].pop()
			p, t, ok = s.store.dequeue(f, now)
		case s.line.isEmpty():
			return p, t, false
		default:
			f, p, t, ok = s.serve(s.line.next(), now)
		}
		if f != nil && f.packets > 0 {
			s.place(f, now)
		}
	}
	return p, t, true
}

// serve gives a host its turn. It returns the flow that has had it, if any has.
func (s *Scheduler) serve(h *host, now time.Duration) (f *flow, p Packet, t Tenant, ok bool) {
	if m := h.members.next(); m.cap != nil && m.cap.free > now {
		s.suspend(m)
	} else {
		f = m.flows.pop()
		if p, t, ok = s.store.dequeue(f, now); ok {
			m.charge(p.Size, now)
		}
		m.isPlaced = !m.flows.isEmpty()
		if m.isPlaced {
			s.join(m)
		}
	}
	if !h.members.isEmpty() {
		s.line.join(&h.turn, s.credit)
	}
	return f, p, t, ok
}

func (m *member) charge(size uint32, now time.Duration) {
	m.turn.charge(size, m.weight*max(m.crowd, 1))
	m.host.turn.charge(size, m.weight)
	if m.cap != nil {
		m.cap.charge(size, now)
	}
}

// Surrender hands over every packet in order of arrival, and says whether it had a Group. The scheduler is then spent.
func (s *Scheduler) Surrender(to func(p Packet, hadGroup bool)) {
	for _, n := range s.store.surrender() {
		to(n.Packet, n.group != 0)
	}
}
