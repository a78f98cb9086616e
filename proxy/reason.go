package proxy

import (
	"context"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/frame"
)

// A reason says why a connection passes unsplit. As an error it ends a dial.
type reason uint8

const (
	older reason = iota
	tunnel
	// Those from here on were seen to open.
	oneWay
	tcpMD5
	tcpAO
	mptcp
	synData
	fragment
	ipOptions
	irregular
	otherVLAN
	byRule
	flowLimit
	handshakeLimit
	memoryLimit
	stopping
	refused
	unreachable
	unanswered
	failed
	// none is also the number of reasons.
	none
)

var reasonNames = [none]string{
	older: "older", tunnel: "tunnel", oneWay: "one_way", tcpMD5: "tcp_md5", tcpAO: "tcp_ao", mptcp: "mptcp", synData: "syn_data",
	fragment: "fragment", ipOptions: "ip_options", irregular: "irregular", otherVLAN: "other_vlan", byRule: "rule",
	flowLimit: "flow_limit", handshakeLimit: "handshake_limit", memoryLimit: "memory_limit", stopping: "stopping",
	refused: "refused", unreachable: "unreachable", unanswered: "unanswered", failed: "error",
}

func (r reason) Error() string { return reasonNames[r] }

// unsafeToSplit says what a host would lose if a connection that opens with this SYN
// were ended and started again by us.
func unsafeToSplit(p *frame.Packet, syn frame.Segment, e ends) reason {
	const md5, authentication, multipath = 19, 29, 30 // TCP options that bind the two hosts
	for _, host := range e {
		if a := host.Addr(); host.Port() == 0 || !a.IsGlobalUnicast() || a.Is4In6() {
			return irregular
		}
	}
	switch toGroup := p.Ethernet[0]&1 != 0; {
	case toGroup, !p.Intact(), e[near].Addr() == e[far].Addr():
		return irregular
	case p.HasOptions():
		return ipOptions
	case syn.HasOption(md5):
		return tcpMD5
	case syn.HasOption(authentication):
		return tcpAO
	case syn.HasOption(multipath):
		return mptcp
	case syn.HasData():
		return synData
	}
	return none
}

// noRoom says what keeps the proxy from taking one more connection.
func (p *Proxy) noRoom() reason {
	switch {
	case p.draining.Load():
		return stopping
	case p.open.Load() >= int64(p.options.Load().MaxFlows):
		return flowLimit
	case p.handshakes.Load() >= int64(p.options.Load().MaxHandshakes):
		return handshakeLimit
	case p.overMemory(p.memory.Load()):
		return memoryLimit
	}
	return none
}

// reasonFor sorts the error of a dial.
func reasonFor(err error) (r reason) {
	switch {
	case errors.As(err, &r):
		return r
	case errors.Is(err, unix.ECONNREFUSED):
		return refused
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, unix.ETIMEDOUT):
		return unanswered
	case errors.Is(err, unix.EHOSTUNREACH), errors.Is(err, unix.ENETUNREACH), errors.Is(err, unix.EACCES):
		return unreachable
	}
	return failed
}
