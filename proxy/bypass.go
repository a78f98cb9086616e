package proxy

import (
	"github.com/shaperd/shaperd/internal/frame"
)

// What cannot be split has no entry in the table, so a flood of it costs no memory.
// Only hashes of it are remembered, to count each connection once.

// synHash tells a SYN and its repeats from the next one between the same ends.
func synHash(p *frame.Packet, sequence uint32) uint64 {
	return p.FlowHash() ^ (uint64(sequence)+1)*0x9e3779b97f4a7c15
}

// bypass counts the connection of a SYN that is not followed.
func (t *table) bypass(a *arrival, why reason) {
	t.passing.add(a.packet.FlowHash())
	if t.passing.add(synHash(&a.packet, a.segment.Sequence())) {
		t.proxy.bypassed[why].Add(1)
	}
}

// giveUp stops following a connection that is opening.
func (t *table) giveUp(f *flow, why reason) {
	if t.passing.add(f.handshake.hash) {
		t.proxy.bypassed[why].Add(1)
	}
	t.forget(f)
}

// countStranger counts a connection whose SYN we have not seen.
func (t *table) countStranger(p *frame.Packet, s frame.Segment) {
	if _, acknowledges := s.Acknowledges(); !acknowledges || s.Resets() || !t.passing.add(p.FlowHash()) || !p.Intact() {
		return // a damaged address is no new connection
	}
	if s.Synchronises() {
		t.proxy.bypassed[oneWay].Add(1)
	} else {
		t.proxy.bypassed[older].Add(1)
	}
}

func (t *table) countTunnel(hash uint64, isTunnel bool) {
	if isTunnel && t.passing.add(hash) {
		t.proxy.bypassed[tunnel].Add(1)
	}
}
