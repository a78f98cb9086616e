package gateway

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/fair"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/meter"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// The two ways across the link, and their names.
const up, down = 0, 1

var directions = [...]string{up: "up", down: "down"}

// sideNames has the side at which each way starts.
var sideNames = [...]string{up: "lan", down: "wan"}

// A Link is one direction with every setting resolved. Where a setting varies, it
// has the mean rate and delay, and the first buffer.
type Link struct {
	shaper.Options
	way   int
	asked config.Link
	// rtt is the path's round trip, or 0 if it is left to be measured.
	rtt              time.Duration
	scheduledBuffers []shaper.BufferSize
	// If the rate is to be found, Rate is the most that it can be. found is the estimate, and the proxy was fitted to another.
	bounds autorate.Bounds
	found  atomic.Int64
	fitted shaper.Rate
	// given is the rate that the link before it was given, or 0.
	given shaper.Rate

	classes []datapath.Class
	policy  fair.Policy
	// isScheduled is set if the settings call for a scheduler. Flows that are left from earlier ones may keep one too.
	isScheduled bool
	// hasWarned is set once the user has been told that the buffer is small.
	hasWarned bool
	// earlierCapacity is what the links before this one add to its own.
	earlierCapacity float64
}

// capacityBy returns how many bytes could have been sent from the gateway's start to a time. The gate counts those of a rate that is found.
func (l *Link) capacityBy(at time.Duration) float64 {
	if l.finds() {
		return l.earlierCapacity
	}
	return l.earlierCapacity + l.BytesBy(at)
}

// rate returns the one that is given or has been found.
func (l *Link) rate() shaper.Rate { return cmp.Or(shaper.Rate(l.found.Load()), l.Rate) }

// follows reports whether the buffer's size depends on the traffic.
func (l *Link) follows() bool {
	size := l.asked.Buffer
	return l.scheduledBuffers == nil && l.Rate != shaper.Unlimited && (l.finds() || size.FollowsFlows() || size.FollowsRTT() && l.rtt == 0)
}

func (l *Link) bufferFor(e meter.Estimate) queues.Limit {
	limit := l.asked.Buffer.Limit(shaper.Load{Rate: l.rate(), RTT: cmp.Or(l.rtt, e.RTT), Flows: e.Flows[l.way], FullFrame: l.FullFrame})
	if l.found.Load() != 0 {
		limit.Bytes = min(limit.Bytes, l.Growth.Bytes)
	}
	return limit
}

// bytesIn returns the size of a buffer. One given in packets counts full frames.
func (l *Link) bytesIn(limit queues.Limit) shaper.Bytes {
	return cmp.Or(limit.Bytes, shaper.Bytes(limit.Packets)*l.FullFrame)
}

// BufferBytes returns the size of the buffer. Where that depends on the traffic, it is for a usual path.
func (l *Link) BufferBytes() shaper.Bytes {
	if l.finds() {
		return l.bytesIn(l.bufferFor(meter.FirstEstimate()))
	}
	return l.bytesIn(l.Buffer)
}

// Transit returns the longest that a frame takes to cross the link.
func (l *Link) Transit() time.Duration {
	return l.GreatestDelay() + min(l.rate().TimeFor(l.BufferBytes()+l.FullFrame), shaper.MaxDelay)
}

// window returns the most that one flow has in flight on a path with the given round trip.
func (l *Link) window(rtt time.Duration) shaper.Bytes {
	const fastest = 100e9 // stands in for unlimited
	return min(l.PeakRate(rtt), fastest).In(rtt) + l.BufferBytes()
}

// ForController describes the link to the controllers that send into it.
func (l *Link) ForController() cc.Link {
	if l.Rate == shaper.Unlimited {
		return cc.Link{}
	}
	link := cc.Link{Rate: l.PeakRate(time.Second), Buffer: l.BufferBytes(), Overhead: frame.HeaderLen + l.Overhead.Extra}
	if l.finds() { // a controller that keeps to the rate must leave room to find a higher one
		link.Rate, link.Follows = min(l.rate()/2*3, l.Rate), true
	}
	return link
}

// Burst returns how many packets a sender may hand over at once without its
// bursts deciding who is dropped.
func (l *Link) Burst() int {
	const most = 64
	if l.Rate == shaper.Unlimited {
		return most
	}
	least := l.BufferBytes()
	if l.follows() { // it can hardly be smaller than for many flows on a short path
		least = l.bytesIn(l.bufferFor(meter.Estimate{RTT: 10 * time.Millisecond, Flows: [2]float64{16, 16}}))
	}
	if l.Schedule != nil {
		for _, limit := range l.Schedule.Buffers {
			least = min(least, l.bytesIn(limit))
		}
	}
	return min(max(int(least/l.FullFrame)/64, 1), most)
}
