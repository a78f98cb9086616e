package cc

import (
	"encoding/binary"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/testenv"
)

// A script plays the kernel's TCP to a controller's compiled rules.
type script struct {
	t *testing.T
	*ebpf.Collection
}

// play loads a controller on a socket in congestion avoidance that fills its window.
func play(t *testing.T, text string) script {
	t.Helper()
	testenv.NeedRoot(t)
	choice, err := Parse(text)
	check(t, err)
	object, err := os.ReadFile("testdata/" + choice.name + ".o")
	check(t, err)
	loaded, err := bpf.Load(object, func(spec *ebpf.CollectionSpec) error { return setOptions(spec, Options{Choice: choice}) })
	check(t, err)
	t.Cleanup(loaded.Close)
	s := script{t, loaded}
	s.set("socket.snd_cwnd_clamp", math.MaxUint32)
	s.set("socket.is_cwnd_limited", 1)
	s.window(10)
	s.call("init")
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
	part, kind := whole, variable.Type().Type
next:
	for _, name := range names[1:] {
		layout, _ := btf.As[*btf.Struct](kind)
		for _, member := range layout.Members {
			if member.Name == name {
				size, _ := btf.Sizeof(member.Type)
				part, kind = part[member.Offset.Bytes():][:size], member.Type
				continue next
			}
		}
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
