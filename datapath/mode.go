package datapath

import "fmt"

// An XDP is a way to attach the ports.
type XDP uint8

const (
	// Auto is the fastest that each port has.
	Auto XDP = iota
	// ZeroCopy has the card receive into our memory, and send from it.
	ZeroCopy
	// Copy runs XDP in the driver, and has the kernel copy each frame.
	Copy
	// Generic works with any driver, for the kernel stands in.
	Generic
)

// XDPs are their names.
var XDPs = [...]string{Auto: "auto", ZeroCopy: "zero-copy", Copy: "copy", Generic: "generic"}

func (x XDP) allows(mode XDP) bool { return x == Auto || x == mode }

// Mode says how a port is attached.
type Mode struct {
	Port, Driver string
	Queues       int
	// Native is false where the driver has no XDP and the kernel stands in.
	Native   bool
	ZeroCopy bool
	// Why gives the reason that no faster mode could be had. It is empty for zero-copy, and if the mode was named.
	Why string
	// MTU is the port's, and MaxMTU the most that it could be in this mode.
	MTU, MaxMTU int
	// State is up, down (also for want of a carrier), gone, or failed if it cannot be bound.
	State string
	// FailOpen says whether the kernel forwards the port's frames when we do not.
	FailOpen bool
	// Missed counts the frames that the card has dropped since the port was attached, for
	// want of room, before XDP saw them. It is up to two seconds old.
	Missed uint64
	// Errors counts those that it has lost in any other way: damaged, too long, or not sent.
	Errors uint64
}

// standardMTU suits every driver in every mode.
const standardMTU = 1500

// A ModeError is for a named mode that a port does not have.
type ModeError struct{ error }

func (e ModeError) Unwrap() error { return e.error }

func (p *Port) errMode(asked XDP, why error) error {
	return ModeError{fmt.Errorf("port %q (%s) cannot have --xdp %s: %w; use --xdp auto", p.name, p.driver, XDPs[asked], why)}
}

// Foresee returns the mode that the port will probably get, and the reason if that is slower than
// zero-copy. It changes nothing, and so a driver may yet refuse. The error is for a named mode.
func (p *Port) Foresee(asked XDP) (mode XDP, why string, err error) {
	mode, reason := ZeroCopy, p.noZeroCopy
	if reason != nil {
		mode = Copy
	}
	if lacks := p.lacksNative(); lacks != nil {
		mode, reason = Generic, lacks
	}
	switch {
	case asked != Auto && asked < mode:
		return mode, "", p.errMode(asked, reason)
	case asked != Auto:
		return asked, "", nil
	case reason != nil:
		return mode, reason.Error(), nil
	}
	return mode, "", nil
}

func (p *Port) lacksNative() error {
	if limit := p.quirks.nativeMTU; p.noNative == nil && limit != 0 && p.MTU() > limit {
		return fmt.Errorf("the driver's XDP takes an MTU of at most %d", limit)
	}
	return p.noNative
}
