package record

import (
	"encoding/binary"
	"time"

	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// NewCapture opens a pcapng file for both directions, which keeps snap bytes of each frame.
func NewCapture(path string, snap int) (*Recorder, error) {
	return open(path, &pcapng{snap: snap}, snap, 0)
}

// pcapng writes an interface for each direction and step. gopacket's writer has no
// comments, which drops need.
type pcapng struct {
	snap  int
	start time.Time
}

const (
	sectionBlock, interfaceBlock, packetBlock = 0x0a0d0d0a, 1, 6
	commentOption                             = 1
	nameOption, resolutionOption              = 2, 9 // of an interface
	dropCountOption                           = 4    // of a packet
	applicationOption                         = 4    // of a section
)

var (
	le         = binary.LittleEndian
	interfaces = [...]int{shaper.Arrived: 0, shaper.Departed: 1, shaper.Dropped: 2}
	causes     = [...]string{
		queues.CauseBuffer: "dropped: buffer", queues.CauseAQM: "dropped: aqm", queues.CauseLoss: "dropped: loss", queues.CauseOverload: "dropped: overload",
	}
)

// block appends a block, whose body comes from a function.
func block(b []byte, kind uint32, body func([]byte) []byte) []byte {
	start := len(b)
	b = body(le.AppendUint32(le.AppendUint32(b, kind), 0))
	b = le.AppendUint32(b, 0) // the end of the options
	length := uint32(len(b) - start + 4)
	le.PutUint32(b[start+4:], length)
	return le.AppendUint32(b, length)
}

func padded[T string | []byte](b []byte, value T) []byte {
	return append(append(b, value...), make([]byte, -len(value)&3)...)
}

func option[T string | []byte](b []byte, code uint16, value T) []byte {
	return padded(le.AppendUint16(le.AppendUint16(b, code), uint16(len(value))), value)
}

func (p *pcapng) begin(f *file, start time.Time) {
	const byteOrder, version, unknownLength, ethernet, nanoseconds = 0x1a2b3c4d, 1, 1<<64 - 1, 1, "\x09"
	p.start = start
	f.pending = block(f.pending, sectionBlock, func(b []byte) []byte {
		return option(le.AppendUint64(le.AppendUint32(le.AppendUint32(b, byteOrder), version), unknownLength), applicationOption, "shaperd")
	})
	for _, name := range []string{"up-in", "up-out", "up-dropped", "down-in", "down-out", "down-dropped"} {
		f.pending = block(f.pending, interfaceBlock, func(b []byte) []byte {
			b = le.AppendUint32(le.AppendUint32(b, ethernet), uint32(p.snap))
			return option(option(b, nameOption, name), resolutionOption, nanoseconds)
		})
	}
}

func (*pcapng) wants(e *shaper.Event) bool { return e.Step != shaper.Sent }

func (p *pcapng) add(f *file, e *entry, frame []byte, lost uint64) {
	at := uint64(p.start.UnixNano() + int64(e.At))
	f.pending = block(f.pending, packetBlock, func(b []byte) []byte {
		for _, word := range [...]uint32{uint32(3*e.direction + interfaces[e.Step]), uint32(at >> 32), uint32(at), uint32(len(frame)), e.Packet.Len} {
			b = le.AppendUint32(b, word)
		}
		if b = padded(b, frame); e.Step == shaper.Dropped {
			b = option(b, commentOption, causes[e.Cause])
		}
		if lost > 0 {
			b = option(b, dropCountOption, le.AppendUint64(nil, lost))
		}
		return b
	})
	f.commit(1)
}

func (*pcapng) pass(*file, time.Duration) {}
