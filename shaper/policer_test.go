package shaper

import (
	"testing"
	"time"

	"github.com/shaperd/shaperd/queues"
)

// At 8 Mbit/s a packet of 1000 bytes is a millisecond of tokens.
func policed(text string) *rig {
	return newRig(Options{Rate: 8e6, Delay: 5 * ms, FullFrame: 1000, Buffer: queues.Limit{Packets: 3}, Queue: must(queues.Parse(text))})
}

func TestAPolicerPassesItsBurstAtOnceAndThenItsRate(t *testing.T) {
	for text, burst := range map[string]int{"policer": 3, "policer:burst=10kB": 10, "policer:burst=7ms": 7} {
		r := policed(text)
		r.send(20, 1000, 0)
		for n := range 100 {
			r.send(1, 1000, time.Duration(n+1)*ms/2)
		}
		r.collect(Never - 1)
		if len(r.delivered) != burst+50 {
			t.Fatalf("%s: %d have passed", text, len(r.delivered))
		}
		for n, d := range r.delivered {
			if want := 5*ms + time.Duration(max(n+1-burst, 0))*ms; d.Due != want {
				t.Fatalf("%s: packet %d is due at %v, want %v", text, n, d.Due, want)
			}
		}
	}
}

func TestAPolicedLinkIsNeverMoreThanFull(t *testing.T) {
	r := policed("policer:burst=10ms")
	r.send(10, 1000, 0)
	for at := range time.Duration(11) {
		if s := r.Stats(at * ms); s.BytesSent != uint64(1000*at) || s.QueuedPackets != 0 {
			t.Errorf("at %d ms: %+v", at, s)
		}
	}
}

func TestAFrameThatGoesRoundTheLinkTakesItsTime(t *testing.T) {
	r := policed("droptail")
	r.Occupy(500, 0)
	r.send(1, 1000, 0)
	if r.collect(Never - 1); r.delivered[0].Due != 6500*time.Microsecond {
		t.Error(r.delivered)
	}
}
