package proxy

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

func TestASegmentCrossesTheLegsInItsHostsName(t *testing.T) {
	r := relaying(t)
	r.want(r.host(near, data(0, mss).with(func(s *seg) { s.tsval = 150 })), sent{tap.NearLeg, seg{data: mss, flags: "A", window: 1 << scale, tsval: 150}})
	r.want(r.leg(near, legACK(mss)), sent{tap.Port, seg{ack: mss, flags: "A", window: 10*(mss+frame.StampsLen) - mss, tsval: 500, tsecr: 141}})
	if want := r.onWire(far, vlan, nil); !bytes.HasPrefix(r.last, want) {
		t.Errorf("the ACK is in %x", r.last)
	}
	r.want(r.leg(far, seg{data: mss, flags: "A", tsval: 7777}), sent{tap.Link, data(0, mss).with(func(s *seg) { s.tsval = 150 })})
	if want := r.onWire(near, vlan, nil); !bytes.HasPrefix(r.last, want) {
		t.Errorf("the data is in %x", r.last)
	}
	echo := ack(mss).with(func(s *seg) { s.tsecr = 150 })
	r.want(r.host(far, echo), sent{tap.FarLeg, echo.with(func(s *seg) { s.tsecr = 7777 })})
}

// The near host is silent, so a segment and its retransmission leave with the same timestamp. The round trip is 40 ms.
func TestARetransmissionIsTimedUnlessItsACKComesTooSoon(t *testing.T) {
	for wait, echo := range map[time.Duration]uint32{39 * time.Millisecond: 0, 40 * time.Millisecond: 7777} {
		r := relaying(t)
		r.relay(0)
		r.clock += time.Second
		r.leg(far, data(0, mss).with(func(s *seg) { s.tsval = 7777 }))
		r.clock += wait
		r.want(r.host(far, ack(mss))[:1], sent{tap.FarLeg, ack(mss).with(func(s *seg) { s.tsecr = echo })})
	}
}

func TestTheOtherStreamGoesFromEndToEnd(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.relay(mss)
	// Its data has the far leg's news taken out, and ours put in.
	reply := ack(0).with(func(s *seg) { s.data, s.sack, s.flags = 300, [2]int{mss, 2 * mss}, "AE" })
	got := r.host(far, reply)
	r.want(got,
		sent{tap.Port, seg{ack: 2 * mss, data: 300, flags: "A", window: got[0].window, tsval: 500, tsecr: 141}},
		sent{tap.FarLeg, ack(0).with(func(s *seg) { s.sack, s.flags, s.tsecr = reply.sack, "AE", 141 })})
	r.passes(near, data(2*mss, 0).with(func(s *seg) { s.ack = 100 }))

	// An acknowledgement that rides on data does not wait in the relay.
	both := data(2*mss, mss).with(func(s *seg) { s.ack, s.window, s.sack = 200, 4000, [2]int{250, 300} })
	got = r.host(near, both)
	r.wantPlaces(got, tap.NearLeg, tap.Link)
	r.want(got[1:], sent{tap.Link, both.with(func(s *seg) { s.seq, s.data = 3*mss, 0 })})
	r.want(r.leg(far, data(2*mss, mss))[:1], sent{tap.Link, both.with(func(s *seg) { s.sack = [2]int{} })})
}

func TestNoMoreIsPromisedThanTheFarHostHas(t *testing.T) {
	r := relaying(t)
	small := ack(0).with(func(s *seg) { s.seq, s.window = 1, 1500 })
	r.host(far, small)
	r.host(near, data(0, mss))
	if got := r.leg(near, legACK(mss)); got[0].window != 500 {
		t.Errorf("%+v", got)
	}
	// A host that has taken its window back still gets ACKs that it accepts.
	r.host(far, small.with(func(s *seg) { s.window = 0 }))
	r.want(r.host(near, data(mss, 0)), sent{tap.Link, data(0, 0)})
}

// A far leg that ran dry would take the flow for application-limited, and stop its controller from speeding up.
func TestTheRelayIsRefilledWhileItHasASegmentLeft(t *testing.T) {
	r := opened(t, Options{Rate: 9600})
	r.made(nil)
	r.drain()
	edge, taken := 10*mss, 0
	note := func(left []sent) {
		for _, s := range left {
			if s.to == tap.Port {
				edge = s.ack + s.window
			}
		}
	}
	for next := 0; next < 30*mss; next += mss {
		for taken < edge {
			length := min(edge-taken, mss)
			r.host(near, data(taken, length))
			taken += length
			note(r.leg(near, legACK(taken)))
		}
		if note(r.leg(far, data(next, mss))); taken < next+2*mss {
			t.Fatalf("%d bytes are left after %d", taken-next-mss, next+mss)
		}
	}
}

func TestAWindowThatIsRoundedDownStrandsNothing(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.host(near, data(mss, 3))
	r.want(r.host(far, ack(mss).with(func(s *seg) { s.window = 0 }))[:1], sent{tap.FarLeg, ack(mss).with(func(s *seg) { s.window = 1 << scale })})
}

func TestTheFarHostAnswersARetransmissionOfWhatItHas(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.host(far, ack(mss))
	r.passes(near, data(0, mss))
	r.macs[near] = []byte{2, 0, 0, 0, 0xc, 3}
	if r.wantPlaces(r.host(far, ack(mss)), tap.Port); !bytes.HasPrefix(r.last, r.macs[near]) {
		t.Errorf("it went to %x", r.last[:6])
	}
}

func TestATakeOverLeavesWhatIsInFlightToTheHost(t *testing.T) {
	r := opened(t, Options{SplitAfter: 12 * mss})
	for i := range 12 {
		r.passes(near, data(i*mss, mss))
	}
	r.want(r.host(near, data(12*mss, mss)))
	if r.plan.start != firstBytes[near]+12*mss || r.plan.cwnd != 23 {
		t.Errorf("%+v", r.plan)
	}
	r.made(nil)
	r.wantPlaces(r.drain(), tap.NearLeg)
	r.want(r.leg(near, legACK(13*mss)))
	r.wantPlaces(r.leg(far, data(12*mss, mss)), tap.Link)
	r.passes(far, ack(mss).with(func(s *seg) { s.sack = [2]int{2 * mss, 12 * mss} }))
	r.passes(near, data(mss, mss))

	got := r.host(far, ack(12*mss))
	if r.wantPlaces(got, tap.FarLeg, tap.Port); got[1].ack != 13*mss {
		t.Errorf("%+v", got)
	}
}

func TestWithoutLegsWhatWasHeldGoesOn(t *testing.T) {
	r := opened(t, Options{})
	r.want(r.host(near, data(0, mss)))
	r.made(errors.New("no socket"))
	r.want(r.drain(), sent{tap.Link, data(0, mss)})
	r.passes(near, data(mss, mss))
	r.wantCounts("[bypassed error 1]")
}

func TestOnlyTheFarHostAcknowledgesAFINOrALoneByte(t *testing.T) {
	for flags, last := range map[string]seg{"FA": data(mss, 0), "A": data(mss, 1)} {
		r := relaying(t)
		r.relay(0)
		r.wantPlaces(r.host(near, last.flagged(flags)), tap.NearLeg)
		r.want(r.leg(near, legACK(mss+1)))
		r.leg(far, last.flagged(flags))
		got := r.host(far, ack(mss+1))
		if told := got[len(got)-1]; told.to != tap.Port || told.ack != mss+1 || r.isSplit() != (flags == "A") {
			t.Errorf("%s: %+v", flags, got)
		}
		r.wantCounts("[]")
	}
}

func TestAKeepaliveIsTheFarHostsToAnswer(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	madeUp := data(mss-1, 1)
	r.wantPlaces(r.host(near, madeUp), tap.Port) // the far host would take it for data
	r.host(far, ack(mss))
	r.passes(near, madeUp)
	r.wantPlaces(r.host(far, ack(mss)), tap.Port)

	got := r.host(far, ack(mss).with(func(s *seg) { s.seq = -1 }))
	if r.wantPlaces(got, tap.Port); got[0].seq != -1 {
		t.Errorf("%+v", got)
	}
}

func TestARetransmissionFollowsANewEthernetAddress(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	r.clock += 200 * time.Millisecond
	got := r.leg(far, data(0, mss))
	if r.wantPlaces(got, tap.Link, tap.Port); got[1].seq != -1 {
		t.Fatalf("%+v", got)
	}
	r.macs[far] = []byte{2, 0, 0, 0, 0xc, 3}
	r.want(r.host(near, data(mss, 0)), sent{tap.Link, data(mss, 0)}, sent{tap.Link, data(0, mss)})
	if !bytes.HasPrefix(r.last, r.macs[far]) {
		t.Errorf("it went to %x", r.last[:6])
	}
}

func TestAnICMPErrorGoesToTheHostAndTheLeg(t *testing.T) {
	r := relaying(t)
	ours := icmpAbout(data(0, 10).encode(near, firstBytes, scale))
	theirs := slices.Clone(ours)
	theirs[len(theirs)-5]++ // another port
	r.wantPlaces(r.steer(tap.Link, r.onWire(far, vlan, ours)), tap.Port, tap.FarLeg)
	r.wantPlaces(r.steer(tap.Link, r.onWire(far, vlan, theirs)), tap.Port)
}

func TestAStrangerOrADamagedFrameChangesNothing(t *testing.T) {
	r := relaying(t)
	r.relay(0)
	before := r.flows[hosts].hosts
	r.passes(far, ack(mss).with(func(s *seg) { s.seq = 1e8 }))
	r.passes(far, ack(1e8))
	r.passes(far, seg{seq: 5, flags: "R"})
	r.passes(far, syn.with(func(s *seg) { s.seq = 1e8 }))
	damaged := r.onWire(far, vlan, ack(mss).encode(far, firstBytes, scale))
	damaged[len(damaged)-3]++
	if to, _ := r.Steer(tap.Link, damaged, 0); to != tap.Port || !r.isSplit() || r.flows[hosts].hosts != before {
		t.Errorf("%+v", r.flows[hosts])
	}
}

func TestAnEarlierLegIsNotHeard(t *testing.T) {
	r := relaying(t)
	r.host(near, data(0, mss))
	r.plan.nonce++
	r.want(r.leg(near, legACK(mss)))
	r.want(r.leg(far, data(0, mss)))
	r.plan.nonce--
	r.want(r.leg(far, seg{flags: "RA"}))
}

func TestWhatTheLegsCannotCarryEndsTheSplitForGood(t *testing.T) {
	const userTimeout = 28
	for name, send := range map[string]func(r *rig) []sent{
		"urgent data": func(r *rig) []sent { return r.host(near, data(mss, 5).flagged("AU")) },
		"an option": func(r *rig) []sent {
			return r.host(near, data(mss, 5), layers.TCPOption{OptionType: userTimeout, OptionData: []byte{0, 9}})
		},
		"a fragment": func(r *rig) []sent {
			first := data(mss, 8).encode(near, firstBytes, scale)
			first[6] = 0x20
			return r.steer(tap.Port, r.onWire(near, vlan, first))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := relaying(t)
			r.relay(0)
			r.wantPlaces(send(r), tap.Link)
			r.passes(far, ack(mss))
			if r.wantCounts("[back irregular 1]"); len(r.flows) != 0 {
				t.Error("it is still followed")
			}
		})
	}
}

func TestSteeringASplitFlowAllocatesNothing(t *testing.T) {
	r := relaying(t)
	var script []parcel
	for i := range 40 {
		onLeg := func(at side, s seg) []byte {
			return slices.Concat(outerMAC[:], innerMAC[:], []byte{8, 0}, s.encode(at.other(), r.firsts(at.leg()), legScale))
		}
		piece := data(i*mss, mss).with(func(s *seg) { s.ack = i })
		script = append(script,
			parcel{tap.Port, r.onWire(near, vlan, piece.encode(near, firstBytes, scale))},
			parcel{tap.NearLeg, onLeg(near, legACK((i+1)*mss))},
			parcel{tap.FarLeg, onLeg(far, data(i*mss, mss))},
			parcel{tap.Link, r.onWire(far, vlan, ack((i+1)*mss).with(func(s *seg) { s.seq, s.data = i, 1 }).encode(far, firstBytes, scale))})
	}
	buf, emitted := make([]byte, 2048), 0
	allocations := testing.AllocsPerRun(len(script)/4-1, func() {
		for _, step := range script[:4] {
			r.Steer(step.to, buf[:64+copy(buf[64:], step.frame)], 64)
			for to, _ := r.Emit(buf); to != tap.Nowhere; to, _ = r.Emit(buf) {
				emitted++
			}
		}
		script = script[4:]
	})
	if allocations != 0 || emitted < 40 || !r.isSplit() {
		t.Errorf("%v allocations for four frames; %d frames were made", allocations, emitted)
	}
}
