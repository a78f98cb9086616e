package proxy

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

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
	t := newTable(&Proxy{alive: context.Background()})
	t.Start(func() {})
	var p frame.Packet
	held := onWire(near, 7, syn)
	p.Parse(held)
	f := &flow{ends: hosts, client: near, abandoned: make(chan struct{}, 1)}
	f.adopt(held, &p, p.Transport)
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
	answer := segment(far, layers.TCP{SYN: true, ACK: true})
	wantSteered(t, table, tap.Port, onWire(near, 7, syn), tap.Nowhere, nil)
	wantSteered(t, table, tap.FarLeg, onLeg(syn), tap.Link, onWire(near, 7, syn))
	wantSteered(t, table, tap.Link, onWire(far, 7, answer), tap.FarLeg, onLeg(answer))
	wantEmitted(t, table, tap.Nowhere, nil)
	table.post(f, joined)
	wantEmitted(t, table, tap.NearLeg, onLeg(syn))
	wantSteered(t, table, tap.NearLeg, onLeg(answer), tap.Port, onWire(far, 7, answer))

	data := segment(near, layers.TCP{ACK: true}, 1, 2, 3)
	wantSteered(t, table, tap.Port, onWire(near, 7, data), tap.NearLeg, onLeg(data))
	wantSteered(t, table, tap.Port, onWire(near, 8, data), tap.Link, onWire(near, 8, data))
}

func TestAnUnansweredSYNIsReleasedAsItCame(t *testing.T) {
	table, f := heldFlow()
	table.post(f, unsplit)
	wantEmitted(t, table, tap.Link, onWire(near, 7, syn))
	refusal := onWire(far, 7, segment(far, layers.TCP{RST: true, ACK: true}))
	wantSteered(t, table, tap.Link, refusal, tap.Port, refusal)
	wantSteered(t, table, tap.Port, onWire(near, 7, syn), tap.Link, onWire(near, 7, syn))
	wantSteered(t, table, tap.FarLeg, onLeg(syn), tap.Nowhere, nil)
	if n := table.proxy.Stats().BypassedTotal; n != 1 {
		t.Errorf("counted %d times", n)
	}
	if table.forget(time.Now().Add(linger - time.Second)); len(table.flows) != 1 {
		t.Error("forgotten early")
	}
	if table.forget(time.Now().Add(linger)); len(table.flows) != 0 {
		t.Error("never forgotten")
	}
}

func TestAFlowThatPassesIsCountedOnce(t *testing.T) {
	table, _ := heldFlow()
	for i, why := range []string{"in another VLAN", "at the limit"} {
		for range 3 {
			wantSteered(t, table, tap.Port, onWire(near, 8, syn), tap.Link, onWire(near, 8, syn))
		}
		if n := table.proxy.Stats().BypassedTotal; n != uint64(i+1) {
			t.Errorf("%s: the count is %d", why, n)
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
	for name, ip := range map[string][]byte{
		"corrupt": corrupt,
		"":        with(layers.TCPOptionKindMSS), "MD5": with(19), "AO": with(29), "MPTCP": with(30), "data": segment(near, layers.TCP{SYN: true}, 1),
	} {
		var p frame.Packet
		p.Parse(onWire(near, 1, ip))
		if got := splittable(&p, p.Transport, hosts); got != (name == "") {
			t.Errorf("%q: splittable is %v", name, got)
		}
	}
}

func FuzzSteer(f *testing.F) {
	f.Add(byte(tap.Port), byte(dialling), onWire(near, 7, syn))
	f.Add(byte(tap.Link), byte(joined), onWire(far, 7, tooBig(syn)))
	f.Add(byte(tap.FarLeg), byte(ended), onLeg(syn))
	f.Fuzz(func(t *testing.T, place, stage byte, in []byte) {
		table, flow := heldFlow()
		flow.phase = phase(stage % 4)
		from := tap.Place(place % 4)
		to, out := steer(table, from, in)
		passed := from == tap.Port && to == tap.Link || from == tap.Link && to == tap.Port
		if to == from || passed && !bytes.Equal(in, out) {
			t.Errorf("%x from %d went to %d as %x", in, from, to, out)
		}
	})
}
