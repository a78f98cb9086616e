package frame

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"
)

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

// build has gopacket, which shares no code with us, make a frame.
func build(tags []uint16, v6 bool, protocol layers.IPProtocol, t transport, payload []byte) []byte {
	frame := make([]byte, 12)
	for _, tag := range tags {
		frame = be.AppendUint16(be.AppendUint16(frame, etherVLAN), tag)
	}
	var ip interface {
		gopacket.SerializableLayer
		gopacket.NetworkLayer
	} = &layers.IPv4{Version: 4, Protocol: protocol, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}}
	etherType := uint16(etherIPv4)
	if v6 {
		ip, etherType = &layers.IPv6{Version: 6, NextHeader: protocol, SrcIP: net.ParseIP("2001:db8::1"), DstIP: net.ParseIP("2001:db8::2")}, etherIPv6
	}
	packet := gopacket.NewSerializeBuffer()
	_ = t.SetNetworkLayerForChecksum(ip)
	if err := gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, t, gopacket.Payload(payload)); err != nil {
		panic(err)
	}
	return append(be.AppendUint16(frame, etherType), packet.Bytes()...)
}

func syn(tags []uint16, v6 bool, options ...layers.TCPOption) []byte {
	return build(tags, v6, layers.IPProtocolTCP, &layers.TCP{SrcPort: 1000, DstPort: 80, Seq: 77, SYN: true, ECE: true, CWR: true, Options: options}, nil)
}

func TestParseFindsTheSegmentBehindTags(t *testing.T) {
	for want, frame := range map[string][]byte{
		"192.0.2.1:1000 192.0.2.2:80":         append(syn(nil, false), 0, 0, 0, 0, 0, 0), // padded
		"[2001:db8::1]:1000 [2001:db8::2]:80": syn([]uint16{5, 6}, true),
	} {
		var p Packet
		if !p.Parse(frame) {
			t.Fatalf("%s: not parsed", want)
		}
		s, ok := p.Segment()
		source, destination := p.Ends()
		if got := source.String() + " " + destination.String(); !ok || got != want || !s.Opens() || s.Resets() || s.HasData() || s.Sequence() != 77 {
			t.Errorf("%s: got %s, %x", want, got, s)
		}
		if p.Parse(frame[:len(p.Ethernet)+len(p.IP)+19]) {
			t.Errorf("%s: a cut frame was parsed", want)
		}
	}
}

func TestAFragmentHoldsNoSegment(t *testing.T) {
	frame := syn(nil, false)
	frame[HeaderLen+6] |= 0x20
	var p Packet
	parsed := p.Parse(frame)
	if _, ok := p.Segment(); !parsed || ok {
		t.Errorf("parsed %v, segment %v", parsed, ok)
	}
}

func TestHasOptionLooksAtKindsOnly(t *testing.T) {
	var p Packet
	p.Parse(syn(nil, false, layers.TCPOption{OptionType: 2, OptionData: []byte{19, 19}}, layers.TCPOption{OptionType: 1},
		layers.TCPOption{OptionType: 30, OptionData: []byte{1, 1}}))
	if s, _ := p.Segment(); !s.HasOption(2) || !s.HasOption(30) || s.HasOption(19) {
		t.Errorf("options %x", s[tcpMinLen:])
	}
}

func TestSameVLANIgnoresPriority(t *testing.T) {
	header := func(tags ...uint16) []byte { return syn(tags, false)[:HeaderLen+TagLen*len(tags)] }
	if !SameVLAN(header(5), header(0xe005)) || !SameVLAN(header(), header(0xe000)) ||
		SameVLAN(header(5), header(6)) || SameVLAN(header(5), header()) || SameVLAN(header(5, 6), header(6, 5)) {
		t.Error("wrong")
	}
}

func TestFinishChecksumAgreesWithGopacket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		protocol, offset, header := layers.IPProtocolTCP, 16, transport(&layers.TCP{Seq: rapid.Uint32().Draw(t, "sequence")})
		if rapid.Bool().Draw(t, "UDP") {
			protocol, offset, header = layers.IPProtocolUDP, 6, &layers.UDP{DstPort: 53}
		}
		want := build(nil, rapid.Bool().Draw(t, "IPv6"), protocol, header, rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "payload"))
		got := slices.Clone(want)
		var p Packet
		p.Parse(got)
		if be.Uint16(p.Transport[offset:]) == 0 {
			t.Skip("gopacket writes a zero that UDP forbids")
		}
		pseudo := uint32(protocol) + uint32(len(p.Transport))
		for word := range slices.Chunk(p.addresses(), 2) {
			pseudo += uint32(be.Uint16(word))
		}
		pseudo = pseudo>>16 + pseudo&0xffff

		be.PutUint16(p.Transport[offset:], uint16(pseudo)+1)
		wrong := slices.Clone(got)
		if FinishChecksum(got); !bytes.Equal(got, wrong) {
			t.Fatal("a wrong checksum was changed")
		}
		be.PutUint16(p.Transport[offset:], uint16(pseudo))
		if FinishChecksum(got); !bytes.Equal(got, want) {
			t.Fatalf("got %x, want %x", got, want)
		}
	})
}

// inSession puts a frame's packet into PPPoE, as gopacket has it.
func inSession(frame []byte, v6 bool) []byte {
	ppp := &layers.PPP{PPPType: map[bool]layers.PPPType{false: layers.PPPTypeIPv4, true: layers.PPPTypeIPv6}[v6]}
	end, session := headerLen(frame), gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(session, gopacket.SerializeOptions{FixLengths: true}, &layers.PPPoE{Version: 1, Type: 1, SessionId: 7}, ppp, gopacket.Payload(frame[end:]))
	if err != nil {
		panic(err)
	}
	return slices.Concat(frame[:end-2], []byte{0x88, 0x64}, session.Bytes())
}

func TestParseAnyFindsTheFlowInsidePPPoE(t *testing.T) {
	for _, v6 := range []bool{false, true} {
		var plain, inner Packet
		frame := syn([]uint16{7}, v6)
		if session := inSession(frame, v6); inner.Parse(session) || !inner.ParseAny(session) || !plain.ParseAny(frame) || inner.FlowHash() != plain.FlowHash() {
			t.Errorf("%x", session)
		}
		if inner.ParseAny(inSession(frame, !v6)) {
			t.Error("a packet of the other version is taken")
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(inSession(syn(nil, false), false))
	f.Add(syn(nil, false, layers.TCPOption{OptionType: 2, OptionData: []byte{5, 0xb4}}))
	f.Add(syn([]uint16{1, 2}, true))
	f.Add(build(nil, false, layers.IPProtocolUDP, &layers.UDP{DstPort: vxlanPort}, append(make([]byte, vxlanLen), syn(nil, true)...)))
	f.Fuzz(func(t *testing.T, frame []byte) {
		var p, quoted Packet
		IsLoopedBack(frame)
		if p.ParseAny(frame) {
			p.FlowHash()
			p.IsUnrouted()
		}
		cut := IsCutShort(frame)
		if SessionHash(frame); !p.Parse(frame) {
			return
		}
		if cut || len(p.Transport) > 0 && !IsCutShort(frame[:len(p.Ethernet)+len(p.IP)+len(p.Transport)-1]) {
			t.Fatal("a whole packet is not told from part of one")
		}
		if p.TunnelHash(); p.Fragment {
			p.FragmentHash()
		}
		if !bytes.HasPrefix(frame, slices.Concat(p.Ethernet, p.IP, p.Transport)) {
			t.Fatal("the parts do not make up the frame")
		}
		if s, ok := p.Segment(); ok {
			p.Ends()
			s.HasOption(19)
			s.Timestamps()
			intact, marks := p.Intact(), Marks{DSCP: 46, TTL: 9, DontFragment: true}
			if p.SetMarks(marks); p.LimitMSS(500) > 500 || intact && !p.Intact() || p.Marks() != marks {
				t.Fatal("rewriting broke the packet")
			}
			var h Header
			OfferOf(s)
			h.Read(s)
			h.Seq, h.TSval, h.SACK = h.Seq+1, h.TSval+1, nil
			if h.Write(s); intact && !p.Intact() || s.End() != h.End() {
				t.Fatal("writing a header broke the packet")
			}
		}
		p.FlowHash()
		if p.Quotes(&quoted) {
			quoted.Ends()
		}
		headers := slices.Concat(p.Ethernet, p.IP)
		if FinishChecksum(frame); !bytes.HasPrefix(frame, headers) {
			t.Fatal("finishing a checksum changed the headers before it")
		}
	})
}

func TestRewritingGivesWhatGopacketBuilds(t *testing.T) {
	mss := func(size uint16) layers.TCPOption {
		return layers.TCPOption{OptionType: 2, OptionData: be.AppendUint16(nil, size)}
	}
	stamps := []byte{1, 2, 3, 4, 5, 6, 7, 8}
	for _, v6 := range []bool{false, true} {
		var p Packet
		got := syn(nil, v6, nop, mss(1460))
		if p.Parse(got); p.LimitMSS(9000) != 1460 || p.LimitMSS(1000) != 1000 || !bytes.Equal(got, syn(nil, v6, nop, mss(1000))) {
			t.Errorf("with a lower MSS: %x", got)
		}
		want := build([]uint16{5}, v6, layers.IPProtocolTCP, &layers.TCP{
			SrcPort: 1, DstPort: 2, Seq: 3, Ack: 4, Window: 5, ACK: true, Options: []layers.TCPOption{nop, nop, {OptionType: 8, OptionData: stamps}},
		}, nil)
		p.Parse(want)
		envelope, buf := Envelope{Ethernet: p.Ethernet, Marks: p.Marks()}, bytes.Repeat([]byte{0xff}, MaxBuilt)
		envelope.From, envelope.To = p.Ends()
		h := Header{Seq: 3, Ack: 4, Window: 5, Flags: ACK, Stamped: true, TSval: 0x01020304, TSecr: 0x05060708}
		if got := buf[:Build(buf, &envelope, &h)]; !bytes.Equal(got, want) {
			t.Errorf("built %x, want %x", got, want)
		}
	}
}

func TestAMarkKeepsTheChecksumsRight(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v6, class := rapid.Bool().Draw(t, "IPv6"), rapid.Byte().Draw(t, "class")
		var p Packet
		if p.Parse(syn(nil, v6)); v6 {
			p.IP[0], p.IP[1] = 0x60|class>>4, class<<4|5
		} else {
			p.IP[1] = class
			be.PutUint16(p.IP[4:], rapid.Uint16().Draw(t, "identification"))
			be.PutUint16(p.IP[10:], 0)
			be.PutUint16(p.IP[10:], ^sum(p.IP, 0))
		}
		if p.Capable() != (class&3 != 0) {
			t.Fatalf("%x: capable is %v", p.IP, p.Capable())
		}
		p.Mark()
		got := p.IP[1]
		if v6 {
			got = p.IP[0]<<4 | p.IP[1]>>4
		}
		if got != class|3 || !p.Intact() || p.DSCP() != class>>2 {
			t.Fatalf("%x", p.IP)
		}
	})
}

func TestAFlowHasOneHashBothWays(t *testing.T) {
	seen := map[uint64]bool{}
	for _, frame := range [][]byte{syn(nil, false), syn(nil, true), syn([]uint16{1}, false)} {
		var p Packet
		p.Parse(frame)
		swap := func(both []byte) { copy(both, slices.Concat(both[len(both)/2:], both[:len(both)/2])) }
		there := p.FlowHash()
		swap(p.addresses())
		other := p.FlowHash() // the same ports on the other hosts
		if swap(p.Transport[:4]); p.FlowHash() != there {
			t.Errorf("%x has another hash on the way back", frame)
		}
		seen[there], seen[other] = true, true
	}
	if len(seen) != 6 {
		t.Errorf("6 flows have %d hashes", len(seen))
	}
}
