package fifo

import (
	"container/list"
	"time"
)

// A Place is where something stands in one of several lists, and since when. The zero value is in none.
type Place struct {
	List    *list.List
	Element *list.Element
	Since   time.Duration
}

// Move puts the place's owner at the back of a list, or with nil in none.
func (p *Place) Move(owner any, to *list.List, now time.Duration) {
	p.Since = now
	switch p.List {
	case nil:
	case to:
		to.MoveToBack(p.Element)
		return
	default:
		p.List.Remove(p.Element)
	}
	if p.List = to; to != nil {
		p.Element = to.PushBack(owner)
	}
}
