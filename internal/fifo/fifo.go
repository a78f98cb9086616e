// Package fifo has a place in a list by age, and a first-in, first-out ring that allocates only when it grows
// beyond the size it was made with.
package fifo

import "math/bits"

// A Ring holds values in arrival order. The zero value is empty.
type Ring[T any] struct {
	slots      []T // the length is a power of two
	head, tail uint
}

// Make returns a ring with room for at least n values.
func Make[T any](n int) Ring[T] {
	return Ring[T]{slots: make([]T, 1<<bits.Len(uint(max(n, 1)-1)))}
}

// Len returns the number of values held.
func (r *Ring[T]) Len() int { return int(r.tail - r.head) }

// At returns the i-th oldest value, in place.
func (r *Ring[T]) At(i int) *T { return &r.slots[(r.head+uint(i))&uint(len(r.slots)-1)] }

// Push adds v as the newest value.
func (r *Ring[T]) Push(v T) {
	if r.Len() == len(r.slots) {
		r.grow()
	}
	*r.At(r.Len()) = v
	r.tail++
}

// Pop removes the oldest value. The ring must not be empty.
func (r *Ring[T]) Pop() T {
	var v T
	v, *r.At(0) = *r.At(0), v // a slot must not keep a pointer alive
	if r.head++; r.head == r.tail {
		r.head, r.tail = 0, 0 // a ring that is mostly empty stays in the cache
	}
	return v
}

// Truncate keeps the n oldest values.
func (r *Ring[T]) Truncate(n int) { r.tail = r.head + uint(n) }

func (r *Ring[T]) grow() {
	bigger := Make[T](2 * len(r.slots))
	for r.Len() > 0 {
		bigger.Push(r.Pop())
	}
	*r = bigger
}
