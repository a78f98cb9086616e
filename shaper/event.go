package shaper

import (
	"time"

	"github.com/shaperd/shaperd/queues"
)

// An Event is a step of a packet across a link.
type Event struct {
	Step   Step
	Packet Packet
	At     time.Duration
	// Cause is set for Dropped.
	Cause queues.Cause
	// Delay is set for Departed: the link's delay for this packet, without jitter.
	Delay time.Duration
	// Paced is set for Arrived: how long the packet has waited in the scheduler before.
	Paced time.Duration
}

// A Step is a kind of event.
type Step uint8

// Events come in order of time, but that Sent, and a loss after it, come when the
// serialiser starts on the packet.
const (
	Arrived Step = iota
	Dropped
	Sent // its last bit has been serialised
	// Departed is left to the link's caller, who knows when the frame left and as what.
	Departed
)
