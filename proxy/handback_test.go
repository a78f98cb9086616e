package proxy

import (
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/tap"
	"github.com/shaperd/shaperd/internal/units"
)

func TestAHandBackWaitsForTheRelayAndOpensTheWindow(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.relay(mss)
	r.proxy.Drain()
	r.want(r.drain())
	r.passes(near, data(2*mss, mss))
	r.wantPlaces(r.host(far, ack(mss)), tap.FarLeg)
	if r.legs.Err() != nil || r.proxy.Stats().Memory != mss {
		t.Errorf("%+v", r.proxy.Stats())
	}
	r.passes(far, ack(2*mss))
	r.passes(near, data(3*mss, mss))
	if r.wantCounts("[back stopping 1]"); r.legs.Err() == nil || r.proxy.Stats().Memory != 0 {
		t.Errorf("the legs are not closed: %+v", r.proxy.Stats())
	}
}

func TestAQuietFlowIsHandedBackAndSplitAgain(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.host(far, ack(mss))
	r.want(r.wait(quietWaitIfAlwaysSplit - time.Second))
	r.want(r.wait(2*time.Second), sent{tap.Port, ack(mss)})
	r.passes(far, ack(mss))
	if r.want(r.host(near, data(mss, mss))); r.plan.start != firstBytes[near]+mss {
		t.Errorf("%+v", r.plan)
	}
	r.wantCounts("[back quiet 1]")
}

func TestAFlowThatEndsDuringAHandBackIsForgotten(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.proxy.Drain()
	r.drain()
	r.passes(near, data(mss, 0).flagged("FA"))
	if r.passes(far, ack(mss+1)); len(r.flows) != 0 {
		t.Error("it is still followed")
	}
}

func TestAResetFollowsTheDataBeforeIt(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	reset := seg{seq: mss, flags: "R"}
	r.want(r.host(near, reset))
	r.want(r.wait(time.Minute))
	r.want(r.host(far, ack(mss)), sent{tap.Port, ack(mss)}, sent{tap.Link, reset})
	if r.wantCounts("[]"); len(r.flows) != 0 {
		t.Error("it is still followed")
	}
}

func TestAHandBackDoesNotWaitLongForAHoleToFill(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.host(near, data(2*mss, mss))
	r.want(r.host(near, seg{seq: 3 * mss, flags: "R"}))
	r.wantPlaces(r.host(far, ack(mss)), tap.FarLeg)
	r.want(r.wait(holeWait), sent{tap.Link, seg{seq: 3 * mss, flags: "R"}})
}

func TestTheFarHostsResetEndsAnEmptyRelayAtOnce(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.host(far, ack(mss))
	if r.passes(far, seg{flags: "R"}); r.legs.Err() == nil || len(r.flows) != 0 {
		t.Errorf("%+v", r.proxy.Stats())
	}
}

func TestTheRelayOutlastsAResetUntilTheNearHostHasIt(t *testing.T) {
	for name, then := range map[string]func(r *rig){
		"it has it":    func(r *rig) { r.passes(near, seg{seq: mss, flags: "R"}) },
		"it is silent": func(r *rig) { r.wantPlaces(r.wait(resetWait+time.Second), tap.Port, tap.Link) },
		"it was false": func(r *rig) {
			r.passes(near, data(mss, 0))
			r.wantPlaces(r.leg(far, data(0, mss)), tap.Link)
			r.passes(far, ack(mss))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := relaying(t)
			r.relay(0)
			got := r.host(far, seg{flags: "R"})
			if r.wantPlaces(got, tap.Port, tap.Port); got[0].flags != "R" || got[1].seq != -1 {
				t.Fatalf("%+v", got)
			}
			if then(r); r.legs.Err() == nil || r.proxy.Stats().Memory != 0 {
				t.Errorf("%+v", r.proxy.Stats())
			}
			r.wantCounts("[]")
		})
	}
}

func TestTheExactResetIsKept(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	for _, seq := range []int{5, mss, 7} {
		r.want(r.host(near, seg{seq: seq, flags: "R"}))
	}
	r.want(r.host(far, ack(mss))[1:], sent{tap.Link, seg{seq: mss, flags: "R"}})
}

// With a proxy on each side, each may hold the reset that would end the other's wait.
func TestAResetIsNotHeldForLong(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.want(r.host(near, seg{seq: mss, flags: "R"}))
	r.want(r.wait(resetWait + time.Second)[1:], sent{tap.Link, seg{seq: mss, flags: "R"}})
}

func TestAHostThatHasTakenItsWindowBackIsAwaited(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	for range 2 * deliveryWait / time.Minute {
		r.want(r.wait(time.Minute))
		r.wantPlaces(r.host(far, ack(0).with(func(s *seg) { s.window = 0 })), tap.FarLeg)
	}
	r.passes(far, ack(mss))
	r.wantCounts("[back quiet 1]")
}

func TestAnACKOfWhatWasNeverSentDoesNotEmptyTheRelay(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	if r.passes(far, ack(5*mss)); !r.isSplit() {
		t.Fatal("the relay is gone")
	}
	r.passes(near, data(5*mss, 0)) // so it was sent, in a hang
	r.passes(far, ack(5*mss))
	r.wantCounts("[back overtaken 1]")
}

func TestBothHostsAreResetWhenDataCannotBeDelivered(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.want(r.wait(deliveryWait - time.Second))
	r.want(r.wait(2*time.Second), sent{tap.Port, seg{flags: "R"}}, sent{tap.Link, seg{seq: mss, flags: "R"}})
	r.wantCounts("[reset  1]")
}

func TestAFlowThatHasGoneRoundTheLegsIsLetGo(t *testing.T) {
	for name, meet := range map[string]func(r *rig){
		"the far host has more": func(r *rig) { r.passes(far, ack(5*mss)) },
		"the near host is ahead": func(r *rig) {
			r.want(r.host(near, data(5*mss, mss)), sent{tap.Link, data(5*mss, mss)}, sent{tap.Port, ack(mss)})
		},
		"both are beyond the windows": func(r *rig) { r.passes(near, data(1e8, mss)); r.passes(far, ack(1e8)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := relaying(t)
			r.relay(0)
			r.host(far, ack(mss))
			if meet(r); r.isSplit() {
				t.Error("it is still split")
			}
			r.wantCounts("[back overtaken 1]")
		})
	}
}

func TestAGapThatHasGoneRoundTheLegsStallsNothing(t *testing.T) {
	r := opened(t, Options{}) // its legs are not yet made
	r.passes(near, data(1, 0).flagged("FA"))

	r = relaying(t)
	r.relay(0)
	r.wantPlaces(r.host(near, data(5*mss, mss)), tap.NearLeg)
	r.host(far, ack(mss)) // it was in the link during the hang
	r.want(r.host(near, data(5*mss, mss))[1:], sent{tap.Link, data(mss-1, 0)})
	r.passes(far, ack(5*mss))
	r.passes(near, data(5*mss, mss))
}

func TestTheRelayEmptiesThoughTheOtherStreamHasGoneOn(t *testing.T) {
	const far0 = 1e8
	r := relaying(t)
	r.relay(0)
	r.passes(far, ack(0).with(func(s *seg) { s.seq, s.data = far0, 10 }))
	r.passes(near, data(mss, 0).with(func(s *seg) { s.ack = far0 + 10 }))
	if got := r.leg(far, data(0, mss)); got[0].to != tap.Link || got[0].ack != far0+10 {
		t.Fatalf("%+v", got)
	}
	r.passes(far, ack(mss).with(func(s *seg) { s.seq = far0 + 10 }))
	r.wantCounts("[back overtaken 1]")
}

func TestANewConnectionGetsNoByteOfAnOldOne(t *testing.T) {
	for _, isn := range []int{-500, -1} { // a small stack may start from the same number again
		r := relaying(t)
		r.relay(0)
		r.passes(near, syn.with(func(s *seg) { s.seq = isn }))
		r.passes(far, synACK.with(func(s *seg) { s.seq, s.ack = 30, isn+1 }))
		r.want(r.leg(far, data(0, mss)))
	}
}

func TestACopyOfTheHandshakeEndsNothing(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.passes(near, syn)
	r.passes(far, synACK)
	r.wantPlaces(r.leg(far, data(0, mss)), tap.Link)
}

func TestAnOldTimestampIsNotUsed(t *testing.T) {
	r := relaying(t)
	r.wait(2 * staleAfter)
	r.passes(near, data(0, mss))
	r.passes(near, data(mss, mss))
	r.passes(far, ack(mss).with(func(s *seg) { s.tsval = 3.6e9 }))
	if r.want(r.host(near, data(2*mss, mss))); r.plan.tsval != 3.6e9 {
		t.Errorf("%+v", r.plan)
	}
}

func TestTheMemoryLimitFollowsTheKernels(t *testing.T) {
	for want, given := range map[units.Bytes][2]units.Bytes{2000: {2000, 1e9}, 2400: {1e9, 6000}, 2800: {0, 7000}} {
		r := opened(t, Options{MaxMemory: given[0]})
		r.proxy.tcpMemory = given[1]
		r.made(nil)
		r.drain()
		for i := range 3 {
			r.relay(i * mss)
		}
		r.passes(far, ack(3*mss))
		if r.wantCounts("[back memory_limit 1]"); r.proxy.Stats().MemoryLimit != want {
			t.Errorf("%v gives %v", given, r.proxy.Stats().MemoryLimit)
		}
	}
}
