package record

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket/pcapgo"
	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

const ms = time.Millisecond

var start = time.Unix(1_700_000_000, 5)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// play has three frames, and later a fourth, cross a link whose buffer holds one.
// The recording stops at 9 ms.
func play(t *testing.T, r *Recorder, o shaper.Options) string {
	watch := r.Watcher(1)
	o.Buffer, o.Watch = queues.Limit{Packets: 1}, func(e shaper.Event) { watch(e, bytes.Repeat([]byte{byte(e.Packet.Ref)}, int(e.Packet.Len))) }
	link := shaper.New(o, func(uint64) {})
	r.since = func(time.Time) time.Duration { return 9 * ms }
	r.Start(start)
	for i, at := range []time.Duration{0, 0, ms, 7 * ms} {
		link.Arrive(shaper.Packet{Ref: uint64(i), Len: 1514, Arrival: at})
	}
	check(t, r.Close())
	written, err := os.ReadFile(r.Path())
	check(t, err)
	return string(written)
}

func TestTheLogIsMahimahis(t *testing.T) {
	const header = "# shaperd, as mahimahi mm-link \"a\\nb\"\n# queue: droptail\n# init timestamp: 1700000000000\n# base timestamp: 0\n"
	for want, o := range map[string]shaper.Options{
		"0 + 1504,0 + 1504,1 + 1504,# 1 d 1 1504,2 # 1504,2 # 1504,2 - 1504 2,2 - 1504 2,4 # 1504,6 # 1504,6 # 1504,7 + 1504,8 # 1504,8 - 1504 1": {
			Rate: 9e6, Overhead: shaper.OpportunityOverhead, Opportunities: &shaper.Opportunities{Milliseconds: []uint32{2, 2, 4}},
		},
		"0 # 757,0 + 1514,0 + 1514,1 # 757,1 + 1514,# 1 d 1 1514,2 # 757,2 - 1514 2,3 # 757,4 # 757,4 - 1514 4," +
			"5 # 757,6 # 757,7 # 757,7 + 1514,8 # 757,9 # 757,9 - 1514 2": {Rate: 757 * 8000},
	} {
		r, err := NewLog(filepath.Join(t.TempDir(), "log"), "a\nb", o)
		check(t, err)
		if got := play(t, r, o); got != header+strings.ReplaceAll(want, ",", "\n")+"\n" || r.Stats() != (Stats{Written: 8}) {
			t.Errorf("%+v\n%s", r.Stats(), got)
		}
	}
}

func TestTheLogEndsWhenTheGatewayDoes(t *testing.T) {
	outage := &shaper.Schedule{Times: []time.Duration{0, 3 * ms, 500 * time.Hour}, Length: 600 * time.Hour, Rates: []shaper.Rate{8e6, 0, 8e6}}
	outage.Prepare()
	for want, o := range map[string]shaper.Options{
		"\n7 + 1514\n":                           {Rate: 8e6, Schedule: outage},
		"\n7 - 1514 0\n8 # 125000\n9 # 125000\n": {Rate: 1e9},
	} {
		r, err := NewLog(filepath.Join(t.TempDir(), "log"), "", o)
		check(t, err)
		if got := play(t, r, o); !strings.HasSuffix(got, want) {
			t.Error(got)
		}
	}
}

func TestGopacketReadsTheCapture(t *testing.T) {
	r, err := NewCapture(filepath.Join(t.TempDir(), "capture"), 61)
	check(t, err)
	written := play(t, r, shaper.Options{Rate: 1e6})
	if info, _ := os.Stat(r.Path()); info.Mode() != 0o600 {
		t.Errorf("others can read it: %v", info.Mode())
	}
	file, err := pcapgo.NewNgReader(strings.NewReader(written), pcapgo.DefaultNgReaderOptions)
	check(t, err)
	for _, want := range []struct {
		name string
		ref  byte
		at   time.Duration
	}{{"down-in", 0, 0}, {"down-in", 1, 0}, {"down-in", 2, ms}, {"down-dropped", 2, ms}, {"down-in", 3, 7 * ms}, {"down-dropped", 3, 7 * ms}} {
		frame, info, err := file.ReadPacketData()
		check(t, err)
		port, _ := file.Interface(info.InterfaceIndex)
		if port.Name != want.name || !info.Timestamp.Equal(start.Add(want.at)) || info.Length != 1514 || !bytes.Equal(frame, bytes.Repeat([]byte{want.ref}, 61)) {
			t.Errorf("want %+v, got %x on %s: %+v", want, frame, port.Name, info)
		}
	}
	if _, _, err := file.ReadPacketData(); !errors.Is(err, io.EOF) || strings.Count(written, "dropped: buffer") != 2 {
		t.Errorf("%v\n%q", err, written)
	}
}

func TestAFileIsUntouchedUntilTheStart(t *testing.T) {
	old, fresh := filepath.Join(t.TempDir(), "old"), filepath.Join(t.TempDir(), "new")
	check(t, os.WriteFile(old, []byte("kept"), 0o600))
	for _, path := range []string{old, fresh} {
		r, err := NewCapture(path, 100)
		check(t, err)
		check(t, r.Close())
	}
	kept, _ := os.ReadFile(old)
	if _, err := os.Stat(fresh); string(kept) != "kept" || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("%q, %v", kept, err)
	}
}

func TestWhatAFileCannotTakeIsCounted(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	check(t, syscall.Mkfifo(pipe, 0o600))
	if _, err := NewCapture(pipe, 100); err == nil || !strings.Contains(err.Error(), "start its reader first") {
		t.Errorf("a pipe with no reader: %v", err)
	}
	stalled, err := os.OpenFile(pipe, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	check(t, err)
	defer func() { check(t, stalled.Close()) }()
	for path, want := range map[string]error{"/dev/full": syscall.ENOSPC, pipe: os.ErrDeadlineExceeded} {
		r, err := NewCapture(path, 1500)
		check(t, err)
		r.Start(start)
		watch, frame := r.Watcher(0), make([]byte, 1500)
		for range 200000 {
			watch(shaper.Event{}, frame)
		}
		check(t, r.Close())
		if s := r.Stats(); s.Lost != 200000 || s.Written != 0 || !errors.Is(s.Failure, want) {
			t.Errorf("%s: %+v", path, s)
		}
	}
}

func TestTheRingGivesBackWhatItTook(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := ring{entries: make([]entry, 8), frames: make([]byte, 64)}
		var want, got [][]byte
		take := func() { r.drain(func(_ *entry, frame []byte) { got = append(got, bytes.Clone(frame)) }) }
		for _, frame := range rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 0, 30), 1, 100).Draw(t, "frames") {
			if !r.push(shaper.Event{}, 0, frame) {
				if take(); !r.push(shaper.Event{}, 0, frame) {
					t.Fatal("an empty ring has no room")
				}
			}
			want = append(want, frame)
		}
		if take(); !bytes.Equal(bytes.Join(got, []byte{0}), bytes.Join(want, []byte{0})) {
			t.Fatalf("got %x", got)
		}
	})
}
