package downloads

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/internal/frame"
)

// A path describes a connection. The zero value is IPv4 with every option, opened by the host.
type path struct {
	rtt                   time.Duration
	scale                 uint8
	ipv6, unstamped, push bool
	noSACK                bool
	// host numbers its IPv4 address on the lan.
	host byte
	// The sender is Reno unless it runs another. One that has offloads saves up openings for 1 ms.
	runsBBR, runsCUBIC, offloads bool
	// window is the host's, or 0 for 16 MB. stretch is how many segments it acknowledges at once, or 0 for 2.
	window  int64
	stretch int
	// cwndMax stands for a limit elsewhere. keepsWindow has the sender not restart after idle.
	cwndMax     float64
	keepsWindow bool
	isn         uint32
	synOptions  []layers.TCPOption
}

// A conn is both ends of one: a sender with Linux's rules for the window, and a receiver. Positions count from 0.
type conn struct {
	*rig
	path
	lan, wan netip.AddrPort

	// The sender.
	open                                bool
	written, sent, acked, edge, recover int64
	cwnd, ssthresh                      float64
	edgeSeq, echo                       uint32
	delivered                           int64
	lastSent, lastACK, longestSilence   time.Duration
	probes, longestBurst                int
	bbr                                 bbr
	cubic                               cubic

	lastMade             uint32
	repeats, mostRepeats int

	// The receiver.
	received, hostAcked, hostFurthest int64
	beyond                            [][2]int64
	unacked                           int
	// mended is what its ACK last leapt over, when a gap was filled.
	mended  [2]int64
	hostSeq uint32
	// finished is when it last had all that was written.
	finished time.Duration
}

func lanAddress(host byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, 1 + host}) }

func (r *rig) connect(p path) *conn {
	port := uint16(1000 + len(r.conns))
	p.rtt, p.stretch, p.cwndMax = cmp.Or(p.rtt, 75*ms), cmp.Or(p.stretch, 2), cmp.Or(p.cwndMax, 1e5)
	p.scale = cmp.Or(p.scale, 10)
	p.window = min(cmp.Or(p.window, 16<<20), math.MaxUint16<<p.scale)
	c := &conn{rig: r, path: p, cwnd: 10, ssthresh: math.Inf(1), hostSeq: 1}
	c.lan, c.wan = netip.AddrPortFrom(lanAddress(p.host), port), netip.MustParseAddrPort("198.51.100.1:443")
	if p.ipv6 {
		c.lan, c.wan = netip.AddrPortFrom(netip.MustParseAddr("2001:db8::1"), port), netip.MustParseAddrPort("[2001:db8::2]:443")
	}
	r.conns[port] = c
	c.hostFurthest = min(c.window, math.MaxUint16)
	if p.push {
		r.after(p.rtt, func() {
			c.toHost(c.syn(layers.TCP{Seq: c.isn}), 0, func() { c.fromHost(c.syn(layers.TCP{ACK: true, Ack: c.isn + 1}), 0) })
		})
	} else {
		c.fromHost(c.syn(layers.TCP{}), 0)
	}
	return c
}

func (c *conn) syn(tcp layers.TCP) layers.TCP {
	tcp.SYN, tcp.Window = true, uint16(min(c.window, math.MaxUint16))
	tcp.Options = append([]layers.TCPOption{
		{OptionType: layers.TCPOptionKindMSS, OptionData: []byte{1460 >> 8, 1460 & 0xff}},
		{OptionType: layers.TCPOptionKindWindowScale, OptionData: []byte{c.scale}}, option(layers.TCPOptionKindSACKPermitted),
	}, c.synOptions...)
	return tcp
}

func (c *conn) size() int64 {
	if c.unstamped {
		return 1460
	}
	return mss
}

func (c *conn) clock() uint32 { return uint32(c.now/ms) + c.isn }

func (c *conn) number(position int64) uint32 { return c.isn + 1 + uint32(position) }

func (c *conn) position(n uint32) int64 { return c.acked + int64(int32(n-c.number(c.acked))) }

func (c *conn) stamp(tcp *layers.TCP, echo uint32) {
	if !c.unstamped {
		tcp.Options = append(tcp.Options, option(layers.TCPOptionKindTimestamps, c.clock(), echo))
	}
}

func (c *conn) fromHost(tcp layers.TCP, data int) {
	c.stamp(&tcp, 0)
	c.out(serialise(c.t, c.lan, c.wan, tcp, data))
}

// toHost sends until the segment has arrived. A loss is mended after a round trip.
func (c *conn) toHost(tcp layers.TCP, data int, arrived func()) {
	stamped := tcp
	c.stamp(&stamped, c.echo)
	c.down(serialise(c.t, c.wan, c.lan, stamped, data), arrived, func() {
		c.after(c.rtt+5*ms, func() {
			if c.bbr.lost = true; !c.runsBBR && data > 0 && c.position(tcp.Seq) >= c.recover {
				c.recover, c.ssthresh = c.sent, max(min(c.cwnd, float64((c.sent-c.delivered)/c.size()))/2, 2)
				if c.runsCUBIC {
					c.ssthresh = c.cubic.onLoss(c.cwnd)
				}
				c.cwnd = c.ssthresh
			}
			c.toHost(tcp, data, arrived)
		})
	})
}

// write gives the sender more to send.
func (c *conn) write(bytes int64) *conn {
	if c.acked == c.written && c.now-c.lastSent > c.rtt+200*ms && !c.keepsWindow {
		c.cwnd = min(c.cwnd, 10)
	}
	c.written += bytes
	c.transmit()
	return c
}

// fetch has the host ask for so many bytes, which the sender begins after a while.
func (c *conn) fetch(bytes int64, think time.Duration) {
	c.acknowledge(100)
	c.after(c.rtt+think+time.Microsecond, func() { c.write(bytes) })
}

// defers reports whether the sender waits for the next ACK, to send more at once.
func (c *conn) defers() bool {
	room, unit := min(c.edge-c.sent, int64(c.cwnd)*c.size()-(c.sent-c.delivered)), max(int64(1.2*c.cwnd*float64(ms)/float64(c.rtt)), 2)
	return c.offloads && c.now-c.lastSent < ms && c.sent > c.acked && c.written-c.sent > room && room < min(unit, int64(c.cwnd)/3)*c.size()
}

func (c *conn) transmit() {
	if c.defers() {
		return
	}
	burst := 0
	for c.open && c.sent < c.written && float64(c.sent-c.delivered+c.size()) <= c.cwnd*float64(c.size()) {
		size := min(c.size(), c.written-c.sent)
		if room := c.edge - c.sent; room <= 0 || room < size && burst == 0 && (c.sent > c.acked || c.probes == 0) {
			c.persist()
			break
		}
		if room := c.edge - c.sent; room < size && burst%2 == 0 && burst > 0 && c.cwnd < 60 { // a slow sender's bursts are of two
			break
		}
		if c.runsBBR && burst%c.bbr.burst(c.rtt) == 0 && !c.bbr.mayBegin(c) {
			break
		}
		start, end := c.sent, min(c.sent+size, c.edge)
		if c.runsBBR {
			c.bbr.onSend(c, end)
		}
		if c.sent == c.acked {
			c.lastACK = c.now
		}
		c.sent, c.lastSent = end, c.now
		burst++
		c.toHost(layers.TCP{ACK: true, Seq: c.number(start), Ack: c.hostSeq}, int(end-start), func() { c.receive(start, end) })
	}
	c.longestBurst = max(c.longestBurst, burst)
}

// persist probes a window that stays closed.
func (c *conn) persist() {
	sent := c.sent
	if c.acked < sent {
		return
	}
	c.after(c.rtt+200*ms, func() {
		if c.sent == sent {
			c.probes++
			c.toHost(layers.TCP{ACK: true, Seq: c.number(sent - 1), Ack: c.hostSeq}, 0, func() { c.acknowledge(0) })
		}
	})
}

func (c *conn) onACK(h frame.Header) {
	c.echo = h.TSval
	if h.Flags.Has(frame.SYN) {
		c.edge, c.open = int64(h.Window), c.push
		if c.push {
			c.toHost(layers.TCP{ACK: true, Seq: c.number(0), Ack: c.hostSeq}, 0, func() {})
			c.transmit()
		} else {
			c.toHost(c.syn(layers.TCP{ACK: true, Seq: c.isn, Ack: 1}), 0, func() { c.acknowledge(0) })
		}
		return
	}
	ack, window := c.position(h.Ack), int64(h.Window)<<c.scale
	if ack < c.acked {
		return
	}
	if !c.open || ack > c.acked || h.Seq > c.edgeSeq || h.Seq == c.edgeSeq && ack+window > c.edge {
		c.edge, c.edgeSeq, c.open = ack+window, h.Seq, true
	}
	if ack > c.acked {
		segments, flight := float64(ack-c.acked)/float64(c.size()), float64(c.sent-c.acked)/float64(c.size())
		switch {
		case c.runsBBR, ack <= c.recover && c.recover > 0:
		case c.cwnd < c.ssthresh && c.cwnd < 2*flight:
			c.cwnd += segments
		case c.cwnd < flight+2 && c.runsCUBIC:
			c.cwnd += segments * c.cubic.growth(c.cwnd, c.rtt, c.now) / c.cwnd
		case c.cwnd < flight+2:
			c.cwnd += segments / c.cwnd
		}
		c.cwnd = min(c.cwnd, c.cwndMax)
		c.longestSilence = max(c.longestSilence, c.now-c.lastACK)
		c.acked, c.lastACK = ack, c.now
	}
	c.delivered = max(c.delivered, ack)
	if h.SACK != nil {
		c.delivered = max(c.delivered, c.position(frame.SACKEnd(h.SACK)))
	}
	if c.runsBBR {
		c.bbr.onACK(c)
	}
	c.transmit()
}

func (c *conn) receive(start, end int64) {
	wasInOrder, before := len(c.beyond) == 0, c.received
	if last := len(c.beyond) - 1; last >= 0 && c.beyond[last][1] == start {
		c.beyond[last][1] = end
	} else {
		c.beyond = append(c.beyond, [2]int64{start, end})
	}
	slices.SortFunc(c.beyond, func(a, b [2]int64) int { return cmp.Compare(a[0], b[0]) })
	for len(c.beyond) > 0 && c.beyond[0][0] <= c.received {
		c.received, c.beyond = max(c.received, c.beyond[0][1]), c.beyond[1:]
	}
	if !wasInOrder && c.received > before {
		c.mended = [2]int64{before, c.received}
	}
	if c.received == c.written {
		c.finished = c.now
	}
	c.unacked++
	if c.unacked >= c.stretch || !wasInOrder || len(c.beyond) > 0 {
		c.acknowledge(0)
		return
	}
	acked := c.hostAcked
	c.after(40*ms, func() {
		if c.hostAcked == acked {
			c.acknowledge(0)
		}
	})
}

// acknowledge sends a segment from the host.
func (c *conn) acknowledge(data int) {
	tcp := layers.TCP{ACK: true, PSH: data > 0, Seq: c.hostSeq, Ack: c.number(c.received), Window: uint16(c.window >> c.scale)}
	if n := len(c.beyond); n > 0 && !c.noSACK {
		tcp.Options = append(tcp.Options, option(layers.TCPOptionKindSACK, c.number(c.beyond[n-1][0]), c.number(c.beyond[n-1][1])))
	}
	c.unacked, c.hostAcked = 0, c.received
	c.hostFurthest = max(c.hostFurthest, c.received+int64(tcp.Window)<<c.scale)
	c.hostSeq += uint32(data)
	c.fromHost(tcp, data)
}
