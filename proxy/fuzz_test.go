package proxy

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

// Whatever the order of events, the near host is told only what is true, or what open legs can make true.
func TestNoPromiseOutrunsTheHosts(t *testing.T) {
	rapid.Check(t, func(draw *rapid.T) {
		r := opened(t, Options{SplitAfter: 3 * mss})
		r.TB = fatalTo{t, draw}
		var written, edge, told, received, legHas, legSent int
		edge, clock := hostWindow, uint32(141)
		ready := func() bool { return r.isSplit() && r.flows[hosts].split.ready }
		observe := func(left []sent) {
			for _, s := range left {
				switch {
				case s.to == tap.Port:
					told = max(told, s.ack)
					if s.ack > max(received, legHas) || s.ack+s.window > edge {
						r.Fatalf("%+v, with %d received up to %d, and %d in the leg", s, received, edge, legHas)
					}
				case s.to == tap.NearLeg && s.seq <= legHas:
					legHas = max(legHas, s.seq+s.data)
				case s.to == tap.Link && s.tsval > clock:
					r.Fatalf("%+v is later than %d", s, clock)
				case s.to == tap.Link && s.seq <= received && rapid.IntRange(0, 4).Draw(draw, "loss") > 0:
					received = max(received, s.seq+s.data)
				}
			}
		}
		send := func(seq, length int) { observe(r.host(near, data(seq, length).with(func(s *seg) { s.tsval = clock }))) }
		draw.Repeat(map[string]func(*rapid.T){
			"the host sends": func(*rapid.T) {
				length := min(rapid.IntRange(1, mss).Draw(draw, "length"), edge-written)
				written, clock = written+length, clock+1
				send(written-length, length)
			},
			"it retransmits": func(*rapid.T) { send(told, min(mss, written-told)) },
			"legs are made": func(*rapid.T) {
				if r.isSplit() && !ready() {
					legHas = distance(firstBytes[near], r.plan.start)
					legSent = legHas
					r.made(nil)
					observe(r.drain())
				}
			},
			"the near leg acknowledges": func(*rapid.T) {
				if ready() {
					observe(r.leg(near, legACK(legHas)))
				}
			},
			"the far leg sends": func(*rapid.T) {
				if ready() {
					start := distance(firstBytes[near], r.plan.start)
					seq := rapid.SampledFrom([]int{legSent, min(max(received, start), legSent)}).Draw(draw, "from")
					length := min(mss, legHas-seq)
					legSent = max(legSent, seq+length)
					observe(r.leg(far, data(seq, length)))
				}
			},
			"the far host acknowledges": func(*rapid.T) { edge = received + hostWindow; observe(r.host(far, ack(received))) },
			"time passes": func(*rapid.T) {
				observe(r.wait(time.Duration(rapid.IntRange(0, 5).Draw(draw, "seconds")) * time.Second))
			},
			"it is handed back": func(*rapid.T) {
				if r.isSplit() {
					r.handBack(r.flows[hosts], unwanted)
					observe(r.drain())
				}
			},
			"": func(*rapid.T) {
				if !r.isSplit() && (told > received || r.proxy.Stats().Memory != 0) {
					r.Fatalf("the legs are gone with %d acknowledged and %d received: %+v", told, received, r.proxy.Stats())
				}
			},
		})
	})
}

// fatalTo lets rapid shrink a failure.
type fatalTo struct {
	testing.TB
	to *rapid.T
}

func (f fatalTo) Fatalf(format string, args ...any) { f.to.Fatalf(format, args...) }

// FuzzSteer plays a script of frames and pauses against a split flow. Each step is a place, a length
// and a frame, whose checksums are then made right.
func FuzzSteer(f *testing.F) {
	seed := relaying(f)
	step := func(at tap.Place, from side, s seg) []byte {
		raw := seed.onWire(from, vlan, s.encode(from, firstBytes, scale))
		return append([]byte{byte(at), byte(len(raw))}, raw...)
	}
	f.Add(slices.Concat(step(tap.Port, near, data(0, 9)), step(tap.NearLeg, far, legACK(9)), step(tap.FarLeg, near, data(0, 9)), step(tap.Link, far, ack(9))))
	f.Add(slices.Concat(step(tap.Port, near, data(0, 9).flagged("FA")), step(tap.Port, near, seg{seq: 10, flags: "R"}), []byte{byte(tap.Nowhere), 0}))
	f.Add(slices.Concat(step(tap.Link, far, seg{flags: "R"}), step(tap.Link, far, syn), step(tap.Port, near, synACK), step(tap.Link, far, ack(0))))
	f.Fuzz(func(t *testing.T, script []byte) {
		r := relaying(t)
		r.flows[hosts].split.nonce = firstBytes[far]
		for len(script) >= 2 {
			from, in := tap.Place(script[0]%5), slices.Clone(script[2:min(2+int(script[1]), len(script))])
			script = script[2+len(in):]
			if from == tap.Nowhere {
				r.clock += time.Second << min(len(in), 12)
			} else {
				checkSteering(r, from, in)
			}
			buf := make([]byte, 2048)
			for to, n := r.Emit(buf); to != tap.Nowhere; to, n = r.Emit(buf) {
				if !new(frame.Packet).Parse(buf[:n]) {
					t.Errorf("emitted %x", buf[:n])
				}
			}
			if r.memory|r.leavingMemory != 0 && r.splitting.Len()+r.leaving.Len() == 0 {
				t.Fatalf("%d and %d bytes are held by nobody", r.memory, r.leavingMemory)
			}
		}
	})
}

// checkSteering lets only TCP be changed or kept, and never its data.
func checkSteering(r *rig, from tap.Place, in []byte) {
	const headroom = 64
	var before, after frame.Packet
	fromHost := from == tap.Port || from == tap.Link
	isIP := before.Parse(in)
	segment, isTCP := before.Segment()
	if isIP && isTCP {
		if !fromHost && (before.HasOptions() || len(before.Ethernet) != frame.HeaderLen) {
			return // a leg sends no such thing
		}
		if untagged := in[len(before.Ethernet)-frame.HeaderLen:][:frame.HeaderLen+len(before.IP)+len(segment)]; !before.HasOptions() {
			frame.Cut(untagged, 0, 0, true) // seals it
		}
	}
	buf := append(make([]byte, headroom), in...)
	to, start := r.Steer(from, buf, headroom)
	out := buf[start:]
	switch {
	case !isIP || !isTCP:
		if fromHost && (to != tap.Port+tap.Link-from || !bytes.Equal(in, out)) || !fromHost && to != tap.Nowhere {
			r.Errorf("%x is not TCP, and went to %d as %x", in, to, out)
		}
	case to == tap.Nowhere:
	case to == from || !after.Parse(out) || before.Intact() && !after.Intact() || !bytes.HasSuffix(after.Transport, segment[4*(segment[12]>>4):]):
		r.Errorf("%x went from %d to %d as %x", in, from, to, out)
	}
}
