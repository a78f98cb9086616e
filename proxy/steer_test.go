package proxy

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

var (
	hosts = ends{netip.MustParseAddrPort("192.0.2.1:1000"), netip.MustParseAddrPort("192.0.2.2:80")}
	macs  = [...][]byte{{2, 0, 0, 0, 0xa, 1}, {2, 0, 0, 0, 0xb, 2}}
)

func packet(from side, protocol layers.IPProtocol, rest ...gopacket.SerializableLayer) []byte {
	ip := &layers.IPv4{Version: 4, Protocol: protocol, SrcIP: net.IP(hosts[from].Addr().AsSlice()), DstIP: net.IP(hosts[from.other()].Addr().AsSlice())}
	if tcp, ok := rest[0].(*layers.TCP); ok {
		_ = tcp.SetNetworkLayerForChecksum(ip)
	}
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append([]gopacket.SerializableLayer{ip}, rest...)...); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

func segment(from side, tcp layers.TCP, data ...byte) []byte {
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(hosts[from].Port()), layers.TCPPort(hosts[from.other()].Port())
	return packet(from, layers.IPProtocolTCP, &tcp, gopacket.Payload(data))
}

// onWire frames a packet as its host sends it, in a VLAN.
func onWire(from side, vlan byte, ip []byte) []byte {
	return slices.Concat(macs[from.other()], macs[from], []byte{0x81, 0, 0, vlan, 8, 0}, ip)
}

// onLeg frames a packet as it is on the proxy's veths.
func onLeg(ip []byte) []byte { return slices.Concat(innerMAC[:], outerMAC[:], []byte{8, 0}, ip) }

var syn = segment(near, layers.TCP{SYN: true, Seq: 100})

// heldFlow returns a table that holds a SYN from the near host in VLAN 7. Its
// proxy is at its limit, so no goroutine starts and the test posts the events.
func heldFlow() (*table, *flow) {
	t := newTable(&Proxy{})
	t.proxy.options.Store(&Options{Controller: &cc.Controller{}})
	t.Start(func() {})
	var p frame.Packet
	held := onWire(near, 7, syn)
	p.Parse(held)
	f := newFlow(hosts, near, held, &p, p.Transport)
	f.abandon = func(error) {}
	t.flows[hosts] = f
	return t, f
}

func steer(t *table, from tap.Place, in []byte) (tap.Place, []byte) {
	const headroom = 64
	buf := append(make([]byte, headroom), in...)
	to, start := t.Steer(from, buf, headroom)
	return to, buf[start:]
}

func wantSteered(t *testing.T, table *table, from tap.Place, in []byte, wantTo tap.Place, want []byte) {
	t.Helper()
	if to, got := steer(table, from, in); to != wantTo || to != tap.Nowhere && !bytes.Equal(got, want) {
		t.Errorf("went to %d as %x, want %d as %x", to, got, wantTo, want)
	}
}

func wantEmitted(t *testing.T, table *table, wantTo tap.Place, want []byte) {
	t.Helper()
	buf := make([]byte, 2048)
	if to, n := table.Emit(buf); to != wantTo || !bytes.Equal(buf[:n], want) {
		t.Errorf("emitted %x to %d, want %x to %d", buf[:n], to, want, wantTo)
	}
}

func TestASplitFlowKeepsItsEthernetHeaders(t *testing.T) {
	table, f := heldFlow()
	answer, ours := segment(far, layers.TCP{SYN: true, ACK: true, Ack: 101 + shift}), segment(far, layers.TCP{SYN: true, ACK: true, Ack: 101})
	wantSteered(t, table, tap.Port, onWire(near, 7, syn), tap.Nowhere, nil)
	wantSteered(t, table, tap.FarLeg, onLeg(syn), tap.Link, onWire(near, 7, syn))
	wantSteered(t, table, tap.Link, onWire(far, 7, answer), tap.FarLeg, onLeg(answer))
	wantEmitted(t, table, tap.Nowhere, nil)
	table.post(event{flow: f, phase: joined})
	wantEmitted(t, table, tap.NearLeg, onLeg(syn))
	wantSteered(t, table, tap.NearLeg, onLeg(ours), tap.Port, onWire(far, 7, ours))

	data := segment(near, layers.TCP{ACK: true}, 1, 2, 3)
	wantSteered(t, table, tap.Port, onWire(near, 7, data), tap.NearLeg, onLeg(data))
	wantSteered(t, table, tap.Port, onWire(near, 8, data), tap.Link, onWire(near, 8, data))
}

func TestAnUnansweredSYNIsReleasedAsItCame(t *testing.T) {
	table, f := heldFlow()
	table.post(event{flow: f, phase: unsplit, why: unanswered})
	wantEmitted(t, table, tap.Link, onWire(near, 7, segment(near, layers.TCP{RST: true, Seq: 100 + shift + 1})))
	wantEmitted(t, table, tap.Link, onWire(near, 7, syn))
	refusal := onWire(far, 7, segment(far, layers.TCP{RST: true, ACK: true}))
	wantSteered(t, table, tap.Link, refusal, tap.Port, refusal)
	wantSteered(t, table, tap.Port, onWire(near, 7, syn), tap.Link, onWire(near, 7, syn))
	wantSteered(t, table, tap.FarLeg, onLeg(syn), tap.Nowhere, nil)
	if n := table.proxy.Stats().BypassedTotal; n != 1 {
		t.Errorf("counted %d times", n)
	}
	if len(table.flows) != 0 {
		t.Error("it is still in the table")
	}
}

func TestAnEndedFlowIsRememberedForAMinute(t *testing.T) {
	table, f := joinedFlow()
	table.apply(event{flow: f, phase: ended})
	if table.forget(time.Now().Add(linger - time.Second)); len(table.flows) != 1 {
		t.Error("forgotten early")
	}
	if table.forget(time.Now().Add(linger)); len(table.flows) != 0 {
		t.Error("never forgotten")
	}
}

// joinedFlow has finished both handshakes. The near host is at 101 and was told 501;
// the far one is at 901 and was told 301.
func joinedFlow() (*table, *flow) {
	t, f := heldFlow()
	t.apply(event{flow: f, phase: joined})
	t.outbox.Pop()
	steer(t, tap.NearLeg, onLeg(segment(far, layers.TCP{SYN: true, ACK: true, Seq: 500, Ack: 101})))
	steer(t, tap.FarLeg, onLeg(segment(near, layers.TCP{ACK: true, Seq: 301, Ack: 901, Window: 7})))
	return t, f
}

func TestAKeepaliveIsAnsweredOnlyOnceTheOtherHostHas(t *testing.T) {
	table, _ := joinedFlow()
	probe, answer := segment(near, layers.TCP{ACK: true, Seq: 100, Ack: 501}), segment(far, layers.TCP{ACK: true, Seq: 901, Ack: 301})
	wantSteered(t, table, tap.Port, onWire(near, 7, probe), tap.Nowhere, nil)
	wantEmitted(t, table, tap.Link, onWire(near, 7, segment(near, layers.TCP{ACK: true, Seq: 300, Ack: 901, Window: 7})))
	wantEmitted(t, table, tap.Nowhere, nil)
	wantSteered(t, table, tap.Link, onWire(far, 7, answer), tap.FarLeg, onLeg(answer))
	wantEmitted(t, table, tap.NearLeg, onLeg(probe))

	steer(table, tap.Link, onWire(far, 7, segment(far, layers.TCP{ACK: true, FIN: true, Seq: 901, Ack: 301})))
	wantSteered(t, table, tap.Port, onWire(near, 7, probe), tap.NearLeg, onLeg(probe)) // we have the rest of that host's stream
}

// The old leg may close just before the new SYN gets to it.
func TestTheListenerAnswersNoSYNBeforeItsServerHas(t *testing.T) {
	table, _ := joinedFlow()
	next := segment(near, layers.TCP{SYN: true, Seq: 7000})
	wantSteered(t, table, tap.Port, onWire(near, 7, next), tap.NearLeg, onLeg(next))
	wantSteered(t, table, tap.NearLeg, onLeg(segment(far, layers.TCP{SYN: true, ACK: true, Ack: 7001})), tap.Nowhere, nil)
}

func TestOnlyASegmentThatIsDueChangesHowFramesLook(t *testing.T) {
	table, _ := joinedFlow()
	ours := segment(near, layers.TCP{ACK: true, Seq: 301, Ack: 901}, 1)
	for _, c := range []struct {
		sequence       uint32
		sent, expected byte
	}{{5000, 0xe0, 0}, {101, 0xa0, 0xa0}, {102, 0x20, 0x20}} {
		theirs, want := onWire(near, 7, segment(near, layers.TCP{ACK: true, Seq: c.sequence}, 1)), onWire(near, 7, ours)
		theirs[14], want[14] = c.sent, c.expected
		steer(table, tap.Port, theirs)
		wantSteered(t, table, tap.FarLeg, onLeg(ours), tap.Link, want)
	}
}

func TestTheFragmentsOfASplitFlowGoToItsLeg(t *testing.T) {
	table, _ := joinedFlow()
	for port, to := range map[byte]tap.Place{0xe8: tap.NearLeg, 0xe9: tap.Link} {
		first := segment(near, layers.TCP{ACK: true, Seq: 101}, 1, 2, 3, 4)
		second := slices.Clone(first)
		first[21], first[6], second[7] = port, 0x20, 3
		for _, part := range [][]byte{first, second} {
			if got, _ := steer(table, tap.Port, onWire(near, 7, part)); got != to {
				t.Errorf("%x went to %d, want %d", part, got, to)
			}
		}
	}
}

func TestAFlowThatPassesIsCountedOnce(t *testing.T) {
	table, _ := heldFlow()
	for i, why := range []string{"other_vlan", "flow_limit"} {
		for _, ip := range [][]byte{syn, syn, segment(near, layers.TCP{ACK: true})} {
			wantSteered(t, table, tap.Port, onWire(near, byte(8+i), ip), tap.Link, onWire(near, byte(8+i), ip))
		}
		if counts := table.proxy.Bypassed(); counts[why] != 1 || counts["older"] != 0 || table.proxy.Stats().BypassedTotal != uint64(i+1) {
			t.Errorf("%s: counted %v", why, counts)
		}
		clear(table.flows)
	}
}

func tooBig(quoted []byte) []byte {
	return packet(far, layers.IPProtocolICMPv4, &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(3, 4)}, gopacket.Payload(quoted[:28]))
}

func TestAnICMPErrorGoesToTheLegThatCausedIt(t *testing.T) {
	table, _ := heldFlow()
	ours, theirs := tooBig(syn), tooBig(syn)
	theirs[len(theirs)-5]++ // another port
	wantSteered(t, table, tap.Link, onWire(far, 7, ours), tap.FarLeg, onLeg(ours))
	wantSteered(t, table, tap.Link, onWire(far, 7, theirs), tap.Port, onWire(far, 7, theirs))
}

func TestWhatBindsTwoHostsIsNotSplit(t *testing.T) {
	with := func(kind layers.TCPOptionKind) []byte {
		return segment(near, layers.TCP{SYN: true, Options: []layers.TCPOption{{OptionType: kind, OptionData: []byte{0, 0}}}})
	}
	corrupt := slices.Clone(syn)
	corrupt[23]++
	for want, ip := range map[reason][]byte{
		irregular: corrupt, none: with(layers.TCPOptionKindMSS), tcpMD5: with(19), tcpAO: with(29), mptcp: with(30), synData: segment(near, layers.TCP{SYN: true}, 1),
	} {
		var p frame.Packet
		p.Parse(onWire(near, 1, ip))
		if got := unsafeToSplit(&p, p.Transport, hosts); got != want {
			t.Errorf("%x: reason %d, want %d", ip, got, want)
		}
	}
}

func TestTheManualListsEveryReason(t *testing.T) {
	manual, err := os.ReadFile("../docs/reliability.md")
	for _, name := range reasonNames {
		if !bytes.Contains(manual, []byte("`"+name+"`")) {
			t.Errorf("%s is missing: %v", name, err)
		}
	}
}

// FuzzSteer plays a script of frames and events against a flow. Each step is a
// kind, a length and a frame.
func FuzzSteer(f *testing.F) {
	step := func(kind tap.Place, raw []byte) []byte { return append([]byte{byte(kind), byte(len(raw))}, raw...) }
	next := step(tap.Nowhere, nil)
	f.Add(slices.Concat(step(tap.Port, onWire(near, 7, syn)), next, step(tap.Link, onWire(far, 7, tooBig(syn))), next, step(tap.FarLeg, onLeg(syn))))
	f.Add(slices.Concat(next, step(tap.NearLeg, onLeg(segment(far, layers.TCP{ACK: true, Ack: 101}))), step(tap.FarLeg, onLeg(segment(near, layers.TCP{ACK: true}))),
		step(tap.Port, onWire(near, 7, segment(near, layers.TCP{ACK: true, Seq: 100}))), step(tap.Link, onWire(far, 7, segment(far, layers.TCP{ACK: true})))))
	f.Add(slices.Concat(step(tap.Port, onWire(near, 7, segment(near, layers.TCP{SYN: true, Seq: 7}))), step(tap.Nowhere+1, nil)))
	f.Fuzz(func(t *testing.T, script []byte) {
		table, flow := heldFlow()
		for len(script) >= 2 {
			kind, in := tap.Place(script[0]%6), script[2:min(2+int(script[1]), len(script))]
			switch script = script[2+len(in):]; {
			case kind < tap.Nowhere:
				checkSteering(t, table, kind, in)
			case kind == tap.Nowhere && flow.phase < ended:
				table.post(event{flow: flow, phase: flow.phase + 1})
			case flow.phase == dialling:
				table.post(event{flow: flow, phase: unsplit, why: unanswered})
			}
			buf := make([]byte, 2048)
			for to, n := table.Emit(buf); to != tap.Nowhere; to, n = table.Emit(buf) {
				var p frame.Packet
				if !p.Parse(buf[:n]) || p.Protocol != frame.TCP {
					t.Errorf("emitted %x", buf[:n])
				}
			}
		}
	})
}

// checkSteering allows a frame to pass as it is, to be kept, or to change sides at its own leg.
func checkSteering(t *testing.T, table *table, from tap.Place, in []byte) {
	to, out := steer(table, from, in)
	var before, after frame.Packet
	switch [2]tap.Place{from, to} {
	case [2]tap.Place{from, tap.Nowhere}:
		if (from == tap.Port || from == tap.Link) && (!before.Parse(in) || before.Protocol != frame.TCP) {
			t.Errorf("%x is not TCP, and was kept", in)
		}
	case [2]tap.Place{tap.Port, tap.Link}, [2]tap.Place{tap.Link, tap.Port}:
		if !bytes.Equal(in, out) {
			t.Errorf("%x passed as %x", in, out)
		}
	case [2]tap.Place{tap.Port, tap.NearLeg}, [2]tap.Place{tap.NearLeg, tap.Port}, [2]tap.Place{tap.Link, tap.FarLeg}, [2]tap.Place{tap.FarLeg, tap.Link}:
		if !before.Parse(in) || !after.Parse(out) || len(before.Transport) != len(after.Transport) {
			t.Errorf("%x became %x", in, out)
		}
	default:
		t.Errorf("%x went from %d to %d", in, from, to)
	}
}
