package downloads

import (
	"container/list"
	"net/netip"
	"time"

	"github.com/shaperd/shaperd/internal/frame"
)

const (
	// Beyond these numbers of connections, or after these times of silence, the one that has waited longest is
	// forgotten. That only ends its pacing: the host's next segment has its true window.
	maxOpening, openingWait = 4096, time.Minute
	maxOpen, idleWait       = 1 << 17, 3 * time.Hour
)

type key struct {
	lan, wan netip.AddrPort
	vlans    uint64
}

func keyOf(p *frame.Packet, fromLAN bool) key {
	k := key{vlans: frame.VLANs(p.Ethernet)}
	if fromLAN {
		k.lan, k.wan = p.Ends()
	} else {
		k.wan, k.lan = p.Ends()
	}
	return k
}

// A table holds the flows. Those from whose sender nothing has come since the host's SYN or
// SYN-ACK are in a list of their own, so that a flood of SYNs pushes out no other.
type table struct {
	flows         map[key]*flow
	opening, open list.List
}

// touch notes that a flow's sender has been heard.
func (t *table) touch(f *flow, now time.Duration) {
	if f.place.List != &t.open || now-f.place.Since >= time.Second {
		f.place.Move(f, &t.open, now)
	}
}

func (t *table) add(f *flow, now time.Duration) {
	t.flows[f.key] = f
	f.place.Move(f, &t.opening, now)
}

func (t *table) remove(f *flow) {
	delete(t.flows, f.key)
	f.place.Move(f, nil, 0)
}

// overdue returns a flow that is to be forgotten, or nil.
func (t *table) overdue(now time.Duration) *flow {
	oldest := func(l *list.List, most int, wait time.Duration) *flow {
		if e := l.Front(); e != nil && (l.Len() >= most || now-e.Value.(*flow).place.Since >= wait) {
			return e.Value.(*flow)
		}
		return nil
	}
	if f := oldest(&t.opening, maxOpening, openingWait); f != nil {
		return f
	}
	return oldest(&t.open, maxOpen, idleWait)
}
