package shaper

import (
	"math/rand/v2"
	"time"
)

// A path decides what becomes of a packet after the serialiser, where that is
// not simply one delay.
type path struct {
	Impairments
	options *Options
	rows    cursor

	// Each impairment draws from a source of its own, so that turning one on does
	// not change whom another picks.
	losing, jittering, reordering, duplicating, corrupting *rand.Rand

	bad          bool
	sinceReorder int
	lastDue      []time.Duration // by class
}

// newPath returns nil for a link that needs none.
func newPath(o *Options) *path {
	if o.Impairments == (Impairments{}) && o.ClassDelays == nil && o.Schedule == nil {
		return nil
	}
	p := &path{Impairments: o.Impairments, options: o, rows: cursor{Schedule: o.Schedule}, lastDue: make([]time.Duration, 1+len(o.ClassDelays))}
	for i, source := range []**rand.Rand{&p.losing, &p.jittering, &p.reordering, &p.duplicating, &p.corrupting} {
		*source = o.random(uint64(1 + i))
	}
	return p
}

// corruptible is how far into a frame [Frame.FlipBit] reaches.
const corruptible = 1 << 16 / 8

func happens(probability float64, random *rand.Rand) bool {
	return probability > 0 && random.Float64() < probability
}

// carry decides about a packet that was sent by the given time, and reports whether it arrives.
func (p *path) carry(d *Departure, class uint16, sent time.Duration) bool {
	if s := p.options.Schedule; s != nil {
		row := p.rows.seek(max(sent-p.options.Origin, 0))
		if s.Delays != nil {
			d.Delay = s.Delays[row]
		}
		if s.Losses != nil {
			p.Loss = Loss{Good: s.Losses[row]}
		}
	}
	if p.loses() {
		return false
	}
	if class != 0 {
		d.Delay += p.options.ClassDelays[class-1]
	}
	d.Due = p.due(d.Delay, class, sent)
	if p.Slot != 0 {
		d.Due = (d.Due + p.Slot - 1) / p.Slot * p.Slot
	}
	d.Duplicate = happens(p.Duplicate, p.duplicating)
	if happens(p.Corrupt, p.corrupting) && d.Len > ethernetHeader {
		d.FlipBit = uint16(8*ethernetHeader + p.corrupting.Uint32N(8*(min(d.Len, corruptible)-ethernetHeader)))
	}
	return true
}

func (p *path) loses() (lost bool) {
	if p.bad {
		lost, p.bad = happens(p.Loss.Bad, p.losing), !happens(p.Loss.R, p.losing)
	} else {
		lost, p.bad = happens(p.Loss.Good, p.losing), happens(p.Loss.P, p.losing)
	}
	return lost
}

func (p *path) due(delay time.Duration, class uint16, sent time.Duration) time.Duration {
	if p.Jitter.Size != 0 {
		delay = max(delay+p.Jitter.draw(p.jittering), 0)
	}
	if p.sinceReorder++; p.sinceReorder >= p.Reorder.Gap && happens(p.Reorder.Share, p.reordering) {
		if p.sinceReorder = 0; p.Reorder.Late == 0 {
			return sent
		}
		return max(sent+delay, p.lastDue[class]) + p.Reorder.Late
	}
	if p.Jitter.Reorders {
		return sent + delay
	}
	p.lastDue[class] = max(p.lastDue[class], sent+delay)
	return p.lastDue[class]
}
