package cc

import (
	"encoding/binary"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/testenv"
)

// A script plays the kernel's TCP to a controller's compiled rules.
type script struct {
	t *testing.T
	*ebpf.Collection
}

// play loads a controller on a socket in congestion avoidance that fills its window.
func play(t *testing.T, text string) script { return playOn(t, text, Link{}, 100*ms) }

const (
	ms = time.Millisecond
	// With this MSS, a byte a microsecond is a packet a millisecond.
	mss = 1000
	// A frame is 1066 bytes, with this overhead and a TCP header of 32.
	overhead, frameSize = 14, 1066
)

// playOn is play on a known link, after a handshake that took rtt.
func playOn(t *testing.T, text string, link Link, rtt time.Duration) script {
	t.Helper()
	link.Overhead = overhead
	testenv.NeedRoot(t)
	choice, err := Parse(text)
	check(t, err)
	object, err := os.ReadFile("testdata/" + choice.name + ".o")
	check(t, err)
	loaded, err := bpf.Load(object, func(spec *ebpf.CollectionSpec) error { return setOptions(spec, Options{Choice: choice, Link: link}) })
	check(t, err)
	t.Cleanup(loaded.Close)
	s := script{t, loaded}
	for name, value := range map[string]uint64{
		"snd_cwnd_clamp": math.MaxUint32, "is_cwnd_limited": 1, "mss_cache": mss, "tcp_header_len": 32, "snd_wnd": 1 << 30,
		"write_seq": 1 << 20, "tcp_mstamp": 1000e6, "srtt_us": 8 * uint64(rtt.Microseconds()),
	} {
		s.set("socket."+name, value)
	}
	s.window(10)
	s.call("init")
	s.set("socket.data_segs_out", 100)
	return s
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// find returns a global variable's contents, and the part that a path such as
// state.now.beta names.
func (s script) find(path string) (variable *ebpf.Variable, whole, part []byte) {
	s.t.Helper()
	names := strings.Split(path, ".")
	variable = s.Variables[names[0]]
	whole = make([]byte, variable.Size())
	check(s.t, variable.Get(whole))
	if part = member(variable.Type().Type, whole, names[1:]); part == nil {
		s.t.Fatalf("no %s", path)
	}
	return variable, whole, part
}

func (s script) set(path string, value uint64) {
	s.t.Helper()
	variable, whole, part := s.find(path)
	copy(part, binary.LittleEndian.AppendUint64(nil, value))
	check(s.t, variable.Set(whole))
}

func (s script) get(path string) uint64 {
	s.t.Helper()
	_, _, part := s.find(path)
	var value [8]byte
	copy(value[:], part)
	return binary.LittleEndian.Uint64(value[:])
}

func (s script) want(path string, want uint64) {
	s.t.Helper()
	if got := s.get(path); got != want {
		s.t.Errorf("%s = %d, want %d", path, got, want)
	}
}

// call runs a callback, if the controller has it. The socket is its first argument.
func (s script) call(name string, arguments ...uint64) uint64 {
	s.t.Helper()
	if s.Programs[name] == nil {
		return 0
	}
	var all [4]uint64
	copy(all[1:], arguments)
	check(s.t, s.Variables["arguments"].Set(all))
	result, err := s.Programs[name].Run(&ebpf.RunOptions{})
	check(s.t, err)
	return uint64(result)
}

// window puts the socket in congestion avoidance with the given window.
func (s script) window(packets uint64) {
	s.set("socket.snd_cwnd", packets)
	s.set("socket.snd_ssthresh", packets)
}

// sample delivers an ACK that only measures the round trip.
func (s script) sample(rtt, smoothed time.Duration) {
	s.set("ack.rtt_us", uint64(rtt.Microseconds()))
	s.set("socket.srtt_us", 8*uint64(smoothed.Microseconds()))
	s.call("pkts_acked")
}

func (s script) add(path string, n uint64) { s.set(path, s.get(path)+n) }

func (s script) wait(d time.Duration) { s.add("socket.tcp_mstamp", uint64(d.Microseconds())) }

// ack delivers, after a wait, an ACK of some packets with a steady round trip.
func (s script) ack(wait time.Duration, packets uint64, rtt time.Duration) {
	s.wait(wait)
	s.add("socket.bytes_acked", packets*mss)
	s.set("ack.pkts_acked", packets)
	s.sample(rtt, rtt)
}

// pacing asks what the kernel is to send, and checks the rate, in bytes a second. 0 is unpaced.
func (s script) pacing(want uint64) {
	s.t.Helper()
	s.call("cong_control")
	s.call("min_tso_segs")
	if s.want("socket.sk.sk_pacing_status", min(want, 1)); want != 0 {
		s.want("socket.sk.sk_pacing_rate", want)
	}
}

// The kernel's numbers for events and states.
const (
	eventStart, eventRecovered, eventTimeout = 0, 2, 3
	stateLoss                                = 4
)

// timeOut has the retransmission timer expire, and checks ssthresh.
func (s script) timeOut(want uint64) {
	s.t.Helper()
	s.set("socket.prior_cwnd", s.get("socket.snd_cwnd"))
	s.set("socket.snd_ssthresh", s.call("ssthresh"))
	s.call("cwnd_event", eventTimeout)
	s.set("socket.snd_cwnd", 1)
	s.call("set_state", stateLoss)
	s.want("socket.snd_ssthresh", want)
}

// grow delivers n ACKs of one packet each, outside recovery.
func (s script) grow(n int) {
	for range n {
		s.call("cong_avoid", 0, 1)
	}
}

// lose has a packet lost and recovered, and checks the window that follows.
func (s script) lose(want uint64) {
	s.t.Helper()
	s.set("socket.prior_cwnd", s.get("socket.snd_cwnd"))
	s.window(s.call("ssthresh"))
	s.want("socket.snd_cwnd", want)
}

// undo finds the last loss spurious, and checks the window that follows.
func (s script) undo(want uint64) {
	s.t.Helper()
	s.set("socket.snd_cwnd", s.call("undo_cwnd"))
	s.want("socket.snd_cwnd", want)
}
