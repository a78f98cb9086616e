package leg

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/xsk"
)

// A sender holds so many messages, of so many frames each, and looks so far back for a
// frame's connection.
const maxMessages, maxJoined, lookBack = 128, 48, 8

type sender struct {
	messages [maxMessages]message
	headers  [maxMessages]mmsghdr
	count    int
}

type message struct {
	train   frame.Train
	offload offload
	// parts has the offload header, the first frame, and the others' data.
	parts  [1 + maxJoined]unix.Iovec
	frames [maxJoined]uint64
	joined int
}

type mmsghdr struct {
	unix.Msghdr
	_ uint32
}

// Send takes a frame for Flush. A sound one is known to have a right checksum. It returns
// how many were dropped, if it had to flush to make room.
func (s *Socket) Send(f xsk.Frame, sound bool) (dropped int) {
	raw := s.umem.Bytes(f)
	var p frame.Packet
	isIP := p.Parse(raw)
	if segment, isTCP := p.Segment(); isIP && isTCP {
		raw = raw[:len(p.Ethernet)+len(p.IP)+len(segment)] // padding would end up among the data
		for i := s.count - 1; i >= max(s.count-lookBack, 0); i-- {
			m := &s.messages[i]
			if !m.train.Carries(&p) {
				continue
			}
			if m.joined < maxJoined {
				if data := m.train.Join(&p, segment, sound); data != nil {
					m.append(f, data)
					return 0
				}
			}
			break // it must not overtake that one
		}
	}
	if s.count == maxMessages {
		dropped = s.Flush()
	}
	m := &s.messages[s.count]
	s.count, m.joined = s.count+1, 0
	m.train.Start(&p, isIP, sound)
	m.append(f, raw)
	return dropped
}

func (m *message) append(f xsk.Frame, part []byte) {
	m.frames[m.joined] = f.Addr
	m.joined++
	m.parts[m.joined].Base = unsafe.SliceData(part)
	m.parts[m.joined].SetLen(len(part))
}

// seal completes the message, and points a header at it.
func (m *message) seal(h *mmsghdr) {
	m.offload = offloadFor(m.train.Seal())
	m.parts[0].Base, h.Iov = &m.offload[0], &m.parts[0]
	m.parts[0].SetLen(len(m.offload))
	h.SetIovlen(1 + m.joined)
}

// Flush sends and frees the frames, and returns how many the kernel would not take.
func (s *Socket) Flush() (dropped int) {
	for i := range s.count {
		s.messages[i].seal(&s.headers[i])
	}
	for next := 0; next < s.count; {
		sent, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.headers[next])), uintptr(s.count-next), 0, 0, 0)
		if errno != 0 {
			dropped, sent = dropped+s.messages[next].joined, 1
		}
		next += int(sent)
	}
	for i := range s.count {
		m := &s.messages[i]
		for _, addr := range m.frames[:m.joined] {
			s.umem.Release(addr)
		}
	}
	s.count = 0
	return dropped
}
