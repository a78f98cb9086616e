package proxy

import (
	"context"
	"maps"
	"runtime/debug"
	"sync"
	"time"

	"github.com/shaperd/shaperd/internal/fifo"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

const (
	// linger is how long a flow is remembered after its end: the kernel's TIME-WAIT.
	linger = time.Minute
	// maxRetired is the most flows that are remembered so.
	maxRetired = 65536
	// successorWait is how long a SYN that waits for an earlier flow stays fresh.
	successorWait = 5 * time.Second
)

// A table holds the flows, and steers frames by them. It belongs to the
// forwarding thread, so a frame takes no lock. Flows' goroutines reach it by post.
type table struct {
	proxy   *Proxy
	flows   map[ends]*flow
	retired fifo.Ring[*flow]
	peak    int // the most that flows has held
	// passing has what is known to pass, and fragments the packets that go to a leg in parts.
	passing, fragments recent
	// outbox has the frames for Emit.
	outbox fifo.Ring[parcel]

	wake  func()
	alarm *time.Timer // wakes Emit to forget retired flows

	mu     sync.Mutex
	events fifo.Ring[event]
}

// An event moves a flow to its next phase.
type event struct {
	flow  *flow
	phase phase
	why   reason // for unsplit
}

type parcel struct {
	to    tap.Place
	frame []byte
}

func newTable(p *Proxy) *table { return &table{proxy: p, flows: map[ends]*flow{}} }

// Start implements [tap.Steerer].
func (t *table) Start(wake func()) {
	t.wake = wake
	t.alarm = time.AfterFunc(linger, wake)
	t.alarm.Stop()
}

// open starts a flow that holds the SYN, and reports whether it did.
func (t *table) open(from side, e ends, syn []byte, p *frame.Packet, s frame.Segment) bool {
	if t.passing.has(synHash(p, s)) {
		return false // a repeat goes the way of the first
	}
	proxy := t.proxy
	controller, why := proxy.options.Load().controllerFor(p), unsafeToSplit(p, s, e)
	switch twin := t.flows[e]; {
	case controller == nil:
		why = byRule
	case twin != nil && twin.phase <= joined:
		why = otherVLAN
	case why == none:
		why = proxy.noRoom()
	}
	if why != none {
		t.bypass(e, p, s, why)
		return false
	}
	f := newFlow(e, from, syn, p, s)
	var handshake context.Context
	handshake, f.abandon = context.WithCancelCause(context.Background())
	f.controller, f.paced, t.flows[e] = controller, controller.Feedback() != nil, f
	t.peak = max(t.peak, len(t.flows))
	proxy.use(controller, 1)
	proxy.open.Add(1)
	proxy.handshakes.Add(1)
	go proxy.serve(handshake, f)
	return true
}

// post tells the table of a flow's next phase. Any goroutine may call it.
func (t *table) post(e event) {
	t.mu.Lock()
	t.events.Push(e)
	t.mu.Unlock()
	t.wake()
}

func (t *table) nextEvent() (e event, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if ok = t.events.Len() > 0; ok {
		e = t.events.Pop()
	}
	return e, ok
}

// Emit implements [tap.Steerer]. It applies events until there is a frame to send.
func (t *table) Emit(buf []byte) (to tap.Place, length int) {
	for t.outbox.Len() == 0 {
		e, ok := t.nextEvent()
		if !ok {
			t.forget(time.Now())
			return tap.Nowhere, 0
		}
		t.apply(e)
	}
	p := t.outbox.Pop()
	return p.to, copy(buf, p.frame)
}

func (t *table) apply(e event) {
	f, held := e.flow, e.flow.held
	if f.phase = e.phase; f.phase == joined && f.superseded {
		return // it has been abandoned
	}
	f.held = nil
	server := f.client.other()
	switch f.phase {
	case joined:
		t.sendToLeg(f, f.client, held)
	case unsplit:
		if e.why == unanswered || e.why == stopping {
			// If only its answers were lost, the server would ignore a SYN with another number.
			t.send(server.host(), f.toHost(server, frame.Bare{Reset: true, Sequence: f.sequence + shift + 1}))
		}
		var p frame.Packet
		p.Parse(held)
		t.bypass(f.ends, &p, p.Transport, e.why)
		t.send(server.host(), held)
	default:
		if fresh := time.Since(f.since) < successorWait; held != nil && fresh {
			to, start := t.Steer(f.client.host(), held, 0)
			t.send(to, held[start:])
		}
		t.retire(f)
	}
}

// send has Emit return a frame.
func (t *table) send(to tap.Place, raw []byte) {
	if to != tap.Nowhere {
		t.outbox.Push(parcel{to, raw})
		t.wake()
	}
}

// sendToLeg sends on a host's segment that was held.
func (t *table) sendToLeg(f *flow, from side, raw []byte) {
	var p frame.Packet
	p.Parse(raw)
	p.LimitMSS(f.mss)
	t.send(from.leg(), raw[toLeg(raw, 0, len(p.Ethernet)):])
}

func (t *table) retire(f *flow) {
	f.since = time.Now()
	if t.retired.Len() == 0 {
		t.alarm.Reset(linger)
	}
	if t.retired.Push(f); t.retired.Len() > maxRetired {
		t.wake()
	}
}

// forget drops the flows that have lingered long enough, a few at a time.
func (t *table) forget(now time.Time) {
	for range 256 {
		if t.retired.Len() == 0 {
			t.shrink()
			return
		}
		oldest := *t.retired.At(0)
		if left := linger - now.Sub(oldest.since); left > 0 && t.retired.Len() <= maxRetired {
			t.alarm.Reset(left + time.Second) // gather a second's worth
			return
		}
		t.retired.Pop()
		if t.flows[oldest.ends] == oldest {
			delete(t.flows, oldest.ends)
		}
	}
	t.wake()
}

// shrink gives back the memory of a crowd that has gone. A map never does by itself.
func (t *table) shrink() {
	const crowd, few = 1024, 64
	if t.peak < crowd || len(t.flows) > few {
		return
	}
	t.flows, t.retired, t.peak = maps.Collect(maps.All(t.flows)), fifo.Ring[*flow]{}, 0
	go debug.FreeOSMemory()
}
