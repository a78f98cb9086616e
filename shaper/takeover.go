package shaper

import "time"

// TakeOver makes a new link carry on from an old one, which must have been offered every
// arrival up to now, and is then spent. No packet is lost, and none overtakes another of its class.
//
// Packets in flight keep their times, and those that wait stay even if the new buffer is smaller.
// classify gives each of those its traits for the new link. sameClasses says that a class
// means what it did.
func (l *Link) TakeOver(old *Link, now time.Duration, sameClasses bool, classify func(*Packet)) {
	old.advance(now)
	l.stats, l.clock, l.sending, l.lastRef = old.stats, old.clock, old.sending, old.lastRef
	l.reported = old.reported
	if l.options.Capacity != 0 {
		l.options.Capacity += old.held()
	}
	// The packet in the serialiser takes no longer than all of it would now. The old link may have been down for good.
	l.free = max(min(old.free, l.clock+l.options.Rate.TimeFor(Bytes(old.sending))), l.clock)
	if l.varying != nil && old.varying != nil && l.options.Origin == old.options.Origin { // the same trace plays on
		l.free = max(old.free, l.clock)
	}
	hastened := max(old.free-l.free, 0)
	for old.line.len() > 0 {
		d := old.line.pop()
		if d.Ref == old.lastRef {
			d.Due = max(d.Due-hastened, l.lastDue)
		}
		l.lastDue = max(l.lastDue, d.Due)
		l.line.push(d)
	}
	if l.path != nil {
		for class := range l.path.lastDue {
			l.path.lastDue[class] = l.lastDue
			if sameClasses && old.path != nil && class < len(old.path.lastDue) && !old.path.Jitter.Reorders && old.path.Slot == 0 {
				l.path.lastDue[class] = min(old.path.lastDue[class], l.lastDue)
			}
		}
	}
	adjust := func(p *Packet) {
		classify(p)
		p.Size = l.options.Overhead.Charge(p.Len)
	}
	l.buffer.TakeOver(old.buffer, adjust)
	l.takeOverPacer(old.pacer, adjust)
}
