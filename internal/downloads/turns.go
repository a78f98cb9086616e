package downloads

import (
	"math"
	"time"

	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// turns has the flows that want a grant. Hosts take turns by the bytes that they have been granted, and so do each
// host's flows. Unless shares are by host, there is one.
type turns struct {
	hosts rankHeap[*lanHost]
	known map[uint16]*lanHost
	// clock is the rank of the last host that had its turn.
	clock int64
	count int
}

type lanHost struct {
	standing
	flows rankHeap[*flow]
	// clock is the rank of the last of its flows that had its turn.
	clock int64
	// lead is how far its traffic that cannot be paced is ahead of those that wait.
	lead float64
}

func (t *turns) host(number uint16) *lanHost {
	h := t.known[number]
	if h == nil {
		h = &lanHost{flows: rankHeap[*flow]{order: byTurn}}
		t.known[number] = h
	}
	return h
}

func (t *turns) has(f *flow) bool { return f.places[byTurn] != 0 }

// first returns the flow that has had least, of the host that has. One must be waiting.
func (t *turns) first() *flow { return t.hosts.first().flows.first() }

// add lets a flow, and its host, go first by up to so much that it has left unused.
func (t *turns) add(f *flow, credit int64) {
	h := f.lanHost
	h.flows.put(f, max(f.ranks[byTurn], h.clock-credit))
	t.count++
	if !t.hosts.has(h) {
		t.hosts.put(h, max(h.ranks[byTurn], t.clock-credit))
	}
}

func (t *turns) remove(f *flow) {
	if !t.has(f) {
		return
	}
	h := f.lanHost
	h.flows.remove(f)
	t.count--
	if h.flows.Len() == 0 {
		t.hosts.remove(h)
	}
}

// pass moves the clocks on to whoever is first.
func (t *turns) pass() {
	h := t.hosts.first()
	t.clock = max(t.clock, h.ranks[byTurn])
	h.clock = max(h.clock, h.flows.first().ranks[byTurn])
}

// charge counts bytes against a flow and its host. They may be fewer than none.
func (t *turns) charge(f *flow, size shaper.Bytes) {
	cost := weighed(size, f.tenant)
	f.lanHost.flows.shift(f, cost)
	t.hosts.shift(f.lanHost, cost)
}

func weighed(size shaper.Bytes, t queues.Tenant) int64 {
	if t.Weight == 0 {
		return int64(size)
	}
	return int64(float64(size) / float64(t.Weight))
}

// isNearlyFirst reports whether a waiting flow has not had much more than the first.
func (t *turns) isNearlyFirst(f *flow) bool {
	h := f.lanHost
	return h.ranks[byTurn] < t.hosts.first().ranks[byTurn]+headStart && f.ranks[byTurn] < h.flows.first().ranks[byTurn]+headStart
}

// tenantOf returns that of a frame on its way down.
func (g *Governor) tenantOf(raw []byte, now time.Duration) queues.Tenant {
	if g.options.Tenants == nil {
		return queues.Tenant{}
	}
	return g.options.Tenants.OfFrame(raw, now)
}

// setTenant gives a flow the share that its frames now count against.
func (g *Governor) setTenant(f *flow, t queues.Tenant, now time.Duration) {
	if h := g.waiting.host(t.Host); h != f.lanHost {
		g.waiting.remove(f)
		f.lanHost, f.ranks[byTurn] = h, math.MinInt64/2
		g.schedule(f, now)
	}
	f.tenant = t
}

// forgetTenants frees the flows that wait for the caps of earlier rules.
func (g *Governor) forgetTenants(now time.Duration) {
	for g.capsFree != nil && g.early.Len() > 0 {
		f := g.early.first()
		g.early.remove(f)
		f.ranks[byPace] = 0
		g.schedule(f, now)
	}
	g.changedAt, g.capsFree = now, nil
	if t := g.options.Tenants; t != nil && t.Caps != nil {
		g.capsFree = make([]time.Duration, len(t.Caps))
	}
}

// keepToCap has a flow that was granted so much wait until its cap is free again.
func (g *Governor) keepToCap(f *flow, size shaper.Bytes, now time.Duration) {
	i := int(f.tenant.Cap) - 1
	if i < 0 || f.tenantAt <= g.changedAt {
		return
	}
	taken := time.Duration(float64(g.options.Tenants.Caps[i].Rate.TimeFor(size)) / grantedShare)
	g.capsFree[i] = max(g.capsFree[i], now-g.budget.step) + taken
	f.ranks[byPace] = max(f.ranks[byPace], int64(g.capsFree[i]))
}

// yieldsTo reports whether downloads make room for a frame that was not granted. Where shares are by host, they
// do so only within its host's share, of which that host's own downloads keep the floor.
func (g *Governor) yieldsTo(raw []byte, size shaper.Bytes, now time.Duration) bool {
	if !g.options.isByHost() || g.waiting.count == 0 {
		return true
	}
	t := g.tenantOf(raw, now)
	h := g.waiting.host(t.Host)
	if h.flows.Len() == 0 {
		h.lead = 0
		h.ranks[byTurn] = max(h.ranks[byTurn], g.waiting.clock)
	}
	if h.ranks[byTurn] > g.waiting.clock+headStart || h.lead > headStart {
		return false
	}
	h.lead += float64(size) * g.floor / (1 - g.floor)
	g.waiting.hosts.shift(h, weighed(size, t))
	return true
}
