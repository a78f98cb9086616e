package datapath

import (
	"reflect"
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/xsk"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// A crossing is one direction of the link, and does to frames what its model asks.
type crossing struct {
	*shaper.Link
	umem       *xsk.UMEM
	packer     xsk.Packer
	leastDelay time.Duration
	classes    []Class
	inspects   bool // whether the queue needs flows and ECN
	paced      bool
	watchers   []Watcher
}

func newCrossing(o shaper.Options, from Side, umem *xsk.UMEM) *crossing {
	c := &crossing{umem: umem, leastDelay: o.LeastDelay(), classes: from.Classes, watchers: from.Watchers}
	c.paced = o.Schedules()
	c.inspects = c.paced || o.Queue.Inspects()
	if o.Fairness != nil && from.TenantOf != nil {
		fairness := *o.Fairness
		fairness.TenantOf = func(p shaper.Packet) queues.Tenant {
			return from.TenantOf(umem.Bytes(xsk.Frame{Addr: p.Ref, Len: p.Len}), p.Arrival)
		}
		o.Fairness = &fairness
	}
	if c.watchers != nil {
		o.Watch = c.tell
	}
	c.Link = shaper.New(o, umem.Release)
	return c
}

// takeOver moves the frames of another crossing into this one.
func (c *crossing) takeOver(old *crossing, now time.Duration) {
	c.packer = old.packer
	c.TakeOver(old.Link, now, reflect.DeepEqual(c.classes, old.classes), func(p *shaper.Packet) {
		marked := p.ECN == queues.Marked
		p.Traits = queues.Traits{}
		if c.classify(p, c.umem.Bytes(xsk.Frame{Addr: p.Ref, Len: p.Len})); marked {
			p.ECN = queues.Marked
		}
	})
}

func (c *crossing) tell(e shaper.Event) {
	for _, watch := range c.watchers {
		watch(e, c.umem.Bytes(xsk.Frame{Addr: e.Packet.Ref, Len: e.Packet.Len}))
	}
}

// enter gives a frame to the link.
func (c *crossing) enter(f xsk.Frame, at time.Duration, paced, booked bool) {
	f = c.packer.Pack(c.umem, f)
	p := shaper.Packet{Ref: f.Addr, Len: f.Len, Arrival: at}
	if c.inspects || c.classes != nil {
		c.classify(&p, c.umem.Bytes(f))
	}
	switch {
	case paced:
		c.ArrivePaced(p)
	case booked:
		c.ArriveBooked(p)
	default:
		c.Arrive(p)
	}
}

func (c *crossing) classify(p *shaper.Packet, raw []byte) {
	var parsed frame.Packet
	if parsed.Parse(raw) {
		p.Class = uint16(1 + slices.IndexFunc(c.classes, func(class Class) bool { return class.Holds(&parsed) }))
	} else if !parsed.ParseAny(raw) {
		return
	}
	if !c.inspects {
		return
	}
	p.Flow = uint32(parsed.FlowHash())
	// A bare ACK is for the stream that goes the other way. In a scheduler it must not wait behind this one's data.
	if s, isTCP := parsed.Segment(); c.paced && isTCP && s.End() == s.Sequence() && !s.Resets() {
		p.Flow = ^p.Flow
	}
	switch {
	case parsed.IsScalable():
		p.ECN = queues.Scalable
	case parsed.Capable():
		p.ECN = queues.Capable
	}
}

// leave takes a departure from the link, and returns its frame, marked or corrupted as asked.
// It fails if there is no room to send it from.
func (c *crossing) leave(d *shaper.Departure, now time.Duration) (f xsk.Frame, ok bool) {
	if f, ok = c.umem.Recall(xsk.Frame{Addr: d.Ref, Len: d.Len}); !ok {
		return f, false
	}
	if d.Marked {
		var parsed frame.Packet
		if parsed.ParseAny(c.umem.Bytes(f)) {
			parsed.Mark()
		}
	}
	if d.FlipBit != 0 {
		c.umem.Bytes(f)[d.FlipBit/8] ^= 1 << (d.FlipBit % 8)
	}
	if c.watchers != nil {
		c.departed(f, d, now)
	}
	return f, true
}

// duplicate gives the caller a copy of a frame that has left, if there is room for one.
func (c *crossing) duplicate(f xsk.Frame, d *shaper.Departure, now time.Duration) (twin xsk.Frame, ok bool) {
	if twin, ok = c.umem.Make(f.Len); !ok {
		return twin, false
	}
	copy(c.umem.Bytes(twin), c.umem.Bytes(f))
	c.departed(twin, d, now)
	return twin, true
}

func (c *crossing) departed(f xsk.Frame, d *shaper.Departure, now time.Duration) {
	c.tell(shaper.Event{Step: shaper.Departed, Packet: shaper.Packet{Ref: f.Addr, Len: f.Len}, At: now, Delay: d.Delay})
}
