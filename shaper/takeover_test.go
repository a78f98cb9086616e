package shaper

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/queues"
)

// become changes the rig's link.
func (r *rig) become(o Options, now time.Duration, sameClasses bool) {
	next := New(o, func(ref uint64) { r.dropped = append(r.dropped, ref) })
	next.TakeOver(r.Link, now, sameClasses, func(*Packet) {})
	r.Link = next
}

func TestWaitingPacketsLeaveAtTheNewRateAndOutlastASmallerBuffer(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Delay: 10 * ms, Buffer: queues.Limit{Packets: 5}})
	r.send(5, 1000, 0)
	r.become(Options{Rate: 4e6, Delay: 10 * ms, Buffer: queues.Limit{Packets: 1}}, 1500*time.Microsecond, true)
	r.send(1, 1000, 1600*time.Microsecond)
	if r.expectDue(t, 11*ms, 12*ms, 14*ms, 16*ms, 18*ms); !slices.Equal(r.dropped, []uint64{5}) {
		t.Errorf("dropped %v", r.dropped)
	}
}

func TestAShorterLinkWaitsForThoseInFlight(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Delay: 10 * ms, Buffer: queues.Limit{Packets: 5}})
	r.send(1, 1000, 0)
	r.become(Options{Rate: 8e6, Buffer: queues.Limit{Packets: 5}}, 2*ms, true)
	r.send(1, 1000, 2*ms)
	r.send(1, 1000, 20*ms)
	r.expectDue(t, 11*ms, 11*ms, 21*ms)
}

func TestAClassDoesNotWaitForAnotherAtAChange(t *testing.T) {
	o := Options{Rate: 8e6, ClassDelays: []time.Duration{50 * ms}, Buffer: queues.Limit{Packets: 5}}
	for same, want := range map[bool][]time.Duration{true: {3 * ms, 51 * ms}, false: {51 * ms, 51 * ms}} {
		r := newRig(o)
		r.Arrive(Packet{Ref: 9, Len: 1000, Traits: queues.Traits{Class: 1}})
		r.become(o, 2*ms, same)
		r.send(1, 1000, 2*ms)
		r.expectDue(t, want...)
	}
}

func TestAChangeEndsAnOutageAndStartsANewTrace(t *testing.T) {
	schedule := &Schedule{Times: []time.Duration{0, 2 * ms}, Length: 10 * ms, Rates: []Rate{8e6, 0}, Hold: true}
	schedule.Prepare()
	o := Options{Rate: schedule.MeanRate(), Schedule: schedule, Buffer: queues.Limit{Packets: 5}}
	r := newRig(o)
	r.send(2, 1000, 5*ms)
	if r.become(o, 6*ms, true); r.Due() < time.Hour {
		t.Errorf("due at %v in the same outage", r.Due())
	}
	o.Rate, o.Origin = 8e6, time.Second
	r.become(o, time.Second, true)
	if r.expectDue(t, 1001*ms, 1002*ms); o.BytesBy(time.Hour) != 2000 {
		t.Errorf("it could send %g bytes", o.BytesBy(time.Hour))
	}
}

func TestNoChangeLosesOrReordersAPacket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		draw := func() Options {
			// The disciplines would drop only after far longer than this lasts.
			queue, _ := queues.Parse(rapid.SampledFrom([]string{"droptail", "randomdrop", "drophead", "red", "codel:target=60s", "fq_codel:target=60s", "pie:burst=60s"}).Draw(t, "queue"))
			return Options{
				Rate: rapid.SampledFrom([]Rate{1e6, 8e6, 1e9, Unlimited}).Draw(t, "rate"), Delay: time.Duration(rapid.IntRange(0, 20).Draw(t, "delay")) * ms,
				Queue: queue, Buffer: queues.Limit{Packets: 10000}, FullFrame: 1514, Capacity: 1000,
				Impairments: Impairments{Jitter: Jitter{Size: time.Duration(rapid.IntRange(0, 1).Draw(t, "jitter")) * ms}, Slot: time.Duration(rapid.IntRange(0, 2).Draw(t, "slot")) * ms},
			}
		}
		r, now := newRig(draw()), time.Duration(0)
		for range 10 {
			r.send(rapid.IntRange(0, 8).Draw(t, "packets"), 1000, now)
			now += time.Duration(rapid.IntRange(0, 5000).Draw(t, "wait")) * time.Microsecond
			r.collect(now)
			r.become(draw(), now, rapid.Bool().Draw(t, "same"))
		}
		r.collect(time.Hour)
		inOrder := slices.IsSortedFunc(r.delivered, func(a, b Departure) int { return int(a.Ref) - int(b.Ref) })
		if s := r.Stats(time.Hour); !inOrder || len(r.delivered) != int(r.sent) || s.PacketsIn != r.sent || s.PacketsOut != r.sent || s.BytesSent != 1000*r.sent {
			t.Fatalf("%+v: %+v", s, r.delivered)
		}
	})
}
