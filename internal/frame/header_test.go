package frame

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"
)

var nop = layers.TCPOption{OptionType: optionNOP}

// asGopacket builds a frame with a header. Without blocks it has so many bytes of padding in their place.
func asGopacket(h Header, v6 bool, padding int, data []byte) []byte {
	tcp := &layers.TCP{SrcPort: 1, DstPort: 2, Seq: h.Seq, Ack: h.Ack, Window: h.Window, ACK: h.Flags.Has(ACK), FIN: h.Flags.Has(FIN), ECE: h.Flags.Has(ECE)}
	if h.Stamped {
		tcp.Options = append(tcp.Options, nop, nop, layers.TCPOption{OptionType: optionTimestamps, OptionData: be.AppendUint32(be.AppendUint32(nil, h.TSval), h.TSecr)})
	}
	if h.SACK != nil {
		tcp.Options = append(tcp.Options, nop, nop, layers.TCPOption{OptionType: optionSACK, OptionData: h.SACK})
	}
	tcp.Options = append(tcp.Options, slices.Repeat([]layers.TCPOption{nop}, padding)...)
	return build(nil, v6, layers.IPProtocolTCP, tcp, data)
}

func drawHeader(t *rapid.T, data int) Header {
	h := Header{Seq: rapid.Uint32().Draw(t, "seq"), Ack: rapid.Uint32().Draw(t, "ack"), Window: rapid.Uint16().Draw(t, "window"), Data: data}
	h.Flags = Flags(rapid.Byte().Draw(t, "flags")) & (ACK | FIN | ECE)
	h.Stamped, h.TSval, h.TSecr = true, rapid.Uint32().Draw(t, "tsval"), rapid.Uint32().Draw(t, "tsecr")
	return h
}

// sameButForZero allows for a checksum's two ways to write 0.
func sameButForZero(got, want []byte) bool {
	var a, b Packet
	if !a.Parse(got) || !b.Parse(want) || !a.Intact() {
		return false
	}
	copy(a.Transport[16:18], b.Transport[16:])
	return bytes.Equal(got, want)
}

func TestAHeaderIsReadAndWrittenAsGopacketHasIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v6, data := rapid.Bool().Draw(t, "IPv6"), rapid.SliceOfN(rapid.Byte(), 0, 50).Draw(t, "data")
		first, second := drawHeader(t, len(data)), drawHeader(t, len(data))
		blocks := 8 * rapid.IntRange(1, 3).Draw(t, "blocks")
		first.SACK = rapid.SliceOfN(rapid.Byte(), blocks, blocks).Draw(t, "SACK")
		raw := asGopacket(first, v6, 0, data)
		var p Packet
		var read Header
		p.Parse(raw)
		if read.Read(p.Transport); !reflect.DeepEqual(read, first) {
			t.Fatalf("read %+v, want %+v", read, first)
		}
		if second.Write(p.Transport); !sameButForZero(raw, asGopacket(second, v6, 4+blocks, data)) {
			t.Fatalf("wrote %x", raw)
		}
		second.Stamped = false
		if raw = raw[RemoveOptions(raw, &p):]; !sameButForZero(raw, asGopacket(second, v6, 0, data)) {
			t.Fatalf("without options it is %x", raw)
		}
	})
}

func TestWritingAHeaderMendsNoChecksum(t *testing.T) {
	raw := asGopacket(Header{}, false, 0, []byte("data"))
	raw[len(raw)-1]++
	var p Packet
	p.Parse(raw)
	if (&Header{Seq: 9}).Write(p.Transport); p.Intact() {
		t.Errorf("%x", raw)
	}
}

func TestAnOfferIsRead(t *testing.T) {
	options := []layers.TCPOption{{OptionType: optionMSS, OptionData: []byte{5, 0}}, {OptionType: optionScale, OptionData: []byte{15}}, {OptionType: optionSACKPermitted}}
	for want, raw := range map[Offer][]byte{{}: syn(nil, false), {MSS: 1280, Scale: 14, Scales: true, SACK: true}: syn(nil, true, options...)} {
		var p Packet
		if p.Parse(raw); OfferOf(p.Transport) != want {
			t.Errorf("got %+v, want %+v", OfferOf(p.Transport), want)
		}
	}
}
