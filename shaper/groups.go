package shaper

import (
	"time"

	"github.com/shaperd/shaperd/queues"
)

// MaxGroups is the greatest number of a group; see [GroupedSenders].
const MaxGroups = 4095

// Senders are told what a pacer needs of them. They must not block.
type Senders interface {
	// SetShare gives the rate at which each flow may send, overhead included.
	SetShare(Rate)
	// Waited says how long the gateway has held up the packet that came at a time.
	Waited(arrival, wait time.Duration)
}

// GroupedSenders can tell their flows apart, by the Flow of their packets. Flows that have one host, weight and
// cap form a group, and have one share. Such senders get FlowWaited in place of Waited, and use SetShare only
// for a flow that they have not been told of.
type GroupedSenders interface {
	Senders
	SetGroupShare(flow uint32, group uint16, share Rate)
	FlowWaited(flow uint32, arrival, wait time.Duration)
}

// groups steers the flows of a link's [Pacing].
type groups struct {
	options   *Options
	scheduler *queues.Scheduler
	plain     []Senders
	grouped   []GroupedSenders
	// weight is what the floor comes to.
	weight float32

	// all counts from 1. hand is the last that was replaced.
	all     []group
	numbers map[queues.Tenant]uint16
	hand    uint16
	last    *group
	// sent counts the bytes that have left: all of them, and then those of each cap.
	sent []float64
}

type group struct {
	// tenant has no Group.
	tenant  queues.Tenant
	number  uint16
	waiting Bytes
	sharing sharing
}

func newGroups(o *Options, s *queues.Scheduler, most int) *groups {
	g := &groups{options: o, scheduler: s, weight: 1, all: make([]group, 1+most), numbers: make(map[queues.Tenant]uint16, most), sent: []float64{0}}
	g.last = &g.all[0]
	if floor := o.Pacing.Floor; floor > 0 && floor < 1 {
		g.weight = float32(floor / (1 - floor))
	}
	if o.Fairness != nil {
		g.sent = make([]float64, 1+len(o.Fairness.Caps))
	}
	for _, senders := range o.Pacing.Senders {
		if grouped, ok := senders.(GroupedSenders); ok {
			g.grouped = append(g.grouped, grouped)
		} else {
			g.plain = append(g.plain, senders)
		}
	}
	return g
}

// of returns the group of a paced packet, and the tenant that it has as one of that. If every
// group has packets waiting, a new one is nil, and its packet is treated as any other.
func (gs *groups) of(t queues.Tenant, now time.Duration) (*group, queues.Tenant) {
	if t.Weight == 0 {
		t.Weight = 1
	}
	g := gs.find(t, now)
	if g != nil {
		t.Weight *= gs.weight
		t.Group = g.number
	}
	return g, t
}

func (gs *groups) find(t queues.Tenant, now time.Duration) *group {
	if gs.last.tenant == t {
		return gs.last
	}
	if number, ok := gs.numbers[t]; ok {
		gs.last = &gs.all[number]
		return gs.last
	}
	for range gs.all {
		gs.hand = gs.hand%uint16(len(gs.all)-1) + 1
		if g := &gs.all[gs.hand]; g.waiting == 0 {
			delete(gs.numbers, g.tenant)
			*g = group{tenant: t, number: gs.hand}
			g.sharing = newSharing(gs.supply(g), now)
			gs.numbers[t], gs.last = g.number, g
			return g
		}
	}
	return nil
}

func (g *group) arrive(p *Packet) {
	g.waiting += Bytes(p.Size)
	g.sharing.offered += float64(p.Size)
}

// release counts any packet that has left the scheduler.
func (gs *groups) release(p *Packet, t queues.Tenant, at time.Duration) {
	gs.sent[0] += float64(p.Size)
	if t.Cap != 0 {
		gs.sent[t.Cap] += float64(p.Size)
	}
	if t.Group == 0 {
		return
	}
	for _, s := range gs.plain {
		s.Waited(p.Arrival, at-p.Arrival)
	}
	for _, s := range gs.grouped {
		s.FlowWaited(p.Flow, p.Arrival, at-p.Arrival)
	}
	g := &gs.all[t.Group]
	g.waiting -= Bytes(p.Size)
	g.sharing.own += float64(p.Size)
	gs.steer(g, p.Flow, at)
}

func (gs *groups) supply(g *group) supply {
	s := supply{Options: gs.options, weight: float64(g.tenant.Weight * gs.weight), groups: len(gs.numbers)}
	s.rivals, s.queued = gs.scheduler.Flows(), gs.scheduler.FlowsOf(g.number)
	s.sent[ofLink] = gs.sent[0]
	if n := g.tenant.Cap; n != 0 {
		s.cap, s.sent[ofCap] = gs.options.Fairness.Caps[n-1], gs.sent[n]
	}
	return s
}

// steer tells a group's flows their share, and one of them its group.
func (gs *groups) steer(g *group, flow uint32, at time.Duration) {
	supply := gs.supply(g)
	share := g.sharing.update(&supply, at, g.waiting)
	gs.scheduler.SetCrowd(g.number, g.sharing.flows)
	for _, s := range gs.plain {
		s.SetShare(share)
	}
	for _, s := range gs.grouped {
		s.SetShare(share)
		s.SetGroupShare(flow, g.number, share)
	}
}

// takeOver goes on from what another link has learnt of its groups. They keep their numbers, if there are as many.
func (gs *groups) takeOver(old *groups, now time.Duration) {
	for i := range min(len(gs.all), len(old.all)) {
		from := &old.all[i]
		if from.number == 0 || int(from.tenant.Cap) >= len(gs.sent) {
			continue
		}
		g := &gs.all[i]
		*g = group{tenant: from.tenant, number: from.number}
		g.sharing = newSharing(gs.supply(g), now)
		g.sharing.flows, g.sharing.others = from.sharing.flows, from.sharing.others
		gs.numbers[g.tenant], gs.hand = g.number, g.number
	}
}
