package proxy

import (
	"context"
	"math"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/frame"
)

// A split is the state of a flow whose near host sends through the legs.
//
// Only that stream is relayed. The far host's goes from end to end, and steering writes the numbers
// of each stream into the other's segments. The legs see no second stream: where its number
// would be they have the nonce. The relayed stream keeps its sequence numbers:
//
//	far.acked ≤ sent ≤ taken ≤ far.furthest
//	far.acked ≤ told ≤ taken
//
// So the relay holds nothing that the far host has no room for, and can always be emptied. And a
// segment that goes round the legs is as good as one that goes through them.
type split struct {
	controller *cc.Controller
	paced      bool // by the link's pacer
	closeLegs  context.CancelFunc
	// nonce also tells these legs from earlier ones between the same ends.
	nonce uint32
	mss   int

	// ready is set once the legs are made, flowing once the frames held for them have gone, and joined
	// once steering answers the near host.
	ready, flowing, joined bool
	held                   [][]byte

	// start is where the split began. The near leg has been given segments up to taken, and the far leg has sent up to sent.
	start, taken, sent uint32
	// finished is set if the last that was taken is a FIN. If withheld, only the far host may acknowledge it.
	finished, withheld bool
	// highest is the greatest of start and the far host's acknowledgements, for counting memory.
	highest uint32

	// told is our acknowledgement to the near host. It may send up to edge, which its scale rounded to shown.
	told, edge, shown uint32
	intake            intake
	// These are from the near leg's latest ACK.
	legAcked, legEdge uint32
	legWindow         uint16
	legECE            bool

	// dataTemplate and codepoint are those of the near host's latest data.
	dataTemplate frame.Template
	codepoint    frame.Codepoint
	stamps       stampMap
	// sacks has the blocks of each host's latest segment.
	sacks [len(sides)]frame.SACKBlocks
	// nearHeard is when the near host's latest segment came. The relay's oldest byte has been that since waitingSince.
	nearHeard, waitingSince time.Duration

	// owed are the frames that Emit is to make.
	owed debt
	// asked is set while the near host awaits the far one's own answer, and untold while the
	// far host lacks the near one's latest acknowledgement.
	asked, untold bool
	// retransmission is the far leg's latest, while the near host is being asked for its Ethernet header.
	retransmission []byte
	// syn is a SYN that has passed meanwhile.
	syn *passedSYN

	// farReset is set if a reset has passed to the near host, and nothing has yet shown whether it counts.
	farReset bool
	// leaving is nil until the split is to end.
	leaving *departure
}

// isEmpty reports whether the far host has all that was taken.
func (s *split) isEmpty() bool { return !before(s.highest, s.taken) }

// isOwing reports whether the near host has been told of data that the far host still lacks.
func (s *split) isOwing(receiver *host) bool { return s.joined && before(receiver.acked, s.told) }

// isReset reports whether either host seems to have reset the connection.
func (s *split) isReset() bool { return s.farReset || s.leaving != nil && s.leaving.reset != nil }

// holding returns how many bytes the legs hold.
func (s *split) holding() int64 { return int64(max(distance(s.highest, s.taken), 0)) }

// ackable returns what the near host may be told has arrived.
func (s *split) ackable(receiver *host) uint32 {
	ack := latest(s.legAcked, s.sent) // the leg may be delaying its ACK
	if ack == s.taken && s.withheld {
		ack--
	}
	return latest(ack, latest(s.told, receiver.acked))
}

// advanceEdge lets the near host send more, a step or two at a time. Linux sizes the host's own
// buffer by its longest burst, and all of that waits in front of the host's next byte.
func (s *split) advanceEdge(receiver *host, o *Options, now time.Duration) {
	if s.leaving != nil {
		return
	}
	allowance, step := s.intake.allowance(o, s.mss, distance(receiver.acked, s.sent), now)
	edge := earliest(s.sent+uint32(allowance), latest(s.edge, s.taken)+uint32(2*step))
	if s.isEmpty() { // the far leg sends this much at once
		edge = latest(edge, s.sent+uint32(initialWindow*s.mss))
	}
	// A far leg that runs dry takes the flow for application-limited, and its controller never speeds up.
	if payload := s.mss - frame.StampsLen; distance(s.sent, s.edge) < 2*payload {
		edge = latest(edge, s.edge+uint32(payload))
	}
	edge = earliest(edge, earliest(receiver.edge, s.legEdge))
	if gain := distance(s.edge, edge); gain >= step-frame.StampsLen || gain > 0 && distance(s.sent, s.taken) < step {
		s.edge = edge
	}
}

// window returns the field that goes with an acknowledgement to the near host. It is in the far host's
// scale, and rounded up unless that would promise too much.
func (s *split) window(ack uint32, receiver *host) uint16 {
	room := distance(ack, earliest(receiver.edge, s.legEdge))
	return uint16(min(max(min(unitsUp(distance(ack, s.edge), receiver.scale), room>>receiver.scale), 0), math.MaxUint16))
}

// answer puts our side of the relayed stream into a header that goes to the near host.
func (s *split) answer(h *frame.Header, ack uint32, receiver *host) {
	h.Ack, h.Window = ack, s.window(ack, receiver)
	h.Flags = h.Flags.With(frame.ECE, s.legECE)
	s.told, s.shown = ack, ack+uint32(h.Window)<<receiver.scale
}

// A passedSYN may be of a host that has forgotten the connection, or of a stranger.
type passedSYN struct {
	from       side
	first, end uint32
}

func (s *split) noteSYN(a *arrival) {
	s.syn = &passedSYN{a.from, a.header.Seq + 1, a.header.End()}
	s.asked = s.asked || a.from == near
}

// isReopenedBy reports whether a SYN-ACK shows that both hosts have forgotten the connection.
func (s *split) isReopenedBy(a *arrival, sender *host) bool {
	return s.syn != nil && a.header.Seq != sender.isn && s.syn.from != a.from && within(a.header.Ack, s.syn.first, s.syn.end)
}
