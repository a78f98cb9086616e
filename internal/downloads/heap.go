package downloads

import (
	"container/heap"
	"time"
)

// The orders that a flow has a rank in.
const (
	// byTurn ranks it by the bytes that it has been granted, as in fair queueing.
	byTurn = iota
	// byDeadline ranks it by the time at which the ACK that it holds must leave.
	byDeadline
	// byPace ranks it by the earliest time of its next grant.
	byPace
	// byRelease ranks it by the time at which a grant that it has been promised leaves.
	byRelease
	orders
)

// A flowHeap has the flow of least rank first. Its exported methods are for package heap.
type flowHeap struct {
	order int
	flows []*flow
}

func (q *flowHeap) has(f *flow) bool { return f.places[q.order] != 0 }

// first returns nil if the heap is empty.
func (q *flowHeap) first() *flow {
	if len(q.flows) == 0 {
		return nil
	}
	return q.flows[0]
}

// due returns the first flow of a heap that is ranked by time, if its time has come.
func (q *flowHeap) due(now time.Duration) *flow {
	if f := q.first(); f != nil && f.ranks[q.order] <= int64(now) {
		return f
	}
	return nil
}

// put adds a flow, or moves it.
func (q *flowHeap) put(f *flow, rank int64) {
	f.ranks[q.order] = rank
	if q.has(f) {
		heap.Fix(q, f.places[q.order]-1)
	} else {
		heap.Push(q, f)
	}
}

func (q *flowHeap) remove(f *flow) {
	if q.has(f) {
		heap.Remove(q, f.places[q.order]-1)
	}
}

func (q *flowHeap) Len() int { return len(q.flows) }

func (q *flowHeap) Less(i, j int) bool { return q.flows[i].ranks[q.order] < q.flows[j].ranks[q.order] }

func (q *flowHeap) Swap(i, j int) {
	q.flows[i], q.flows[j] = q.flows[j], q.flows[i]
	q.flows[i].places[q.order], q.flows[j].places[q.order] = i+1, j+1
}

func (q *flowHeap) Push(x any) {
	f := x.(*flow)
	q.flows = append(q.flows, f)
	f.places[q.order] = len(q.flows)
}

func (q *flowHeap) Pop() any {
	last := len(q.flows) - 1
	f := q.flows[last]
	q.flows[last], q.flows = nil, q.flows[:last]
	f.places[q.order] = 0
	return f
}
