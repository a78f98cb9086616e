package downloads

import "time"

// A calendar books the link for the times at which granted data will arrive.
//
// Grants that leave evenly arrive evenly only if their round trips are equal. Where two would arrive
// together, the calendar says how long the second is to wait. That is the link's queue, moved to the way of the ACKs.
type calendar struct {
	width time.Duration
	// slots is a ring that covers at least a second.
	slots [8192]struct {
		number int64
		booked time.Duration
	}
}

// bookingReach is how many slots a booking may spread over. What finds no room in them is forgotten.
const bookingReach = 512

// booked returns what is taken of a slot.
func (c *calendar) booked(number int64) *time.Duration {
	slot := &c.slots[number%int64(len(c.slots))]
	if slot.number != number {
		slot.number, slot.booked = number, 0
	}
	return &slot.booked
}

// book takes so much of the link from a time on. It returns how much later there is room, up to the caller's patience.
func (c *calendar) book(at, cost, patience time.Duration) (wait time.Duration) {
	first := int64(at / c.width)
	for number, left := first, cost; left > 0 && number < first+bookingReach; number++ {
		booked := c.booked(number)
		taken := min(c.width-*booked, left)
		if 2*left > cost { // until half of it has found room, for a sliver is none
			wait = max(time.Duration(number)*c.width-cost/2-at, 0)
		}
		*booked += taken
		left -= taken
	}
	return min(wait, patience)
}
