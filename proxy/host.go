package proxy

import (
	"math"

	"github.com/shaperd/shaperd/internal/frame"
)

// A host is what steering has seen of one end of a connection.
type host struct {
	// template is that of its latest segment. What we send in its name has the same, so
	// addresses, tags and marks cross the proxy as they change.
	template frame.Template
	// isn is the sequence number of its SYN, and scale the shift of its windows.
	isn   uint32
	scale uint8

	// next is the sequence number after all that it has sent.
	next uint32
	// acked is its greatest acknowledgement, and edge the end of its window, which came
	// in the segment with the sequence number edgeSeq.
	acked, edge, edgeSeq uint32
	// furthest is the greatest edge so far, and widest the greatest window.
	furthest uint32
	widest   int
	// These are the latest timestamp that it sent, the one that it echoed, and its echo of ECN.
	tsval, tsecr uint32
	ece          bool

	trip roundTrip
}

// openWindow sets the window that the host's SYN or SYN-ACK offers, which is never scaled.
func (h *host) openWindow(acked uint32, window int) {
	h.acked, h.edge, h.edgeSeq = acked, acked+uint32(window), h.isn
	h.furthest, h.widest = h.edge, window
}

// expects reports whether a number of the stream that the host receives lies about its window.
func (h *host) expects(n uint32) bool {
	span := uint32(min(h.widest, 1<<29) + math.MaxUint16)
	return within(n, h.acked-span, latest(h.furthest, h.acked+span))
}

// follow takes note of a segment from the host. It reports whether that told something new
// about the stream that the host receives.
func (h *host) follow(s *frame.Header) (news bool) {
	h.next, h.tsval = latest(h.next, s.End()), s.LatestStamp(h.tsval)
	if before(s.Ack, h.acked) {
		return false
	}
	news = s.Ack != h.acked || s.Flags.Has(frame.ECE) != h.ece
	h.ece = s.Flags.Has(frame.ECE)
	if s.Stamped {
		h.tsecr = s.TSecr
	}
	// As in RFC 9293, section 3.10.7.4, a segment that was overtaken does not move the window.
	window := int(s.Window) << h.scale
	edge := s.Ack + uint32(window)
	if s.Ack != h.acked || after(s.Seq, h.edgeSeq) || s.Seq == h.edgeSeq && (after(edge, h.edge) || window == 0) {
		news = news || edge != h.edge
		h.acked, h.edge, h.edgeSeq = s.Ack, edge, s.Seq
		h.furthest, h.widest = latest(h.furthest, edge), max(h.widest, window)
	}
	return news
}

// window returns the field that gives the host's window. That of a handshake is rounded up.
func (h *host) window() uint16 { return uint16(unitsUp(distance(h.acked, h.edge), h.scale)) }

func unitsUp(bytes int, scale uint8) int { return (bytes + 1<<scale - 1) >> scale }
