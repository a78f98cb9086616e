package proxy

import (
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

	wake  func()
	alarm *time.Timer // wakes Emit to forget retired flows

	mu     sync.Mutex
	events fifo.Ring[event]
}

// An event moves a flow to its next phase.
type event struct {
	flow  *flow
	phase phase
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
	proxy := t.proxy
	controller := proxy.options.controllerFor(p)
	if controller == nil || proxy.alive.Err() != nil || proxy.open.Load() >= int64(proxy.options.MaxFlows) || !splittable(p, s, e) {
		// Remembered, so that a repeat of the SYN is neither counted nor split.
		t.flows[e] = &flow{ends: e, client: from, phase: unsplit, sequence: s.Sequence()}
		t.retire(t.flows[e])
		proxy.bypassed.Add(1)
		return false
	}
	f := &flow{ends: e, client: from, controller: controller, dscp: p.DSCP(), abandoned: make(chan struct{}, 1)}
	f.adopt(syn, p, s)
	t.flows[e] = f
	proxy.open.Add(1)
	go proxy.serve(proxy.alive, f)
	return true
}

// post tells the table of a flow's next phase. Any goroutine may call it.
func (t *table) post(f *flow, next phase) {
	t.mu.Lock()
	t.events.Push(event{f, next})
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

// Emit implements [tap.Steerer]. It applies events until one releases a SYN.
func (t *table) Emit(buf []byte) (to tap.Place, length int) {
	for {
		e, ok := t.nextEvent()
		if !ok {
			t.forget(time.Now())
			return tap.Nowhere, 0
		}
		f := e.flow
		length, fresh := copy(buf, f.held), time.Since(f.since) < successorWait
		f.phase, f.held = e.phase, nil
		to, start := tap.Nowhere, 0
		switch f.phase {
		case joined:
			to, start = f.client.leg(), toLeg(buf, 0, len(f.ethernet[f.client]))
		case unsplit:
			t.proxy.bypassed.Add(1)
			t.retire(f)
			to = f.client.other().host()
		default:
			t.retire(f)
			if length > 0 && fresh {
				to, start = t.Steer(f.client.host(), buf[:length], 0)
			}
		}
		if to != tap.Nowhere {
			return to, copy(buf, buf[start:length])
		}
	}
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
