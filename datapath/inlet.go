package datapath

import (
	"encoding/binary"
	"time"

	"github.com/shaperd/shaperd/datapath/internal/leg"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/tap"
	"github.com/shaperd/shaperd/internal/xsk"
)

// An inlet is where frames come to a side: a queue of the port, or else a leg.
type inlet struct {
	socket  *xsk.Socket
	leg     *leg.Socket
	place   tap.Place
	virtual bool
	generic bool
	// reserve is nil unless the socket is zero-copy.
	reserve *reserve
	// longest is 0 unless the driver may cut frames up. Then it is the longest that the MTU allows,
	// and cut is set while the pieces of a longer one come.
	longest uint32
	cut     bool
}

func (in *inlet) fd() int {
	if in.leg != nil {
		return in.leg.FD()
	}
	return in.socket.FD()
}

func (in *inlet) look() {
	if in.leg == nil {
		in.socket.Look(batch)
	}
}

func (in *inlet) ready() bool {
	if in.leg != nil {
		return in.leg.Ready()
	}
	return in.socket.Ready()
}

// What redirect.c puts before a frame is this long, and counts in steps of so many
// nanoseconds. With it the shortest Ethernet frame fills just one cache line.
const stampLen, stampStep = 4, 16

// arrival returns the time that the kernel stamped on the next frame, or the present if that is
// not believable, as after the wall clock was set. The pass began at now.
func (in *inlet) arrival(s *side, now time.Duration) time.Duration {
	const oldest, newest = 5 * time.Second, -10 * time.Millisecond
	var age time.Duration
	if kernel := now + s.clock.offset; in.leg != nil {
		age = s.clock.wall + now - time.Duration(in.leg.Arrival())
	} else {
		steps := uint32(kernel/stampStep) - binary.NativeEndian.Uint32(s.umem.Bytes(in.socket.Peek()))
		age = stampStep*time.Duration(int32(steps)) + kernel%stampStep
	}
	at := now - age
	if age > oldest || age < newest {
		// The thread may have stalled since the pass began, and no frame may be dated too early.
		if present := s.clock.now(); age > oldest || at > present {
			return present
		}
	}
	return at
}

// take gives the caller the next frame, and says whether it is known to have a right checksum.
func (in *inlet) take(s *side) (f xsk.Frame, sound, ok bool) {
	if in.leg != nil {
		f, ok = in.leg.Take()
		return f, true, ok
	}
	if f, ok = in.socket.Take(); !ok {
		s.lostBefore++
		s.drops.TooLong++
		return f, false, false
	}
	f.Addr, f.Len = f.Addr+stampLen, f.Len-stampLen
	if in.generic && frame.IsLoopedBack(s.umem.Bytes(f)) {
		s.umem.Release(f.Addr)
		return f, false, false
	}
	if in.longest != 0 && in.isPiece(s.umem.Bytes(f)) {
		s.umem.Release(f.Addr)
		s.lostBefore++
		s.drops.TooLong++
		return f, false, false
	}
	return f, in.virtual && frame.FinishChecksum(s.umem.Bytes(f)), true
}

// isPiece reports whether a frame is only part of one. Some drivers pass on each buffer
// of a long frame as if it were whole. All but the last are full, and so are whole KiB. Older
// ones pass on only the first, and the next frame is then lost as if it were the last.
func (in *inlet) isPiece(raw []byte) bool {
	follows := in.cut
	in.cut = len(raw)%1024 == 0 && (follows || uint32(len(raw)) > in.longest || frame.IsCutShort(raw))
	return in.cut || follows
}

// refill gives the socket chunks for the frames that were taken.
func (in *inlet) refill() {
	in.socket.Refill()
	if in.reserve != nil {
		in.reserve.renew(in.socket)
	}
}

// missed returns how many frames the kernel has dropped on their way in, and on their way out.
func (in *inlet) missed() (received, unsent uint64, err error) {
	if in.leg != nil {
		received, err = in.leg.Missed()
		return received, 0, err
	}
	return in.socket.Missed()
}
