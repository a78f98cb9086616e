package proxy

import (
	"bytes"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

var syn, synACK = seg{seq: -1, flags: "S", window: hostWindow, tsval: 100}, seg{seq: -1, flags: "SA", window: hostWindow, tsval: 500, tsecr: 100}

func TestTheLegsArePlannedFromTheHandshake(t *testing.T) {
	r := opened(t, Options{})
	want := legPlan{
		ends: hosts, flow: uint32(r.flows[hosts].hash), controller: r.plan.controller, start: firstBytes[near], nonce: r.plan.nonce, mss: mss + frame.StampsLen, cwnd: 10,
		promised: leastPromise, window: hostWindow, scale: scale, tsval: 500,
		terms: terms{sack: true, stamps: true, mss: mss + frame.StampsLen}, rtt: 40 * time.Millisecond,
	}
	if *r.plan != want {
		t.Errorf("\n got %+v\nwant %+v", *r.plan, want)
	}
}

func TestARepeatedSYNIsTimedOnlyByItsEcho(t *testing.T) {
	for echo, want := range map[uint32]time.Duration{100: 0, 1100: 40 * time.Millisecond} {
		r := newRig(t, Options{})
		r.passes(near, syn)
		r.clock += time.Second
		r.passes(near, syn.with(func(s *seg) { s.tsval = 1100 }))
		r.clock += 40 * time.Millisecond
		r.passes(far, synACK.with(func(s *seg) { s.tsecr = echo }))
		r.passes(near, data(0, 0))
		if got := r.plan.rtt; got != want {
			t.Errorf("with the echo %d: %v", echo, got)
		}
	}
}

// A host that has sent for a while no longer goes by such a handshake, and a leg that did would wait seconds to retransmit.
func TestALegDoesNotStartFromAHandshakeThatALossDrewOut(t *testing.T) {
	const ms = time.Millisecond
	for repeats, want := range map[bool]time.Duration{false: 40 * ms, true: time.Second} {
		r := newRig(t, Options{SplitAfter: 2 * mss})
		r.passes(near, syn)
		r.clock += time.Second
		r.passes(far, synACK)
		r.clock += 400 * ms
		r.passes(near, data(0, mss))
		if repeats {
			r.passes(near, data(0, mss))
		}
		r.clock += 40 * ms
		r.passes(far, ack(mss).with(func(s *seg) { s.data = 10 }))
		r.clock += ms
		r.passes(near, data(mss, mss).with(func(s *seg) { s.ack = 10 }))
		r.host(near, data(2*mss, mss).with(func(s *seg) { s.ack = 10 }))
		if horizon := r.flows[hosts].split.intake.least; r.plan.rtt != want || horizon != leastHorizon+2*ms {
			t.Errorf("the far leg starts from %v, want %v; the relay holds %v", r.plan.rtt, want, horizon)
		}
	}
}

func icmpAbout(quoted []byte) []byte {
	return packet(far, layers.IPProtocolICMPv4, &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(3, 4)}, gopacket.Payload(quoted[:28]))
}

func TestAHandshakeThatFailsIsCountedOnceAndForgotten(t *testing.T) {
	for want, rest := range map[string]func(r *rig){
		"refused":    func(r *rig) { r.passes(far, seg{flags: "RA"}) },
		"one_way":    func(r *rig) { r.passes(near, data(0, 0)) },
		"irregular":  func(r *rig) { r.passes(far, syn) },
		"ecn":        func(r *rig) { r.passes(far, synACK.flagged("SAC")) },
		"unanswered": func(r *rig) { r.wait(5 * time.Second); r.passes(near, syn); r.wait(5 * time.Second) },
		"unreachable": func(r *rig) {
			r.wantPlaces(r.steer(tap.Link, r.onWire(far, vlan, icmpAbout(syn.encode(near, firstBytes, 0)))), tap.Port)
		},
	} {
		r := newRig(t, Options{})
		r.passes(near, syn)
		r.passes(far, seg{ack: 77, flags: "RA"}) // a stranger's
		rest(r)
		r.passes(near, data(0, 10))
		if r.wantCounts("[bypassed " + want + " 1]"); len(r.flows) != 0 || r.proxy.Stats().Handshakes != 0 {
			t.Errorf("%s: it is still in the table", want)
		}
	}
}

func TestTheSameEndsInAnotherVLANPass(t *testing.T) {
	r := relaying(t)
	for _, s := range []seg{syn, syn, data(0, 10)} {
		r.want(r.steer(tap.Port, r.onWire(near, vlan+1, s.encode(near, firstBytes, scale))), sent{tap.Link, s})
	}
	r.wantCounts("[bypassed other_vlan 1]")
}

func TestWhatBindsTwoHostsIsNotSplit(t *testing.T) {
	with := func(kind layers.TCPOptionKind) []byte {
		return syn.encode(near, firstBytes, 0, layers.TCPOption{OptionType: kind, OptionData: []byte{0, 0}})
	}
	const fastOpen = 34
	corrupt := with(fastOpen)
	corrupt[27]++
	for want, ip := range map[reason][]byte{irregular: corrupt, none: with(fastOpen), tcpMD5: with(19), tcpAO: with(29), mptcp: with(30)} {
		var p frame.Packet
		p.Parse(newRig(t, Options{}).onWire(near, 1, ip))
		if got := unsafeToSplit(&p, p.Transport, hosts); got != want {
			t.Errorf("%x: reason %d, want %d", ip, got, want)
		}
	}
}

func TestTheLongestIdleMakesRoom(t *testing.T) {
	r := opened(t, Options{SplitAfter: 1e6})
	for range maxFollowed - 1 {
		r.move(new(flow), &r.following)
	}
	r.add(new(flow), 0)
	if r.flows[hosts] != nil || r.following.Len() != maxFollowed-1 {
		t.Errorf("%d are followed", r.following.Len())
	}
}

func TestAnIdleConnectionIsFollowedForHours(t *testing.T) {
	r := opened(t, Options{SplitAfter: 1e6})
	r.wait(2 * time.Hour)
	r.passes(far, ack(0))
	if r.wait(idleWait - time.Second); len(r.flows) != 1 {
		t.Error("forgotten early")
	}
	if r.wait(2 * time.Second); len(r.flows) != 0 {
		t.Error("never forgotten")
	}
}

func TestTheManualListsEveryReasonAndCause(t *testing.T) {
	manual, err := os.ReadFile("../docs/reliability.md")
	p := new(Proxy)
	for _, name := range slices.AppendSeq(slices.Collect(maps.Keys(p.Bypassed())), maps.Keys(p.HandedBack())) {
		if !bytes.Contains(manual, []byte("`"+name+"`")) {
			t.Errorf("%s is missing: %v", name, err)
		}
	}
}
