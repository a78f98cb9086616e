package gateway

import (
	"sync"

	"github.com/shaperd/shaperd/internal/control"
)

// historyLength is five minutes' worth.
const historyLength = 300

// A history is how the link has lately fared.
type history struct {
	last    control.Status // belongs to sample
	mu      sync.Mutex
	samples []control.Sample
}

func (g *Gateway) sample() {
	s, err := g.counters()
	if err != nil {
		return // forwarding has ended
	}
	h := &g.history
	h.mu.Lock()
	defer h.mu.Unlock()
	h.samples, h.last = append(h.samples[max(len(h.samples)+1-historyLength, 0):], s.Since(h.last)), s
}

// latest returns the last sample if it is from after an uptime, and else an empty one.
func (h *history) latest(after float64) control.Sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	if n := len(h.samples); n > 0 && h.samples[n-1].UptimeSeconds > after {
		return h.samples[n-1]
	}
	return control.Sample{}
}

// History returns the samples of the last five minutes, the oldest first.
func (g *Gateway) History() []control.Sample {
	g.history.mu.Lock()
	defer g.history.mu.Unlock()
	return append([]control.Sample{}, g.history.samples...)
}
