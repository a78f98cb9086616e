// Package tap is the contract between the datapath and something that takes
// frames out of it and puts others in, as the proxy does.
//
// A tap sits between a port and the link, and has two interfaces of its own:
//
//	Port ◀──▶ Steerer ◀──▶ Link
//	           ▲   ▲
//	     NearLeg   FarLeg
package tap

import "time"

// A Place is where a frame comes from or goes to.
type Place uint8

// The places around a tap.
const (
	Port Place = iota
	NearLeg
	FarLeg
	Link
	// Nowhere is the destination of a frame that the tap has kept or discarded.
	Nowhere
	// Pacer is the way into the link for the flows that its scheduler steers. No frame comes from there.
	Pacer
)

// A Steerer routes the frames that meet a tap. Its methods run on the forwarding
// thread and must not block.
type Steerer interface {
	// Start is called before any other method. Calling wake, from any goroutine,
	// has Emit called soon.
	Start(wake func())
	// Steer routes the frame buf[start:], which it may rewrite and give a new
	// start. It must not keep buf.
	Steer(from Place, buf []byte, start int) (to Place, newStart int)
	// Emit writes a frame of the tap's own to the start of buf, which has room
	// for the longest. It returns Nowhere if it has none.
	Emit(buf []byte) (to Place, length int)
}

// A Timed Steerer takes its time from the datapath, which knows when a frame really arrived.
type Timed interface {
	// UseClock is called before Start. During Steer, now returns when the frame came; during Emit, the present.
	UseClock(now func() time.Duration)
}
