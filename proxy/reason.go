package proxy

import (
	"math"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/units"
)

// A reason says why a connection passes unsplit.
type reason uint8

const (
	older reason = iota
	tunnel
	// Those from here on were seen to open.
	oneWay
	tcpMD5
	tcpAO
	mptcp
	synData // none does any more; the name stays for those who read it
	byECN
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
	byECN: "ecn", fragment: "fragment", ipOptions: "ip_options", irregular: "irregular", otherVLAN: "other_vlan", byRule: "rule",
	flowLimit: "flow_limit", handshakeLimit: "handshake_limit", memoryLimit: "memory_limit", stopping: "stopping",
	refused: "refused", unreachable: "unreachable", unanswered: "unanswered", failed: "error",
}

// A cause says why a split connection was handed back to its hosts.
type cause uint8

const (
	stopped cause = iota
	unwanted
	overMemory
	quiet
	unusual
	overtaken
	// ended is the end of the stream, which is not counted. It is also the number of other causes.
	ended
)

var causeNames = [ended]string{
	stopped: "stopping", unwanted: "rule", overMemory: "memory_limit", quiet: "quiet", unusual: "irregular", overtaken: "overtaken",
}

// unsafeToSplit says what a host would lose if a connection that opens with this SYN
// were split.
func unsafeToSplit(p *frame.Packet, syn frame.Segment, e ends) reason {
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
	case syn.HasOption(frame.OptionMD5):
		return tcpMD5
	case syn.HasOption(frame.OptionAO):
		return tcpAO
	case syn.HasOption(frame.OptionMPTCP):
		return mptcp
	}
	return none
}

// noRoom says what keeps the proxy from splitting one more connection, when the others hold so much.
func (p *Proxy) noRoom(memory int64) reason {
	switch {
	case p.draining.Load():
		return stopping
	case p.open.Load() >= int64(p.options.Load().MaxFlows):
		return flowLimit
	case memory >= p.memoryLimit()/4*3: // the rest is for those to grow in
		return memoryLimit
	}
	return none
}

// memoryLimit returns the most data that the flows may hold. The kernel squeezes every socket of
// the machine once all of them hold too much, so each of two proxies takes less than half of that.
func (p *Proxy) memoryLimit() int64 {
	limit := units.Bytes(math.MaxInt64)
	for _, other := range [...]units.Bytes{p.options.Load().MaxMemory, p.tcpMemory / 5 * 2} {
		if other != 0 {
			limit = min(limit, other)
		}
	}
	return int64(limit)
}
