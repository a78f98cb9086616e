package leg

import (
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/xsk"
)

const (
	// The ring shows each packet's time and headers without a system call. A packet that
	// is too long for its slot also waits whole in the socket's queue.
	slots, slotSize = 8192, 256
	// maxCut is the most segments in a packet. The sending interface must not allow more.
	maxCut = 64
)

type receiver struct {
	ring   []byte
	cursor int
	// The frames of the packet that is being taken, and when the kernel sent it.
	frames     [maxCut]xsk.Frame
	next, have int
	sent       int64
	parts      [1 + maxCut]unix.Iovec
	skipped    [len(offload{}) + slotSize]byte
	missed     uint64
}

func (r *receiver) slot() (header *unix.Tpacket2Hdr, raw []byte) {
	raw = r.ring[r.cursor*slotSize:][:slotSize]
	return (*unix.Tpacket2Hdr)(unsafe.Pointer(&raw[0])), raw
}

// Ready reports whether a frame has arrived.
func (s *Socket) Ready() bool {
	header, _ := s.slot()
	return s.next < s.have || atomic.LoadUint32(&header.Status)&unix.TP_STATUS_USER != 0
}

// Arrival returns when the next ready frame was sent, in nanoseconds on the wall clock.
func (s *Socket) Arrival() int64 {
	if s.next < s.have {
		return s.sent
	}
	header, _ := s.slot()
	return int64(header.Sec)*1e9 + int64(header.Nsec)
}

// Take makes the caller the owner of the next ready frame, unless that was dropped.
// It is TCP, and its checksums are right.
func (s *Socket) Take() (f xsk.Frame, ok bool) {
	if s.next == s.have {
		header, raw := s.slot()
		s.sent, s.next, s.have = s.Arrival(), 0, 0
		s.read(header, raw)
		atomic.StoreUint32(&header.Status, unix.TP_STATUS_KERNEL)
		s.cursor = (s.cursor + 1) % slots
	}
	if s.next == s.have {
		return f, false
	}
	s.next++
	return s.frames[s.next-1], true
}

// read makes the frames of the packet in a slot.
func (s *Socket) read(header *unix.Tpacket2Hdr, raw []byte) {
	start, queued := raw[header.Mac:][:header.Snaplen], header.Status&unix.TP_STATUS_COPY != 0
	size := (*offload)(raw[int(header.Mac)-len(offload{}):]).size()
	headers := frame.TCPHeaders(start)
	data := int(header.Len) - headers
	if size == 0 {
		size = max(data, 1)
	}
	segments := max((data+size-1)/size, 1)
	usable := headers != 0 && segments <= maxCut && headers+min(size, data) <= xsk.MaxFrame && (queued || header.Snaplen == header.Len)
	for ; usable && s.have < segments; s.have++ {
		if s.frames[s.have], usable = s.umem.Make(uint32(headers + min(size, data-s.have*size))); !usable {
			break
		}
	}
	if queued {
		usable = s.fetch(headers) && usable
	}
	for i, f := range s.frames[:s.have] {
		if !usable {
			s.umem.Release(f.Addr)
			continue
		}
		segment := s.umem.Bytes(f)
		if copy(segment, start[:headers]); !queued {
			copy(segment[headers:], start[headers+i*size:])
		}
		frame.Cut(segment, i, i*size, i == segments-1)
	}
	if !usable {
		if s.have = 0; headers != 0 { // the rest is the interface's own chatter
			s.missed += uint64(segments)
		}
	}
}

// fetch has the kernel scatter the queued packet's data over the frames. What they have
// no room for is lost.
func (s *Socket) fetch(headers int) bool {
	s.parts[0].Base = &s.skipped[0]
	s.parts[0].SetLen(len(offload{}) + headers)
	for i, f := range s.frames[:s.have] {
		data := s.umem.Bytes(f)[headers:]
		s.parts[1+i].Base = unsafe.SliceData(data)
		s.parts[1+i].SetLen(len(data))
	}
	_, _, errno := unix.RawSyscall(unix.SYS_READV, uintptr(s.fd), uintptr(unsafe.Pointer(&s.parts[0])), uintptr(1+s.have))
	return errno == 0
}

// Missed returns how many frames have been dropped for want of room. A packet that the
// kernel dropped before it was cut counts as one.
func (s *Socket) Missed() (uint64, error) {
	stats, err := unix.GetsockoptTpacketStats(s.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS) // this clears them
	if err == nil {
		s.missed += uint64(stats.Drops)
	}
	return s.missed, err
}
