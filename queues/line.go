package queues

// A turn is a place in a line.
type turn[T any] struct {
	owner *T
	// finish is the virtual time up to which the owner has been served, and carry its fraction.
	finish int64
	carry  float32
	isIn   bool

	// While it waits it is ranked by these.
	start       int64
	number      uint64
	left, right *turn[T]
}

func (t *turn[T]) isBefore(other *turn[T]) bool {
	return t.start < other.start || t.start == other.start && t.number < other.number
}

// charge moves the owner's time on, for so many bytes at a weight.
func (t *turn[T]) charge(size uint32, weight float32) {
	cost := float32(size)/weight + t.carry
	whole := int64(cost)
	t.finish += whole
	t.carry = cost - float32(whole)
}

// A line serves whoever has had least, as in start-time fair queueing. Its virtual time is in bytes.
//
// Most turns join behind all others, and wait in a list. The rest wait in a skew heap. Neither allocates.
type line[T any] struct {
	clock       int64
	count       uint64
	first, last *turn[T]
	heap        *turn[T]
}

func (l *line[T]) isEmpty() bool { return l.first == nil && l.heap == nil }

// forgive limits what an owner can have saved up by leaving its share unused.
func (l *line[T]) forgive(t *turn[T], credit int64) { t.finish = max(t.finish, l.clock-credit) }

// join does nothing for a turn that is in the line.
func (l *line[T]) join(t *turn[T], credit int64) {
	if t.isIn {
		return
	}
	l.forgive(t, credit)
	l.count++
	t.isIn, t.start, t.number = true, t.finish, l.count
	t.left, t.right = nil, nil
	switch {
	case l.first == nil:
		l.first, l.last = t, t
	case l.last.isBefore(t):
		l.last.right = t
		l.last = t
	default:
		l.heap = merge(l.heap, t)
	}
}

// next takes the first turn out. The line must not be empty.
func (l *line[T]) next() *T {
	t := l.first
	if t == nil || l.heap != nil && l.heap.isBefore(t) {
		t = l.heap
		l.heap = merge(t.left, t.right)
	} else {
		l.first = t.right
	}
	t.isIn = false
	l.clock = max(l.clock, t.start)
	return t.owner
}

func merge[T any](a, b *turn[T]) (root *turn[T]) {
	slot := &root
	for a != nil && b != nil {
		if b.isBefore(a) {
			a, b = b, a
		}
		top := a
		a, top.right = top.right, top.left
		*slot = top
		slot = &top.left
	}
	if a == nil {
		a = b
	}
	*slot = a
	return root
}

// A link chains its owner into one list at a time.
type link[T any] struct {
	owner *T
	next  *link[T]
}

// A list is first in, first out, and does not allocate.
type list[T any] struct {
	first, last *link[T]
	len         int
}

func (l *list[T]) isEmpty() bool { return l.first == nil }

func (l *list[T]) push(k *link[T]) {
	k.next = nil
	if l.first == nil {
		l.first = k
	} else {
		l.last.next = k
	}
	l.last = k
	l.len++
}

func (l *list[T]) pop() *T {
	k := l.first
	l.first = k.next
	l.len--
	return k.owner
}
