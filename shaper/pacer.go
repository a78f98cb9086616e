package shaper

import (
	"time"

	"github.com/shaperd/shaperd/queues"
)

// PacerPackets is how many packets a link's scheduler holds, besides as many as its buffer could.
const PacerPackets = 4096

// mostScheduled bounds that.
const mostScheduled = 1 << 16

// Pacing gives a link a scheduler, and senders that can be told how fast to send into it.
type Pacing struct {
	// Wait is how long their packets are to wait in it. That covers their unevenness.
	Wait time.Duration
	// Floor is the share that one of their flows gets beside one other flow. 0 is a half.
	Floor   float64
	Senders []Senders
}

// Fairness gives a link a scheduler, and says how that shares it out.
//
// The scheduler holds every packet, in a queue for its flow. It lets one into the buffer when the link would
// otherwise fall idle. Without Fairness or [Pacing] there is none, and packets go straight to the buffer.
type Fairness struct {
	// Hosts is the greatest Host, and Caps has the rate of each Cap, that TenantOf returns.
	Hosts int
	Caps  []Rate
	// TenantOf leaves Group at 0. If it is nil, all packets have the zero tenant.
	TenantOf func(Packet) queues.Tenant
}

// Schedules reports whether the link has a scheduler. Packets then need their Flow and ECN.
func (o *Options) Schedules() bool { return o.Pacing != nil || o.Fairness != nil }

// A pacer releases a scheduler's packets at the link's pace.
type pacer struct {
	*queues.Scheduler
	tenantOf func(Packet) queues.Tenant // may be nil
	groups   *groups                    // nil without Pacing
	// notBefore is the earliest time of a release.
	notBefore time.Duration
}

func (l *Link) newPacer() *pacer {
	o := &l.options
	if !o.Schedules() {
		return nil
	}
	p := &pacer{}
	scheduling := queues.SchedulerOptions{
		Limit:     min(PacerPackets+o.BufferPackets(uint32(o.FullFrame)), mostScheduled),
		FullFrame: o.FullFrame, RTT: o.RTT, Queue: o.Queue, Rand: o.random(schedulerRandom), Drop: l.dropScheduled,
	}
	if f := o.Fairness; f != nil {
		scheduling.Hosts, scheduling.Caps, p.tenantOf = f.Hosts, f.Caps, f.TenantOf
	}
	if o.Pacing != nil {
		scheduling.Groups = 1
		if p.tenantOf != nil {
			scheduling.Groups = MaxGroups
		}
	}
	p.Scheduler = queues.NewScheduler(scheduling)
	p.SetRate(o.Rate)
	if o.Pacing != nil {
		p.groups = newGroups(o, p.Scheduler, scheduling.Groups)
	}
	return p
}

func (p *pacer) len() int {
	if p == nil {
		return 0
	}
	return p.Len()
}

// ArrivePaced is [Link.Arrive] for a packet of the senders that the link's [Pacing] has.
func (l *Link) ArrivePaced(p Packet) {
	if l.options.Pacing == nil {
		l.Arrive(p)
		return
	}
	if !l.accept(&p) {
		return
	}
	g, t := l.pacer.groups.of(l.pacer.tenant(p), l.clock)
	if l.pacer.Enqueue(p, t) && g != nil {
		g.arrive(&p)
	}
	l.advance(l.clock)
	if g != nil {
		l.pacer.groups.steer(g, p.Flow, l.clock)
	}
}

func (p *pacer) tenant(packet Packet) queues.Tenant {
	if p.tenantOf == nil {
		return queues.Tenant{}
	}
	return p.tenantOf(packet)
}

// Attend tells the link the time at which its caller is running. A scheduler does not make up
// for more of an absence than a third of the buffer: the burst would overflow a like one further on.
func (l *Link) Attend(now time.Duration) {
	if p := l.pacer; p != nil {
		p.notBefore = max(p.notBefore, now-l.leastDelay-l.options.Rate.TimeFor(l.buffer.Size(l.options.FullFrame)/3))
	}
}

// releaseTime returns when the scheduler's next packet may enter an empty buffer. It must hold one.
func (l *Link) releaseTime() time.Duration { return max(l.free, l.pacer.Due(), l.pacer.notBefore) }

// release moves the scheduler's next packet into the empty buffer, if it has one to send.
func (l *Link) release(at time.Duration) {
	l.now = at
	p, t, ok := l.pacer.Dequeue(at)
	if !ok {
		return
	}
	l.stats.PacerWait.Add(at - p.Arrival)
	l.admit(p, at, false)
	if g := l.pacer.groups; g != nil {
		g.release(&p, t, at)
	}
}

// dropScheduled tells watchers of a packet that has never reached the buffer.
func (l *Link) dropScheduled(p Packet, cause queues.Cause) {
	l.reportArrival(&p, l.now)
	l.drop(p, cause)
}

// takeOverPacer moves the packets of another link's scheduler into this one's, or else into the buffer.
func (l *Link) takeOverPacer(old *pacer, adjust func(*Packet)) {
	p := l.pacer
	if p != nil {
		p.notBefore = l.clock
	}
	if old == nil {
		return
	}
	if p != nil && p.groups != nil && old.groups != nil {
		p.groups.takeOver(old.groups, l.clock)
	}
	old.Surrender(func(packet Packet, isPaced bool) {
		adjust(&packet)
		if p == nil {
			l.reportArrival(&packet, l.clock)
			l.free = max(l.free, l.clock)
			l.buffer.Keep(packet)
			return
		}
		var g *group
		t := p.tenant(packet)
		if isPaced && p.groups != nil {
			g, t = p.groups.of(t, l.clock)
		}
		if g != nil {
			g.waiting += Bytes(packet.Size)
		}
		p.Keep(packet, t)
	})
}
