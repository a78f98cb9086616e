package proxy

import (
	"github.com/shaperd/shaperd/internal/frame"
)

// What passes unsplit has no entry in the table, so a flood of it costs no memory.
// Only hashes of it are remembered, to count each connection once.

// synHash tells a SYN and its repeats from the next one between the same ends.
func synHash(p *frame.Packet, s frame.Segment) uint64 {
	return p.FlowHash() ^ (uint64(s.Sequence())+1)*0x9e3779b97f4a7c15
}

// bypass lets the connection of a SYN pass from now on.
func (t *table) bypass(e ends, p *frame.Packet, s frame.Segment, why reason) {
	if f := t.flows[e]; f.holds(p) && f.phase > joined {
		delete(t.flows, e)
	}
	if t.passing.add(p.FlowHash()); t.passing.add(synHash(p, s)) {
		t.proxy.bypassed[why].Add(1)
	}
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
