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
	inMicroBDPOverRootN
)

// The largest buffer in each unit.
var bufferLimits = [...]struct {
	amount int64
	text   string
}{
	inBytes:             {100e9, "100GB"},
	inPackets:           {100e6, "100000000p"},
	inNanoseconds:       {60e9, "60s"},
	inMicroBDP:          {1000e6, "1000BDP"},
	inMicroBDPOverRootN: {1000e6, "1000BDP"},
}

// ParseBufferSize reads a size such as 25%BDP, 0.25BDP, 1BDP/sqrt(n), 62p, 90kB or 20ms.
func ParseBufferSize(text string) (BufferSize, error) {
	const cure = "write a size such as 25%BDP, 0.25BDP, 1BDP/sqrt(n), 62p, 90kB, 64KiB or 20ms"
	q, err := units.Split(text)
	if strings.HasPrefix(strings.ToLower(text), "bdp") {
		q, err = units.Split("1" + text)
	}
	if err != nil {
		return BufferSize{}, fmt.Errorf("%w; %s", err, cure)
	}
	b := BufferSize{text: strings.ReplaceAll(text, " ", "")}
	size, isSize := q.Bytes()
	wait, isTime := q.Duration()
	unit, byFlows := strings.CutSuffix(strings.ToLower(q.Unit), "/sqrt(n)")
	switch {
	case isSize:
		b.unit, b.amount = inBytes, int64(size)
	case isTime:
		b.unit, b.amount = inNanoseconds, int64(wait)
	case unit == "bdp":
		b.unit, b.amount = inMicroBDP, q.Times(1e6)
	case unit == "%bdp":
		b.unit, b.amount = inMicroBDP, q.Times(1e4)
	case !byFlows && (unit == "p" || unit == "pkt" || unit == "pkts" || unit == "packet" || unit == "packets"):
		if !q.IsWhole() {
			return BufferSize{}, errors.New("part of a packet; use a whole number")
		}
		b.unit, b.amount = inPackets, q.Times(1)
	default:
		return BufferSize{}, fmt.Errorf("%w; %s", q.BadUnit(), cure)
	}
	if byFlows {
		b.unit = inMicroBDPOverRootN
	}
	if limit := bufferLimits[b.unit]; b.amount > limit.amount {
		return BufferSize{}, fmt.Errorf("out of range; use at most %s", limit.text)
	}
	return b, nil
}

// IsInPackets reports whether the size is a number of packets.
func (b BufferSize) IsInPackets() bool { return b.unit == inPackets }

// FollowsRTT reports whether the size depends on the path's round trip.
func (b BufferSize) FollowsRTT() bool { return b.unit >= inMicroBDP }

// FollowsFlows reports whether it depends on the number of flows.
func (b BufferSize) FollowsFlows() bool { return b.unit == inMicroBDPOverRootN }

// A Load is what a buffer is sized for.
type Load struct {
	Rate Rate
	RTT  time.Duration
	// Flows below 1 count as 1.
	Flows     float64
	FullFrame Bytes
}

// Limit resolves the size. The result holds at least one full frame. At an
// unlimited rate nothing waits, so a relative size is that one frame.
func (b BufferSize) Limit(load Load) queues.Limit {
	var size Bytes
	switch {
	case b.unit == inPackets:
		return queues.Limit{Packets: max(int(b.amount), 1)}
	case b.unit == inBytes:
		size = Bytes(b.amount)
	case load.Rate == Unlimited:
	case b.unit == inNanoseconds:
		size = load.Rate.In(time.Duration(b.amount))
	default:
		share := float64(b.amount) / 1e6
		if b.FollowsFlows() {
			share /= math.Sqrt(max(load.Flows, 1))
		}
		size = load.Rate.In(time.Duration(math.Round(float64(load.RTT) * share)))
	}
	return queues.Limit{Bytes: max(size, load.FullFrame)}
}

// String returns the size as it was written.
func (b BufferSize) String() string { return b.text }
