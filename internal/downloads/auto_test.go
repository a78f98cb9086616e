package downloads

import (
	"fmt"
	"math/rand/v2"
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
		{polices: true, buffer: 33, flows: 1, full: 0.89}, // a known limit: one probe can cost the lone sender two backoffs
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

func TestJitterCostsALoneDownloadLittle(t *testing.T) {
	for _, jitter := range []time.Duration{3 * ms, 8 * ms} {
		r := newRig(t, 300).findRate()
		random, last := rand.New(rand.NewPCG(1, 0)), [2]time.Duration{}
		r.rate, r.jitter = 12e6, func(way int, delay time.Duration) time.Duration { // it keeps the order
			last[way] = max(last[way], r.now+delay+time.Duration(random.Int64N(int64(2*jitter))))
			return last[way] - r.now
		}
		r.connect(path{rtt: 40*ms - 2*jitter, runsCUBIC: true, scale: 7}).write(endless)
		r.run(3 * time.Second)
		if utilisation, _ := r.measure(20 * time.Second); utilisation < 0.95 {
			t.Errorf("with %v it is %.3f full", jitter, utilisation)
		}
	}
}
