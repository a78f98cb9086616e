// Package epochs finds congestion events in readings of a link's drops.
package epochs

import "time"

// A Reading is the number of drops up to a time.
type Reading struct {
	At    time.Duration
	Drops uint64
}

// Events returns the reading before the first drop of each event. Drops with less than
// quiet between them, or after the first reading, begin none.
func Events(readings []Reading, quiet time.Duration) (events []int) {
	lastDrop := readings[0].At
	for i, r := range readings[1:] {
		if r.Drops == readings[i].Drops {
			continue
		}
		if r.At-lastDrop > quiet {
			events = append(events, i)
		}
		lastDrop = r.At
	}
	return events
}

// Whole returns the readings at the first and the last event. A short run holds few teeth
// of TCP's sawtooth, and part of one would bias the result. If the events span under a
// third of the readings, it returns their ends.
func Whole(readings []Reading, quiet time.Duration) (first, last int) {
	events, last := Events(readings, quiet), len(readings)-1
	if n := len(events); n >= 2 && readings[events[n-1]].At-readings[events[0]].At >= (readings[last].At-readings[0].At)/3 {
		return events[0], events[n-1]
	}
	return 0, last
}
