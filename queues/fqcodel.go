package queues

import (
	"slices"
	"time"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/fifo"
)

var fqCoDelOptions = slices.Concat(coDelOptions, []choice.Option{
	{Name: "flows", Default: 1024, Min: 1, Max: 65536, Kind: choice.Whole, Help: "queues that flows are hashed into"},
	{Name: "quantum", Default: 1514, Min: 64, Max: 65536, Kind: choice.Whole, Help: "bytes that a queue sends in its turn"},
})

// fqCoDel is Flow Queue CoDel, RFC 8290.
type fqCoDel struct {
	coDelLaw
	quantum  int
	salt     uint64
	queues   []flowQueue
	new, old fifo.Ring[*flowQueue]

	// nodes holds every waiting packet, in lists linked by index. 0 is no node.
	nodes []node
	spare int32
}

type node struct {
	Packet
	next int32
}

type flowQueue struct {
	owner      *fqCoDel
	head, tail int32
	packets    int
	bytes      Bytes
	credits    int
	listed     bool
	state      coDelState
}

func newFQCoDel(b *backlog, o Options) discipline {
	n := int(o.Discipline.values["flows"])
	q := &fqCoDel{
		coDelLaw: newCoDelLaw(b, o), quantum: int(o.Discipline.values["quantum"]), salt: o.Rand.Uint64() | 1,
		queues: make([]flowQueue, n), new: fifo.Make[*flowQueue](n), old: fifo.Make[*flowQueue](n),
		nodes: make([]node, 1, o.Reserve+2),
	}
	for i := range q.queues {
		q.queues[i].owner = q
	}
	return q
}

// enqueue is section 4.1.
func (q *fqCoDel) enqueue(p Packet) {
	if q.packets == 0 {
		q.dequeue(p.Arrival) // an idle link would have polled, and so emptied the lists
	}
	fits := q.fits(p)
	q.keep(p)
	for !fits && q.packets > 1 && q.fullness() > 1 {
		const most = 64
		fattest := q.fattest()
		for range min(max(fattest.packets/2, 1), most) {
			victim, _ := fattest.dequeue(p.Arrival)
			q.drop(victim, CauseBuffer)
		}
	}
}

func (q *fqCoDel) keep(p Packet) {
	f := &q.queues[(uint64(p.Flow)+1)*q.salt>>32*uint64(len(q.queues))>>32]
	if f.push(p); !f.listed {
		f.listed, f.credits = true, q.quantum
		q.new.Push(f)
	}
}

func (q *fqCoDel) surrender() (Packet, bool) {
	for _, list := range [...]*fifo.Ring[*flowQueue]{&q.new, &q.old} {
		for ; list.Len() > 0; list.Pop().listed = false {
			if p, ok := (*list.At(0)).dequeue(0); ok {
				return p, true
			}
		}
	}
	return Packet{}, false
}

func (q *fqCoDel) fattest() (fattest *flowQueue) {
	for _, list := range [...]*fifo.Ring[*flowQueue]{&q.new, &q.old} {
		for i := range list.Len() {
			if f := *list.At(i); fattest == nil || f.bytes > fattest.bytes {
				fattest = f
			}
		}
	}
	return fattest
}

// dequeue is section 4.2.
func (q *fqCoDel) dequeue(now time.Duration) (Packet, bool) {
	for q.new.Len()+q.old.Len() > 0 {
		list := &q.new
		if list.Len() == 0 {
			list = &q.old
		}
		f := *list.At(0)
		if f.credits <= 0 {
			f.credits += q.quantum
			q.old.Push(list.Pop())
			continue
		}
		if p, ok := q.coDelLaw.dequeue(&f.state, f, now); ok {
			f.credits -= int(p.Size)
			return p, true
		}
		// A new queue takes a turn among the old, or a flow could stay new for ever.
		if list.Pop(); list == &q.new {
			q.old.Push(f)
		} else {
			f.listed = false
		}
	}
	return Packet{}, false
}

func (f *flowQueue) push(p Packet) {
	q := f.owner
	if q.spare == 0 {
		q.nodes, q.spare = append(q.nodes, node{}), int32(len(q.nodes))
	}
	i := q.spare
	q.spare, q.nodes[i] = q.nodes[i].next, node{Packet: p}
	if f.head == 0 {
		f.head = i
	} else {
		q.nodes[f.tail].next = i
	}
	f.tail, f.packets, f.bytes = i, f.packets+1, f.bytes+Bytes(p.Size)
	q.add(p)
}

func (f *flowQueue) dequeue(time.Duration) (Packet, bool) {
	q, i := f.owner, f.head
	if i == 0 {
		return Packet{}, false
	}
	n := &q.nodes[i]
	f.head, n.next, q.spare = n.next, q.spare, i
	f.packets, f.bytes = f.packets-1, f.bytes-Bytes(n.Size)
	q.remove(n.Packet)
	return n.Packet, true
}
