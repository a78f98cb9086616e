package traffic

import (
	"context"
	"encoding/binary"
	"net"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

// An Echo is one ping or query. RTT is 0 until it has been answered.
type Echo struct{ Start, RTT time.Duration }

// Echoes returns the pings so far.
func (g *Group) Echoes() []Echo {
	g.mu.Lock()
	defer g.mu.Unlock()
	return append([]Echo(nil), g.echoes...)
}

// sendPings leaves answering and timing to the kernels, so that this process adds no delay. A ping's
// data is its number in the group and the time of sending, and its identifier is its flow's alone.
func (g *Group) sendPings(ctx context.Context, i int) error {
	var conn *net.IPConn
	err := namespace.Do(g.From.Namespace, func() (err error) {
		conn, err = net.DialIP("ip4:icmp", &net.IPAddr{IP: g.From.IPv4.AsSlice()}, &net.IPAddr{IP: g.To.IPv4.AsSlice()})
		return err
	})
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	if err := stampArrivals(conn); err != nil {
		return err
	}
	const flowBits = 12
	id := int(g.Stream)<<flowBits | i
	g.running.Go(func() { g.receivePings(conn, id) })
	for next := time.Now(); pause(ctx, time.Until(next)); next = next.Add(g.Interval) {
		number := g.beginEcho()
		data := binary.BigEndian.AppendUint64(nil, uint64(number))
		data = binary.BigEndian.AppendUint64(data, wallTime())
		raw, _ := (&icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{ID: id, Seq: number, Data: data}}).Marshal(nil) // an echo always can be
		if _, err := conn.Write(raw); err != nil {
			return err
		}
	}
	<-g.ctx.Done() // answers may still come
	return nil
}

func (g *Group) receivePings(conn *net.IPConn, id int) {
	const dataLen = 16
	packet, stamp := make([]byte, 128), newStamp()
	for {
		n, _, _, _, err := conn.ReadMsgIP(packet, stamp)
		if err != nil {
			return
		}
		m, err := icmp.ParseMessage(unix.IPPROTO_ICMP, packet[min(ipv4.HeaderLen, n):n])
		if err != nil || m.Type != ipv4.ICMPTypeEchoReply {
			continue
		}
		echo := m.Body.(*icmp.Echo)
		if echo.ID != id || len(echo.Data) != dataLen {
			continue
		}
		g.answered(binary.BigEndian.Uint64(echo.Data), stamp.since(binary.BigEndian.Uint64(echo.Data[8:])))
	}
}

// beginEcho returns the number of one that is about to be sent.
func (g *Group) beginEcho() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.echoes = append(g.echoes, Echo{Start: time.Since(g.began)})
	return len(g.echoes) - 1
}

// answered ignores a second copy, and a number that the link has corrupted.
func (g *Group) answered(number uint64, rtt time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if number < uint64(len(g.echoes)) && g.echoes[number].RTT == 0 {
		g.echoes[number].RTT = max(rtt, 1)
	}
}
