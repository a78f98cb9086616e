package shaper

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/queues"
)

// A BufferSize is a buffer as a user states it: in bytes, packets, time, or
// bandwidth-delay products. [BufferSize.Limit] resolves it for a link.
type BufferSize struct {
	text   string
	unit   bufferUnit
	amount int64
}

type bufferUnit uint8

const (
	inBytes bufferUnit = iota
	inPackets
	inNanoseconds
	inMicroBDP
)

// The largest buffer in each unit.
var bufferLimits = [...]struct {
	amount int64
	text   string
}{
	inBytes:       {100e9, "100GB"},
	inPackets:     {100e6, "100000000p"},
	inNanoseconds: {60e9, "60s"},
	inMicroBDP:    {1000e6, "1000BDP"},
}

// ErrNoRTT is returned for a buffer in BDP on a path whose round trip is unknown.
var ErrNoRTT = errors.New("a buffer in BDP needs the path's round trip")

// ParseBufferSize reads a size such as 25%BDP, 0.25BDP, 62p, 90kB or 20ms.
func ParseBufferSize(text string) (BufferSize, error) {
	const cure = "write a size such as 25%BDP, 0.25BDP, 62p, 90kB, 64KiB or 20ms"
	q, err := units.Split(text)
	if err != nil {
		return BufferSize{}, fmt.Errorf("%w; %s", err, cure)
	}
	b := BufferSize{text: strings.Join(strings.Fields(text), "")}
	size, isSize := q.Bytes()
	wait, isTime := q.Duration()
	switch unit := strings.ToLower(q.Unit); {
	case isSize:
		b.unit, b.amount = inBytes, int64(size)
	case isTime:
		b.unit, b.amount = inNanoseconds, int64(wait)
	case unit == "bdp":
		b.unit, b.amount = inMicroBDP, q.Times(1e6)
	case unit == "%bdp":
		b.unit, b.amount = inMicroBDP, q.Times(1e4)
	case unit == "p" || unit == "pkt" || unit == "pkts" || unit == "packet" || unit == "packets":
		if !q.IsWhole() {
			return BufferSize{}, errors.New("part of a packet; use a whole number")
		}
		b.unit, b.amount = inPackets, q.Times(1)
	default:
		return BufferSize{}, fmt.Errorf("%w; %s", q.BadUnit(), cure)
	}
	if limit := bufferLimits[b.unit]; b.amount > limit.amount {
		return BufferSize{}, fmt.Errorf("out of range; use at most %s", limit.text)
	}
	return b, nil
}

// Limit resolves the size for a link of the given rate, on a path with the
// given round trip (0 if unknown). The result holds at least one full frame.
// At an unlimited rate nothing waits, so a relative size is that one frame.
func (b BufferSize) Limit(rate Rate, rtt time.Duration, fullFrame Bytes) (queues.Limit, error) {
	var size Bytes
	switch {
	case b.unit == inPackets:
		return queues.Limit{Packets: max(int(b.amount), 1)}, nil
	case b.unit == inBytes:
		size = Bytes(b.amount)
	case rate == Unlimited:
	case b.unit == inNanoseconds:
		size = rate.In(time.Duration(b.amount))
	case rtt == 0:
		return queues.Limit{}, ErrNoRTT
	default:
		size = rate.In(time.Duration(math.Round(float64(rtt) * float64(b.amount) / 1e6)))
	}
	return queues.Limit{Bytes: max(size, fullFrame)}, nil
}

// String returns the size as it was written.
func (b BufferSize) String() string { return b.text }

// BufferPackets returns how many frames of the given length fill the buffer.
func (o Options) BufferPackets(length uint32) int {
	packets := math.MaxInt32
	if o.Buffer.Packets != 0 {
		packets = o.Buffer.Packets
	}
	if o.Buffer.Bytes != 0 {
		packets = min(packets, max(int(o.Buffer.Bytes/Bytes(o.Overhead.Charge(length))), 1))
	}
	return packets
}
