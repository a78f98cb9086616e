package downloads

import (
	"fmt"
	"testing"
	"time"
)

// CUBIC takes seconds to recover from a loss, so the search for the rate must cause few.
func TestARateIsFoundBehindATinyBufferOrAPolicer(t *testing.T) {
	for _, c := range []struct {
		polices       bool
		buffer, flows int
		full          float64
	}{
		{buffer: 10, flows: 1, full: 0.93}, {buffer: 10, flows: 8, full: 0.93}, {polices: true, buffer: 33, flows: 8, full: 0.93},
		{polices: true, buffer: 33, flows: 1, full: 0.89}, // a known limit: each probe costs the lone sender a backoff
	} {
		for _, rtt := range []time.Duration{44 * ms, 75 * ms} {
			t.Run(fmt.Sprintf("%+v/%v", c, rtt), func(t *testing.T) {
				r := newRig(t, c.buffer).findRate()
				r.polices = c.polices
				for range c.flows {
					r.connect(path{rtt: rtt, runsCUBIC: true, offloads: true}).write(endless)
					r.run(ms)
				}
				r.run(4*time.Second - r.now)
				if utilisation, counted := r.measure(12 * time.Second); utilisation < c.full || counted.dropped > counted.packets/500 {
					t.Errorf("%.3f full: %+v", utilisation, counted)
				}
			})
		}
	}
}
