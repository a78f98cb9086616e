package gateway

import (
	"slices"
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

func (h *history) since(uptime float64) []control.Sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	first, _ := slices.BinarySearchFunc(h.samples, uptime, func(s control.Sample, uptime float64) int {
		if s.UptimeSeconds <= uptime {
			return -1
		}
		return 1
	})
	return append([]control.Sample{}, h.samples[first:]...)
}

// History returns the samples of the last five minutes, the oldest first.
func (g *Gateway) History() []control.Sample { return g.history.since(0) }
