package tally

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

func segment(seq uint32, flags frame.Flags, data int) []byte {
	const ipLength = frame.HeaderLen + 2
	raw := make([]byte, frame.MaxBuilt+data)
	n := frame.Build(raw, &frame.Envelope{
		Ethernet: append(make([]byte, 12), 8, 0), From: netip.MustParseAddrPort("192.0.2.1:1"), To: netip.MustParseAddrPort("192.0.2.2:2"),
	}, &frame.Header{Seq: seq, Flags: flags})
	raw[ipLength+1] += byte(data)
	return raw[:n+data]
}

func TestEachByteCountsOnceInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tally, seen := New(), map[int]bool{}
		isn := rapid.SampledFrom([]uint32{7, math.MaxUint32 - 100, math.MaxInt32 - 100}).Draw(t, "isn")
		tally.Watch(shaper.Event{Step: shaper.Sent}, segment(isn, frame.SYN, 0))
		for range 40 {
			from, length := rapid.IntRange(0, 300).Draw(t, "from"), rapid.IntRange(0, 60).Draw(t, "length")
			tally.Watch(shaper.Event{Step: shaper.Sent}, segment(isn+1+uint32(from), frame.ACK, length))
			for i := range length {
				seen[from+i] = true
			}
			if tally.Payload != int64(len(seen)) || tally.PayloadOf(Ports{1, 2}) != tally.Payload {
				t.Fatalf("%d bytes, want %d", tally.Payload, len(seen))
			}
		}
	})
}

func TestTheWholeDelayHasTheWaitInThePacer(t *testing.T) {
	const ms = time.Millisecond
	tally := New()
	link := shaper.New(shaper.Options{Rate: 8e6, FullFrame: 1000, Pacing: &shaper.Pacing{Wait: ms, Floor: 0.5}, Watch: func(e shaper.Event) { tally.Watch(e, nil) }}, nil)
	for ref := range uint64(100) {
		link.ArrivePaced(shaper.Packet{Ref: ref, Len: 1000})
	}
	link.Stats(time.Second)
	if got := tally.Delays.Quantile(0.99); got < 99*ms || got > 99*ms*9/8 || len(tally.paced) != 0 {
		t.Errorf("%v, and %d packets are remembered", got, len(tally.paced))
	}
}
