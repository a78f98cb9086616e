package stream

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/testenv"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheSinkCountsWhatTheGeneratorSends(t *testing.T) {
	testenv.NeedRoot(t)
	l, err := lab.New()
	check(t, err)
	defer func() { check(t, l.Close()) }()
	sink, err := NewSink(Port{l.Gateway, lab.LAN})
	check(t, err)
	defer func() { check(t, sink.Close()) }()
	generator, err := NewBuiltin(Port{l.Client.Namespace, lab.HostPort}, []byte{2, 0, 0, 0, 0, 1}, host.CPUs()[0])
	check(t, err)
	defer func() { check(t, generator.Close()) }()

	check(t, sink.Reset(0))
	load := Load{Lengths: []int{60, 1514}, Rate: 1000, Duration: 200 * time.Millisecond}
	first, err := generator.Send(t.Context(), load)
	check(t, err)
	second, err := generator.Send(t.Context(), load) // its numbers start again
	check(t, err)
	time.Sleep(100 * time.Millisecond)
	got, err := sink.Tally()
	check(t, err)
	long := first.Frames/2 + second.Frames/2
	if sent := first.Frames + second.Frames; first.Frames > 201 || got.Frames != sent || got.Bytes != 60*sent+1454*long || got.Reordered != min(first.Frames-1, second.Frames) {
		t.Errorf("sent %+v and %+v, and counted %+v", first, second, got)
	}
	if late, err := sink.Lateness(0.1); err != nil || late[0] <= bucketWidth || late[0] > time.Millisecond {
		t.Errorf("the two disagree about the time: %v, %v", late, err)
	}

	check(t, sink.Reset(time.Minute)) // a link's delay is not lateness
	_, err = generator.Send(t.Context(), load)
	check(t, err)
	if late, err := sink.Lateness(0.99); err != nil || late[0] != bucketWidth {
		t.Errorf("frames that are early count as %v late: %v", late, err)
	}

	frame := make([]byte, 60)
	generator.(*builtin).write(frame, 7, 2, 3_000_004_005)
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
	ip, udp := packet.NetworkLayer().(*layers.IPv4), packet.TransportLayer().(*layers.UDP)
	checksum := ip.Checksum
	check(t, ip.SerializeTo(withPayload(ip.Payload), gopacket.SerializeOptions{ComputeChecksums: true}))
	if want := []byte{0xbe, 0x9b, 0xe9, 0x55, 0, 0, 0, 7, 0, 0, 0, 3, 0, 0, 0, 4, 0, 5}; !slices.Equal(udp.Payload, want) || udp.SrcPort != firstPort+2 || ip.Checksum != checksum {
		t.Errorf("wrote %x", frame)
	}
}

func withPayload(payload []byte) gopacket.SerializeBuffer {
	buffer := gopacket.NewSerializeBuffer()
	_ = gopacket.Payload(payload).SerializeTo(buffer, gopacket.SerializeOptions{})
	return buffer
}

func TestQuantiles(t *testing.T) {
	got := quantiles([]uint32{50, 0, 49, 0, 1}, []float64{0.5, 0.99, 0.999})
	if want := []time.Duration{bucketWidth, 3 * bucketWidth, 5 * bucketWidth}; !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

const finished = "Params: count 20\nCurrent:\n     pkts-sofar: 20  errors: 0\nResult: OK: 19013(c903+d18110) usec, 20 (60byte,0frags)\n  1051pps 0Mb/sec (504480bps) errors: 0\n"

func TestPktgensErrorsAreInItsResultLine(t *testing.T) {
	if sent, err := parseSent(finished); sent != (Sent{20, 19013 * time.Microsecond}) || err != nil {
		t.Errorf("%+v, %v", sent, err)
	}
	for state, want := range map[string]string{
		"Running: \nStopped: \nResult: ERROR: can not add device eth9\n": "can not add device", "Params:\nResult: No such parameter \"x\"\n": "No such parameter",
		"Params:\nResult: OK: count=20\n": "count=20", "": "no result",
	} {
		if _, err := parseSent(state); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v", state, err)
		}
	}
}

func FuzzPktgenResult(f *testing.F) {
	f.Add(finished)
	f.Fuzz(func(t *testing.T, state string) {
		if sent, err := parseSent(state); err == nil && (sent.Frames == 0 || sent.Elapsed < 0) {
			t.Errorf("%+v", sent)
		}
	})
}
