package proxy

import (
	"time"
)

// Drain splits no connection from now on, and starts to hand the split ones back to
// their hosts. It returns how many are left.
func (p *Proxy) Drain() (left int) {
	if !p.draining.Swap(true) {
		p.review()
	}
	return int(p.open.Load())
}

// Stop hands every split connection back, which takes a datapath that still runs. It waits
// for as long as their data is being delivered, up to 30 s. It resets those that are left
// then, and returns their number.
func (p *Proxy) Stop() (flows int) {
	const longest, stalled = 30 * time.Second, 3 * time.Second
	resets := p.resets.Load()
	p.Drain()
	p.onForwardingThread(func() {}) // a split that was just beginning is now counted
	began, held := time.Now(), p.memory.Load()
	for progressed := began; p.open.Load() > 0; time.Sleep(time.Millisecond) {
		if now := p.memory.Load(); now < held {
			held, progressed = now, time.Now()
		}
		if time.Since(progressed) > stalled+2*p.options.Load().RTT || time.Since(began) > longest {
			p.onForwardingThread(p.table.abortAll)
			break
		}
	}
	p.closeLegs()
	return int(p.resets.Load() - resets)
}

// onForwardingThread has f called there, and waits for that unless no datapath seems to run.
func (p *Proxy) onForwardingThread(f func()) {
	done := make(chan struct{})
	p.table.post(func() { f(); close(done) })
	select {
	case <-done:
	case <-time.After(time.Second):
	}
}

func (t *table) abortAll() {
	for _, f := range t.flows {
		if f.split != nil {
			t.abort(f)
		}
	}
}

func (p *Proxy) closeLegs() {
	p.draining.Store(true)
	p.stop()
	for p.open.Load() > 0 {
		time.Sleep(time.Millisecond)
	}
}

// Close removes the proxy's namespace. A connection that is still split loses what its relay holds, so call Stop first.
func (p *Proxy) Close() error {
	p.closeLegs()
	return p.release.Run()
}
