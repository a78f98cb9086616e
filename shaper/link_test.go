package shaper

import (
	"slices"
	"testing"
	"time"

	"github.com/shaperd/shaperd/queues"
)

const ms = time.Millisecond

// A rig is a link whose packets are numbered in arrival order.
type rig struct {
	*Link
	sent      uint64
	delivered []Departure
	dropped   []uint64
}

func newRig(o Options) *rig {
	r := &rig{}
	r.Link = New(o, func(ref uint64) { r.dropped = append(r.dropped, ref) })
	return r
}

func (r *rig) send(n int, length uint32, at time.Duration) {
	for range n {
		r.Arrive(Packet{Ref: r.sent, Len: length, Arrival: at})
		r.sent++
	}
}

func (r *rig) collect(now time.Duration) {
	for d, ok := r.Depart(now); ok; d, ok = r.Depart(now) {
		r.delivered = append(r.delivered, d)
	}
}

func (r *rig) expectDue(t *testing.T, want ...time.Duration) {
	t.Helper()
	r.collect(time.Hour)
	var got []time.Duration
	for _, d := range r.delivered {
		got = append(got, d.Due)
	}
	if !slices.Equal(got, want) {
		t.Errorf("due at %v, want %v", got, want)
	}
}

func TestBookedPacketsOverfillABufferOnlySoFar(t *testing.T) {
	r := newRig(Options{Rate: 8e6, FullFrame: 1000, Buffer: queues.Limit{Packets: 2}})
	for range 100 {
		r.ArriveBooked(Packet{Len: 1000})
	}
	if kept := 100 - len(r.dropped); kept != 1+2+bookedFrames {
		t.Errorf("%d were kept", kept)
	}
}

func TestABookedPacketIsLetIntoAFullBufferAndWaitsItsTurn(t *testing.T) {
	r := newRig(Options{Rate: 8e6, FullFrame: 1000, Buffer: queues.Limit{Packets: 2}})
	r.send(4, 1000, 0)
	r.ArriveBooked(Packet{Ref: 99, Len: 1000})
	r.send(1, 1000, ms)
	if r.expectDue(t, ms, 2*ms, 3*ms, 4*ms); r.delivered[3].Ref != 99 || !slices.Equal(r.dropped, []uint64{3, 4}) {
		t.Errorf("delivered %v, and dropped %v", r.delivered, r.dropped)
	}
}

// At 8 Mbit/s a frame of 1000 bytes takes a millisecond.
func TestABurstFillsTheSerialiserThenTheBuffer(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Delay: 10 * ms, Buffer: queues.Limit{Bytes: 2000}})
	r.send(5, 1000, 0)
	if _, early := r.Depart(11*ms - 1); early || r.Due() != 11*ms {
		t.Errorf("departed early, or due at %v", r.Due())
	}
	r.expectDue(t, 11*ms, 12*ms, 13*ms)
	want := Stats{
		PacketsIn: 5, PacketsOut: 3, BytesSent: 3000, BytesOut: 3000, Drops: Drops{Buffer: 2},
		QueueDelay: Delays{Count: 3, Sum: float64(3 * ms), Max: 2 * ms},
	}
	if got := r.Stats(time.Hour); got != want || r.Due() != Never {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestStatsShowTheBufferAsItIsThen(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Delay: time.Second})
	r.send(5, 1000, 0)
	if s := r.Stats(2 * ms); s.QueuedPackets != 2 || s.QueuedBytes != 2000 || s.PacketsHeld != 5 || s.BytesSent != 2000 {
		t.Errorf("got %+v", s)
	}
}

func TestAnIdleLinkSavesNoCredit(t *testing.T) {
	r := newRig(Options{Rate: 8e6})
	r.send(1, 1000, 0)
	r.send(2, 1000, 500*ms)
	r.expectDue(t, 1*ms, 501*ms, 502*ms)
}

func TestOverheadIsChargedToRateAndBuffer(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Overhead: Overhead{Extra: 500}, Buffer: queues.Limit{Bytes: 1999}})
	r.send(3, 500, 0)
	r.expectDue(t, 1*ms, 2*ms)
}

func TestAnUnlimitedLinkOnlyDelays(t *testing.T) {
	r := newRig(Options{Rate: Unlimited, Delay: 5 * ms, Buffer: queues.Limit{Packets: 1}})
	r.send(3, 1514, ms)
	r.expectDue(t, 6*ms, 6*ms, 6*ms)
}

func TestTheRateDoesNotDrift(t *testing.T) {
	// A frame takes 6.857… ns here, and 70,000 of them exactly 480 µs.
	r := newRig(Options{Rate: 70e9})
	r.send(70000, 60, 0)
	r.collect(time.Hour)
	if got := r.delivered[69999].Due; got != 480*time.Microsecond {
		t.Errorf("the last frame is due at %v", got)
	}
}

func TestTheDelayLineIsNotPartOfTheBuffer(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Delay: time.Minute, Buffer: queues.Limit{Packets: 1}})
	for i := range 50000 {
		r.send(1, 1000, time.Duration(i)*ms)
	}
	if s := r.Stats(0); s.PacketsHeld != 50000 || s.Drops.Total() != 0 {
		t.Errorf("got %+v", s)
	}
}

func TestArrivalsReportedLateKeepTheirSpacing(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Delay: 10 * ms, Buffer: queues.Limit{Packets: 1}})
	r.send(1, 1000, 0)
	r.collect(11 * ms)
	for _, at := range []time.Duration{2 * ms, 4 * ms, 6 * ms} {
		r.send(1, 1000, at)
	}
	r.expectDue(t, 11*ms, 13*ms, 15*ms, 17*ms)
}

func TestClassesShareTheBufferAndNotTheDelay(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Delay: 10 * ms, ClassDelays: []time.Duration{30 * ms, 0}, Buffer: queues.Limit{Packets: 3}})
	for i, class := range []uint16{1, 0, 1, 2, 0} {
		r.Arrive(Packet{Ref: uint64(i), Len: 1000, Traits: queues.Traits{Class: class}})
	}
	if r.collect(12 * ms); len(r.delivered) != 1 {
		t.Errorf("by 12 ms: %v", r.delivered)
	}
	r.expectDue(t, 12*ms, 14*ms, 41*ms, 43*ms)
}

func TestBeyondCapacityIsOverload(t *testing.T) {
	r := newRig(Options{Rate: Unlimited, Delay: ms, Capacity: 3})
	r.send(5, 60, 0)
	if s := r.Stats(0); s.Drops != (Drops{Overload: 2}) || !slices.Equal(r.dropped, []uint64{3, 4}) {
		t.Errorf("got %+v, dropped %v", s, r.dropped)
	}
}

func TestPostponedPacketsKeepTheirSpacingAndOrder(t *testing.T) {
	for _, classes := range [][]time.Duration{nil, {ms}} {
		r := newRig(Options{Rate: 8e6, Delay: 10 * ms, ClassDelays: classes, Buffer: queues.Limit{Packets: 5}})
		r.send(2, 1000, 0)
		r.Postpone(3*ms, 5*ms)
		r.send(1, 1000, 3*ms)
		r.send(1, 1000, 9*ms)
		r.expectDue(t, 16*ms, 17*ms, 17*ms, 20*ms)
		if r.delivered[2].Ref != 2 {
			t.Errorf("overtaken: %+v", r.delivered)
		}
	}
}

func TestANewRateCountsFromTheNextPacket(t *testing.T) {
	r := newRig(Options{Rate: 8e6, Buffer: queues.Limit{Packets: 10}})
	r.send(4, 1000, 0)
	r.SetRate(4e6, 3*ms/2)
	r.expectDue(t, ms, 2*ms, 4*ms, 6*ms)
}
