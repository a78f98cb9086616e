package proxy

import (
	"container/list"
	"context"
	"maps"
	"runtime/debug"
	"sync"
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
)

const (
	// maxFollowed is the most connections that are followed unsplit. The longest idle makes room.
	maxFollowed = 1 << 17
	// handshakeWait is how long a handshake may pause, beyond two of the link's round trips.
	handshakeWait = 4 * time.Second
	// idleWait is how long an idle connection is followed. Keepalives usually come every two hours.
	idleWait = 3 * time.Hour
	// A split flow is handed back when it has sent nothing for quietWait. Where every connection
	// is split at once, its next byte would split it again, so that waits longer.
	quietWait, quietWaitIfAlwaysSplit = 10 * time.Second, 2 * time.Minute
	// sweepBatch is the most flows that are looked at between two frames.
	sweepBatch = 256
)

// A table holds the flows, and steers frames by them. It belongs to the
// forwarding thread, so a frame takes no lock. Other goroutines reach it by post.
type table struct {
	proxy *Proxy
	flows map[ends]*flow
	peak  int // the most that flows has held
	// Each flow is in one of these, and the one that has waited longest is in front.
	opening, following, splitting, leaving list.List
	// passing has what is known to pass.
	passing recent
	// memory is what the legs of the flows in splitting hold, and leavingMemory those of the others.
	memory, leavingMemory int64

	arrival arrival
	// outbox has frames for Emit, and debtors the flows for which it is to make some.
	outbox  fifo.Ring[parcel]
	debtors fifo.Ring[*flow]
	// unreviewed split flows have yet to meet new options, and unchecked leaving ones the time.
	unreviewed, unchecked int

	// serve starts the goroutine of a split; see [Proxy.serve].
	serve func(ctx context.Context, plan *legPlan, first bool, made func(error))
	now   func() time.Duration
	// alarm wakes Emit for the sweep that is due at sweepAt. That is 0 if none is.
	alarm   *time.Timer
	sweepAt time.Duration

	mu     sync.Mutex
	wake   func()
	posted fifo.Ring[func()]
}

func newTable(p *Proxy) *table {
	origin := time.Now()
	return &table{
		proxy: p, flows: map[ends]*flow{}, wake: func() {},
		serve: func(ctx context.Context, plan *legPlan, first bool, made func(error)) {
			go p.serve(ctx, plan, first, made)
		},
		now: func() time.Duration { return time.Since(origin) },
	}
}

// UseClock implements [tap.Timed].
func (t *table) UseClock(now func() time.Duration) { t.now = now }

// Start implements [tap.Steerer].
func (t *table) Start(wake func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.wake = wake
	t.alarm = time.AfterFunc(time.Hour, wake)
	t.alarm.Stop()
}

// post has the forwarding thread call f. Any goroutine may call it.
func (t *table) post(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.posted.Push(f)
	t.wake()
}

func (t *table) nextPosted() func() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.posted.Len() == 0 {
		return nil
	}
	return t.posted.Pop()
}

// add starts to follow a flow that is opening.
func (t *table) add(f *flow, hash uint64) {
	if t.following.Len() >= maxFollowed {
		t.forget(front(&t.following))
	}
	f.hash = hash
	t.flows[f.ends] = f
	t.peak = max(t.peak, len(t.flows))
	t.move(f, &t.opening)
}

func front(l *list.List) *flow {
	if e := l.Front(); e != nil {
		return e.Value.(*flow)
	}
	return nil
}

// move puts a flow at the back of a list, or with nil in none.
func (t *table) move(f *flow, to *list.List) {
	moved := f.place.List != to
	if f.place.Move(f, to, t.now()); !moved {
		return
	}
	t.proxy.handshakes.Store(int64(t.opening.Len()))
	t.proxy.followed.Store(int64(t.following.Len()))
	t.planSweep()
}

// touch notes that a flow is active. During a review the flows keep their order.
func (t *table) touch(f *flow) {
	if t.now()-f.place.Since >= time.Second && t.unreviewed == 0 {
		t.move(f, f.place.List)
	}
}

// forget drops a flow that has no legs. Its frames pass from now on, and are not counted again.
func (t *table) forget(f *flow) {
	t.passing.add(f.hash)
	delete(t.flows, f.ends)
	t.move(f, nil)
}

// recount keeps the sums of memory right across a change to a split.
func (t *table) recount(s *split, change func()) {
	*t.accountOf(s) -= s.holding()
	change()
	*t.accountOf(s) += s.holding()
	t.proxy.memory.Store(t.memory + t.leavingMemory)
}

func (t *table) accountOf(s *split) *int64 {
	if s.leaving != nil {
		return &t.leavingMemory
	}
	return &t.memory
}

// planSweep has Emit sweep soon enough for the flows that there are.
func (t *table) planSweep() {
	wait := time.Second
	if t.leaving.Len() > 0 {
		wait = holeWait / 4
	}
	if at := t.now() + wait; len(t.flows) > 0 && (t.sweepAt == 0 || at < t.sweepAt) {
		t.sweepAt = at
		t.alarm.Reset(wait)
	}
}

// sweep sees to the flows whose time has come, a batch at a time.
func (t *table) sweep() {
	due := t.sweepAt != 0 && t.now() >= t.sweepAt
	if due {
		t.sweepAt, t.unchecked = 0, t.leaving.Len()
		t.planSweep()
		t.shrink()
	}
	for range sweepBatch {
		if !t.reviewOne() && !t.expireOne() {
			return
		}
	}
	t.wake()
}

// reviewOne looks at the next split flow that is to be looked at, and reports whether there was one.
func (t *table) reviewOne() bool {
	if f := front(&t.splitting); f != nil && t.unreviewed > 0 {
		t.unreviewed--
		t.splitting.MoveToBack(f.place.Element)
		if t.proxy.draining.Load() {
			t.handBack(f, stopped)
		} else if t.controllerFor(f, t.proxy.options.Load()) == nil {
			t.handBack(f, unwanted)
		}
		return true
	}
	if f := front(&t.leaving); f != nil && t.unchecked > 0 {
		t.unchecked--
		t.leaving.MoveToBack(f.place.Element)
		if t.now()-f.split.waitingSince >= f.split.patience() {
			t.abort(f)
		} else {
			t.leaveUnprompted(f)
		}
		return true
	}
	t.unreviewed, t.unchecked = 0, 0
	return false
}

// expireOne deals with a flow that has waited too long, and reports whether there was one.
func (t *table) expireOne() bool {
	o := t.proxy.options.Load()
	quietAfter := quietWait
	if o.SplitAfter == 0 {
		quietAfter = quietWaitIfAlwaysSplit
	}
	if f := t.overdue(&t.opening, handshakeWait+2*o.RTT); f != nil {
		t.giveUp(f, unanswered)
	} else if f := t.overdue(&t.following, idleWait); f != nil {
		t.forget(f)
	} else if f := t.overdue(&t.splitting, quietAfter+2*o.RTT); f != nil {
		t.handBack(f, quiet)
	} else {
		return false
	}
	return true
}

func (t *table) overdue(l *list.List, wait time.Duration) *flow {
	if f := front(l); f != nil && t.now()-f.place.Since >= wait {
		return f
	}
	return nil
}

// shrink gives back the memory of a crowd that has gone. A map never does by itself.
func (t *table) shrink() {
	const crowd, few = 1024, 64
	if t.peak < crowd || len(t.flows) > few {
		return
	}
	t.flows, t.peak = maps.Collect(maps.All(t.flows)), 0
	go debug.FreeOSMemory()
}
