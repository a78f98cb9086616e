// Package downloads paces TCP senders beyond a narrow link from its receiving end.
//
// A sender whose cwnd exceeds its receive window sends when the window's right edge moves. A [Governor]
// moves the edges of all connections from one budget, a few segments at a time. So their data reaches the link's
// buffer evenly, and no faster than it drains. It only ever shows a sender less than the host has said, and holds no
// data. So a connection goes on without it at any time.
//
// The package is pure. Times are offsets on the caller's clock.
package downloads

import (
	"time"

	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/fifo"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

const (
	// ackShare of the link up may go to ACKs beyond the hosts' own. Past that, the grants get larger.
	ackShare, ackDepth = 0.08, 64
	// openingShare of the link down may be booked for new connections that may never use it.
	openingShare, openingBurst = 0.05, 50 * time.Millisecond
	// leastFloor is what downloads keep beside any number of hosts whose traffic cannot be paced.
	leastFloor = 0.1
)

// A Governor sits on the wan port, and implements datapath.Gate. It is not safe for concurrent use.
type Governor struct {
	options Options
	// initialWindow is in segments.
	initialWindow int64
	table         table

	budget   budget
	calendar *calendar // nil until something is paced
	// acks counts ACKs, and openings connections.
	acks, openings allowance
	// waiting flows want a grant. early flows will want one when their own pace allows. promised flows
	// have one that waits for the calendar. holding flows owe an ACK.
	waiting                  turns
	early, promised, holding rankHeap[*flow]
	// capsFree has the time at which each cap allows its next grant.
	capsFree []time.Duration
	// Tenants that were looked up before changedAt are of other rules.
	changedAt time.Duration
	floor     float64
	// merged is the number of the hosts' ACKs that none of ours has yet taken the place of.
	merged int
	// released flows are no longer paced, and have yet to be told their host's true window.
	released fifo.Ring[*flow]
	stats    Stats

	// These describe the frame at hand.
	packet  frame.Packet
	segment frame.Segment
	header  frame.Header
	granted autorate.Grant
}

// New returns a governor that paces nothing yet.
func New() *Governor {
	return &Governor{
		table:   table{flows: map[key]*flow{}},
		waiting: turns{known: map[uint16]*lanHost{}}, early: rankHeap[*flow]{order: byPace},
		promised: rankHeap[*flow]{order: byRelease}, holding: rankHeap[*flow]{order: byDeadline},
		acks: allowance{depth: ackDepth}, budget: budget{wantedAt: shaper.Never},
	}
}

// Change takes other options. Only connections that open from now on meet new rules, or begin to be paced.
func (g *Governor) Change(o Options, now time.Duration) {
	if !g.options.Mode.IsPaced() { // it has had no rate to leave unused
		g.budget.free = now
	}
	g.options = o
	if !o.Mode.IsPaced() {
		g.releaseAll()
		return
	}
	g.initialWindow = int64(o.Mode.values["initial_window"])
	g.floor = o.Mode.values["floor"]
	g.budget.floor = g.floor
	if o.isByHost() { // the hosts' shares bound what is owed
		g.budget.floor = min(g.floor, leastFloor)
	}
	g.SetRates(o.Down.Rate, o.Up.Rate, now)
	g.forgetTenants(now)
}

// SetRates is [Governor.Change] for the rates alone, which may change often.
func (g *Governor) SetRates(down, up shaper.Rate, now time.Duration) {
	o := &g.options
	if !o.Mode.IsPaced() {
		return
	}
	g.budget.set(down, now)
	if g.calendar == nil {
		g.calendar = new(calendar)
	}
	if width := g.budget.step / 2; g.calendar.width < width*2/3 || g.calendar.width > width*3/2 {
		g.calendar.width = width // what was booked is lost
	}
	g.acks.perSecond = ackShare * float64(up) / 8 / float64(o.Up.Overhead.Charge(ackFrame))
	g.openings.depth = max(float64(down.In(openingBurst))/float64(g.initialWindow*fullFrame), 1)
	g.openings.perSecond = openingShare * float64(down) / 8 / float64(g.initialWindow*fullFrame)
}

// Unused returns how much of the rate down no sender has wanted so far.
func (g *Governor) Unused(now time.Duration) shaper.Bytes {
	if g.options.Mode.IsPaced() {
		g.budget.pass(now)
	}
	return g.budget.unused
}

// Floor returns the share of the link that is kept against traffic that cannot be paced.
func (g *Governor) Floor() float64 { return g.floor }

// Grant describes the frame that last went out.
func (g *Governor) Grant() autorate.Grant { return g.granted }

func (g *Governor) releaseAll() {
	for _, f := range g.table.flows {
		if f.state == active || f.told < f.host.acked {
			g.released.Push(f)
		}
		g.forget(f)
	}
}

func (g *Governor) forget(f *flow) {
	g.table.remove(f)
	g.waiting.remove(f)
	g.early.remove(f)
	g.promised.remove(f)
	g.holding.remove(f)
	g.budget.wantedAt = g.wantedAt(shaper.Never)
}

// parse reports whether a frame has a whole TCP segment, which becomes the one at hand.
func (g *Governor) parse(raw []byte) (isTCP bool) {
	if !g.packet.Parse(raw) {
		return false
	}
	if g.segment, isTCP = g.packet.Segment(); isTCP {
		g.header.Read(g.segment)
	}
	return isTCP
}

// initial returns a flow's initial window, in bytes.
func (g *Governor) initial(f *flow) int64 { return g.initialWindow * f.fullSize }

// cost returns what so much of a flow's stream takes of the link.
func (g *Governor) cost(f *flow, bytes int64) shaper.Bytes {
	segments := (bytes + f.size - 1) / f.size
	return shaper.Bytes(bytes + segments*(f.headers+int64(g.options.Down.Overhead.Extra)))
}
