package proxy

import (
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
)

const (
	// holeWait is how long a hand-back waits for data that the near leg has only in part.
	holeWait = time.Second
	// deliveryWait is how long the relay keeps data that the far host does not acknowledge. Linux waits as long.
	deliveryWait = 15 * time.Minute
	// resetWait takes its place after a reset. It is Linux's longest RTO.
	resetWait = 2 * time.Minute
)

// A departure is a hand-back under way: the window stays where it is, and the relay empties.
type departure struct {
	cause cause
	since time.Duration
	// reset is the near host's, if it has sent one. It follows the data.
	reset []byte
}

// handBack returns a split flow to its hosts, now if the relay is empty, or else once it is.
func (t *table) handBack(f *flow, why cause) {
	t.depart(f, why)
	t.leaveUnprompted(f)
}

func (t *table) depart(f *flow, why cause) {
	if s := f.split; s.leaving == nil {
		t.recount(s, func() { s.leaving = &departure{cause: why, since: t.now()} })
		t.move(f, &t.leaving)
	}
}

// bar ends all splitting of a flow, which has sent what the legs cannot carry.
func (t *table) bar(f *flow, why reason) {
	f.barred = true
	t.count(f, why)
	if f.split != nil {
		t.handBack(f, unusual)
	} else {
		t.forget(f)
	}
}

// leaveUnprompted is leaveIfDone where no segment of the far host's is about to tell the near one of its window.
func (t *table) leaveUnprompted(f *flow) {
	s := f.split
	if t.leaveIfDone(f) && s.joined && (s.leaving == nil || s.leaving.reset == nil) {
		t.send(tap.Port, f.frameFrom(far, f.ackFrom(far)))
	}
}

// leaveIfDone ends a split that has had its time, if the near host has been told nothing that is not yet true.
func (t *table) leaveIfDone(f *flow) (left bool) {
	s, acked := f.split, f.hosts[far].acked
	why := ended
	switch {
	case s.isOwing(&f.hosts[far]):
		return false
	case s.finished && acked == s.taken:
	case s.leaving != nil && (s.isEmpty() || !s.ready || t.now()-s.leaving.since >= holeWait):
		why = s.leaving.cause
	case after(acked, s.sent):
		why = overtaken
	default:
		return false
	}
	if why != ended {
		t.proxy.handedBack[why].Add(1)
	}
	t.release(f)
	return true
}

// release closes the legs, and sends on what waited for them. The flow is followed again if it can be split again.
func (t *table) release(f *flow) {
	s := f.split
	t.closeLegs(f)
	for _, raw := range s.held {
		t.send(tap.Link, raw)
	}
	if s.untold {
		t.send(tap.Link, f.frameFrom(near, f.ackFrom(near)))
	}
	f.progress = 0
	switch {
	case s.leaving != nil && s.leaving.reset != nil:
		t.send(tap.Link, s.leaving.reset)
		t.forget(f)
	case s.finished || f.barred:
		t.forget(f)
	default:
		t.move(f, &t.following)
	}
}

func (t *table) closeLegs(f *flow) {
	s := f.split
	t.recount(s, func() { s.highest = s.taken })
	s.closeLegs()
	f.split = nil
}

// end drops a split flow whose connection is over, with whatever the relay holds.
func (t *table) end(f *flow) {
	t.closeLegs(f)
	t.forget(f)
}

// patience returns how long the relay waits for the far host to acknowledge more.
func (s *split) patience() time.Duration {
	if s.isReset() {
		return resetWait
	}
	return deliveryWait
}

// abort ends a split that cannot wait. The hosts are reset if the near one has been told of data that is now lost.
func (t *table) abort(f *flow) {
	s, receiver := f.split, &f.hosts[far]
	if !s.isOwing(receiver) {
		t.release(f)
		return
	}
	if !s.farReset {
		t.proxy.resets.Add(1)
	}
	t.send(tap.Port, f.frameFrom(far, frame.Header{Flags: frame.RST, Seq: receiver.next}))
	t.send(tap.Link, f.frameFrom(near, frame.Header{Flags: frame.RST, Seq: s.sent}))
	t.end(f)
}

// steerReset passes a reset on, and leaves it to the other host to judge. The near host's waits for the data before it.
func (t *table) steerReset(f *flow, a *arrival) tap.Place {
	seq, receiver := a.header.Seq, &f.hosts[a.from.other()]
	switch s := f.split; {
	case !receiver.expects(seq):
	case s == nil:
		t.forget(f)
	case a.from == near && s.farReset: // both are gone
		t.end(f)
	case a.from == near:
		t.depart(f, ended)
		if s.leaving.reset == nil || seq == s.taken {
			s.leaving.reset = slices.Clone(a.frame())
		}
		t.leaveIfDone(f)
		return tap.Nowhere
	case seq != f.hosts[far].next && seq != receiver.acked: // as exact as RFC 5961 asks
	case s.isOwing(&f.hosts[far]) && (s.leaving == nil || s.leaving.reset == nil):
		// The near host may miss the reset or reject it, and has nothing to retransmit. So the far leg goes
		// on, and the near host is asked: it answers with a reset if it has gone.
		s.farReset = true
		t.depart(f, ended)
		t.owe(f, nearHostProbe)
	default:
		t.end(f)
	}
	return a.onwards()
}

// loseTrack deals with a flow whose hosts have both left the windows that we know. The relay
// is emptied only if its stream is still the one that the far host awaits.
func (t *table) loseTrack(f *flow) {
	s := f.split
	switch {
	case s == nil:
		t.forget(f)
	case !s.joined || !within(f.strays[far].Ack, f.hosts[far].acked, s.told-1) || s.told == f.hosts[far].acked:
		t.proxy.handedBack[overtaken].Add(1)
		t.end(f)
	default:
		ack := f.strays[near]
		f.hosts[near].openWindow(ack.Ack, int(ack.Window)<<f.hosts[near].scale)
		f.hosts[far].next, f.hosts[far].edgeSeq = ack.Ack, ack.Ack
		f.strays = [len(sides)]*frame.Header{}
		f.barred = true
		t.handBack(f, overtaken)
	}
}
