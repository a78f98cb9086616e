package frame

import (
	"bytes"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"
)

func dataSegment(v6 bool, offset int, last bool, data []byte) []byte {
	return build(nil, v6, layers.IPProtocolTCP, &layers.TCP{
		SrcPort: 1, DstPort: 2, Seq: uint32(1<<32 - 3000 + offset), Ack: 9, ACK: true, PSH: last,
		Options: []layers.TCPOption{{OptionType: optionTimestamps, OptionData: make([]byte, 8)}},
	}, data)
}

// join returns the packet that a train makes of the first frames, and their number.
func join(frames [][]byte) (packet []byte, j Joint, n int) {
	var train Train
	var p Packet
	train.Start(&p, p.Parse(frames[0]), false)
	var rest []byte
	for n = 1; n < len(frames) && p.Parse(frames[n]); n++ {
		s, ok := p.Segment()
		if !ok || !train.Carries(&p) {
			break
		}
		data := train.Join(&p, s, false)
		if data == nil {
			break
		}
		rest = append(rest, data...)
	}
	j = train.Seal()
	return slices.Concat(frames[0], rest), j, n
}

func TestJoiningAndCuttingGiveWhatGopacketBuilds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v6, size := rapid.Bool().Draw(t, "IPv6"), rapid.IntRange(50, 1400).Draw(t, "size")
		data := rapid.SliceOfN(rapid.Byte(), size+1, 3*size).Draw(t, "data")
		var frames [][]byte
		for offset := 0; offset < len(data); offset += size {
			frames = append(frames, dataSegment(v6, offset, offset+size >= len(data), data[offset:min(offset+size, len(data))]))
		}
		first := slices.Clone(frames[0])
		long, j, n := join(frames)
		frames[0] = first
		headers := TCPHeaders(long[:min(len(long), 120)])
		if n != len(frames) || j != (Joint{IPv6: v6, Transport: headers - 32, Data: headers, Size: size}) {
			t.Fatalf("%d of %d joined as %+v", n, len(frames), j)
		}
		for i, want := range frames {
			got := slices.Concat(long[:headers], data[i*size:min((i+1)*size, len(data))])
			if Cut(got, 0, i*size, i == len(frames)-1); !bytes.Equal(got, want) {
				t.Fatalf("segment %d is %x, want %x", i, got, want)
			}
		}
		if FinishChecksum(long); !bytes.Equal(long, dataSegment(v6, 0, true, data)) {
			t.Fatalf("joined as %x", long)
		}
	})
}

// The kernel takes a train's checksum on trust.
func TestNoFlippedBitGetsIntoATrain(t *testing.T) {
	for damaged := range 2 {
		for bit := 8 * HeaderLen; bit < 8*len(dataSegment(false, 0, false, make([]byte, 20))); bit++ {
			frames := [][]byte{dataSegment(false, 0, false, make([]byte, 20)), dataSegment(false, 20, false, make([]byte, 20))}
			frames[damaged][bit/8] ^= 1 << (bit % 8)
			if _, j, n := join(frames); n != 1 || j != (Joint{}) {
				t.Fatalf("bit %d of segment %d went unnoticed", bit, damaged)
			}
		}
	}
}

func TestATrainEndsWhereSegmentsDiffer(t *testing.T) {
	ten := make([]byte, 10)
	marked := dataSegment(true, 10, false, ten)
	marked[HeaderLen+1] |= ecnMask << 4
	for name, next := range map[string][][]byte{
		"a gap": {dataSegment(true, 11, false, ten)}, "a repeat": {dataSegment(true, 0, false, ten)}, "a mark of congestion": {marked},
		"a longer one": {dataSegment(true, 10, false, make([]byte, 11))}, "no data": {dataSegment(true, 10, false, nil)},
		"one after a short one": {dataSegment(true, 10, false, ten[:5]), dataSegment(true, 15, false, ten[:5])},
	} {
		if _, _, n := join(append([][]byte{dataSegment(true, 0, false, ten)}, next...)); n != len(next) {
			t.Errorf("%s: %d joined", name, n)
		}
	}
}

func FuzzTrain(f *testing.F) {
	f.Add(dataSegment(false, 0, false, []byte{1, 2}), dataSegment(false, 2, true, []byte{3}))
	f.Add(dataSegment(true, 0, false, []byte{1, 2}), dataSegment(true, 2, true, []byte{3}))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		before := slices.Clone(first)
		if packet, j, n := join([][]byte{first, second}); n == 1 && (!bytes.Equal(packet, before) || j != Joint{}) {
			t.Errorf("a lone frame became %x", packet)
		}
		if headers := TCPHeaders(second); headers != 0 && len(second) < 1<<16 {
			Cut(second, 1, 1, false)
		}
	})
}
