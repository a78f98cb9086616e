package stream

import (
	_ "embed"
	"errors"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
)

//go:embed sink.o
var sinkObject []byte

// A Sink counts the test frames that arrive at a port, from either generator.
type Sink struct {
	objects  *ebpf.Collection
	attached link.Link
}

// NewSink starts counting.
func NewSink(at Port) (*Sink, error) {
	port, err := at.Link()
	if err != nil {
		return nil, err
	}
	s, index := &Sink{}, port.Attrs().Index
	if s.objects, err = bpf.Load(sinkObject, nil); err != nil {
		return nil, bpf.Explain("load the sink", err, "Linux 5.10 or later with CONFIG_BPF_SYSCALL")
	}
	err = at.Do(func() (err error) {
		xdp := link.XDPOptions{Program: s.objects.Programs["sink_xdp"], Interface: index}
		if port.Type() == "veth" {
			if s.attached, err = link.AttachTCX(link.TCXOptions{Program: s.objects.Programs["sink_tc"], Interface: index, Attach: ebpf.AttachTCXIngress}); err == nil {
				return nil
			}
			xdp.Flags = link.XDPGenericMode // before Linux 6.6
		}
		s.attached, err = link.AttachXDP(xdp)
		return err
	})
	if err != nil {
		s.objects.Close()
		return nil, bpf.Explain("attach the sink to "+at.Name, err, "a port without an XDP program")
	}
	return s, nil
}

// Close stops counting.
func (s *Sink) Close() error {
	defer s.objects.Close()
	return s.attached.Close()
}

// A Tally mirrors sink.c.
type Tally struct {
	Frames, Bytes uint64
	// Reordered frames came after one with a higher number.
	Reordered uint64
	// Last is when the latest came, on the monotonic clock.
	Last time.Duration
	_    uint64
}

// Untimed is an expected delay for which none is measured.
const Untimed time.Duration = -1

const (
	buckets     = 65536
	bucketWidth = 250 * time.Nanosecond
	// Latest stands for any lateness from there on.
	Latest = buckets * bucketWidth
)

// Reset starts anew, with the delay beyond which a frame counts as late.
func (s *Sink) Reset(expected time.Duration) error {
	v := s.objects.Variables
	return errors.Join(v["tally"].Set(Tally{}), v["expected"].Set(expected), v["buckets"].Set(make([]uint32, buckets)), setWallOffset(s.objects))
}

// Tally returns the counts since the reset. Read during a stream, they may be a frame apart.
func (s *Sink) Tally() (t Tally, err error) {
	err = s.objects.Variables["tally"].Get(&t)
	return t, err
}

// Lateness returns by how much the given shares of the frames were late at most, to a
// quarter of a microsecond and up to 16 ms.
func (s *Sink) Lateness(shares ...float64) ([]time.Duration, error) {
	counts := make([]uint32, buckets)
	err := s.objects.Variables["buckets"].Get(counts)
	return quantiles(counts, shares), err
}

func quantiles(counts []uint32, shares []float64) (late []time.Duration) {
	var total float64
	for _, n := range counts {
		total += float64(n)
	}
	for _, share := range shares {
		bucket := 0
		for below := 0.0; below < share*total; bucket++ {
			below += float64(counts[bucket])
		}
		late = append(late, time.Duration(bucket)*bucketWidth)
	}
	return late
}

// setWallOffset gives the sink the means to read the wall clock.
func setWallOffset(objects *ebpf.Collection) error {
	var offset time.Duration
	best := time.Hour
	for range 16 { // the quickest reading was the least disturbed
		var monotonic unix.Timespec
		before := time.Now()
		if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &monotonic); err != nil {
			return err
		}
		if took := time.Since(before); took < best {
			best, offset = took, time.Duration(before.UnixNano()-monotonic.Nano())+took/2
		}
	}
	return objects.Variables["wall_offset"].Set(uint64(offset))
}
