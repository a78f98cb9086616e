package gateway

import (
	"errors"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/shaper"
)

// A Link is one direction with every setting resolved.
type Link struct {
	shaper.Options
	// Asked is the buffer as the user stated it.
	Asked shaper.BufferSize
	// RTT is the path's round trip, or 0 if it is unknown.
	RTT time.Duration
	// FullFrame is what a frame of the ports' MTU is charged.
	FullFrame shaper.Bytes

	classes []datapath.Class
}

func resolve(asked config.Link, stream uint64, lan, wan *datapath.Port) (Link, error) {
	l := Link{
		Options: shaper.Options{
			Rate: asked.Rate, Delay: asked.Delay, Overhead: asked.Overhead, Queue: asked.Queue,
			Seed: asked.Seed, Stream: stream,
		},
		Asked: asked.Buffer, RTT: asked.RTT,
		FullFrame: shaper.Bytes(asked.Overhead.Charge(uint32(max(lan.MTU(), wan.MTU()) + frame.HeaderLen))),
	}
	if l.Rate == 0 {
		slower := lan
		if wan.Speed() < lan.Speed() {
			slower = wan
		}
		if l.Rate = slower.Speed(); l.Rate == 0 {
			return Link{}, config.Errorf("port %q reports no speed; give the link's rate with --rate", slower.Name())
		}
	}
	var err error
	if l.Buffer, err = asked.Buffer.Limit(l.Rate, l.RTT, l.FullFrame); errors.Is(err, shaper.ErrNoRTT) {
		return Link{}, config.Errorf("buffer %v: %w; give it, as in --rtt 40ms, or a size such as --buffer 10ms", asked.Buffer, err)
	}
	return l, err
}

// addClass gives a class of packets its extra delay, unless that is nil.
func (l *Link) addClass(class datapath.Class, delay *time.Duration) {
	if delay != nil {
		l.classes, l.ClassDelays = append(l.classes, class), append(l.ClassDelays, *delay)
	}
}

// BufferBytes returns the size of the buffer. One given in packets counts full frames.
func (l Link) BufferBytes() shaper.Bytes {
	if l.Buffer.Bytes != 0 {
		return l.Buffer.Bytes
	}
	return shaper.Bytes(l.Buffer.Packets) * l.FullFrame
}

// BufferFrames returns how many full frames the buffer holds.
func (l Link) BufferFrames() int { return int(l.BufferBytes() / l.FullFrame) }

// BufferTime returns how long a full buffer takes to drain.
func (l Link) BufferTime() time.Duration { return l.Rate.TimeFor(l.BufferBytes()) }

// Transit returns the longest that a frame takes to cross the link.
func (l Link) Transit() time.Duration {
	return l.GreatestDelay() + l.BufferTime() + l.Rate.TimeFor(l.FullFrame)
}

// window returns the most that one flow has in flight on a path with the given round trip.
func (l Link) window(rtt time.Duration) shaper.Bytes {
	const fastest = 100e9 // stands in for unlimited
	return min(l.Rate, fastest).In(rtt) + l.BufferBytes()
}

// forController describes the link to the controllers that send into it.
func (l Link) forController() cc.Link {
	if l.Rate == shaper.Unlimited {
		return cc.Link{}
	}
	return cc.Link{Rate: l.Rate, Buffer: l.BufferBytes(), Overhead: frame.HeaderLen + l.Overhead.Extra}
}

// burst returns how many packets a sender may hand over at once without its
// bursts deciding who is dropped.
func (l Link) burst() int {
	const most = 64
	if l.Rate == shaper.Unlimited {
		return most
	}
	return min(max(l.BufferFrames()/64, 1), most)
}
