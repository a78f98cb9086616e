package downloads

import (
	"container/heap"
	"time"
)

// The orders that a flow has a rank in.
const (
	// byTurn ranks it by the bytes that it has been granted, as in fair queueing. A host has only this one.
	byTurn = iota
	// byDeadline ranks it by the time at which the ACK that it holds must leave.
	byDeadline
	// byPace ranks it by the earliest time of its next grant.
	byPace
	// byRelease ranks it by the time at which a grant that it has been promised leaves.
	byRelease
	orders
)

// A standing has keys and positions in the governor's heaps. A place counts from 1.
type standing struct {
	ranks  [orders]int64
	places [orders]int
}

func (s *standing) stands() *standing { return s }

// A rankHeap has the one of least rank first. Its exported methods are for package heap.
type rankHeap[T interface{ stands() *standing }] struct {
	order int
	all   []T
}

func (q *rankHeap[T]) has(x T) bool { return x.stands().places[q.order] != 0 }

func (q *rankHeap[T]) rank(i int) int64 { return q.all[i].stands().ranks[q.order] }

// first returns nil if the heap is empty.
func (q *rankHeap[T]) first() (x T) {
	if len(q.all) == 0 {
		return x
	}
	return q.all[0]
}

// due returns the first of a heap that is ranked by time, if its time has come.
func (q *rankHeap[T]) due(now time.Duration) (x T) {
	if len(q.all) == 0 || q.rank(0) > int64(now) {
		return x
	}
	return q.all[0]
}

// put adds one, or moves it.
func (q *rankHeap[T]) put(x T, rank int64) {
	s := x.stands()
	s.ranks[q.order] = rank
	if q.has(x) {
		heap.Fix(q, s.places[q.order]-1)
	} else {
		heap.Push(q, x)
	}
}

// shift changes the rank of one that may or may not be in the heap.
func (q *rankHeap[T]) shift(x T, by int64) {
	s := x.stands()
	s.ranks[q.order] += by
	if q.has(x) {
		heap.Fix(q, s.places[q.order]-1)
	}
}

func (q *rankHeap[T]) remove(x T) {
	if q.has(x) {
		heap.Remove(q, x.stands().places[q.order]-1)
	}
}

func (q *rankHeap[T]) Len() int { return len(q.all) }

func (q *rankHeap[T]) Less(i, j int) bool { return q.rank(i) < q.rank(j) }

func (q *rankHeap[T]) Swap(i, j int) {
	q.all[i], q.all[j] = q.all[j], q.all[i]
	q.all[i].stands().places[q.order], q.all[j].stands().places[q.order] = i+1, j+1
}

func (q *rankHeap[T]) Push(x any) {
	q.all = append(q.all, x.(T))
	x.(T).stands().places[q.order] = len(q.all)
}

func (q *rankHeap[T]) Pop() any {
	last := len(q.all) - 1
	x := q.all[last]
	clear(q.all[last:])
	q.all = q.all[:last]
	x.stands().places[q.order] = 0
	return x
}
