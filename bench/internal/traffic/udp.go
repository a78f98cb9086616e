package traffic

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// A stream is what the receiver knows of a UDP flow. A datagram starts with the flow's
// number in 2 bytes, its own in 6, and the time of sending in 8.
type stream struct {
	// known is how many were sent up to the last that has arrived. Those that are overdue
	// were sent so long ago that they should have.
	known, overdue, arrived, delay atomic.Int64
}

const sequenceBits = 48

// openUDP returns a socket of a host, which has the kernel's times of arrival. Port 0 is any.
func openUDP(h lab.Host, port uint16) (conn *net.UDPConn, err error) {
	err = namespace.Do(h.Namespace, func() (err error) {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(h.IPv4, port)))
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := stampArrivals(conn); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// Rises returns how far the delay of each datagram since the warm-up was above the least.
func (g *Group) Rises() datapath.Histogram {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.rises
}

func (g *Group) noteDelay(delay time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.leastDelay = min(cmp.Or(g.leastDelay, delay), delay)
	if time.Since(g.began)-delay >= g.Warmup {
		g.rises.Add(delay - g.leastDelay)
	}
}

func (g *Group) listenUDP(at netip.AddrPort) error {
	conn, err := openUDP(g.To, at.Port())
	if err != nil {
		return err
	}
	context.AfterFunc(g.ctx, func() { _ = conn.Close() })
	g.running.Go(func() {
		buf, stamp := make([]byte, g.Size), newStamp()
		for {
			n, _, _, _, err := conn.ReadMsgUDPAddrPort(buf, stamp)
			if err != nil {
				return
			}
			head := binary.BigEndian.Uint64(buf)
			if i := int(head >> sequenceBits); i < len(g.flows) {
				f := g.flows[i]
				f.received.Add(int64(n))
				f.udp.known.Store(max(f.udp.known.Load(), int64(head&(1<<sequenceBits-1))+1))
				f.udp.arrived.Add(1)
				delay := stamp.since(binary.BigEndian.Uint64(buf[8:]))
				f.udp.delay.Add(int64(delay))
				g.noteDelay(delay)
			}
		}
	})
	return control(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20) })
}

func (g *Group) sendUDP(ctx context.Context, i int) error {
	conn, err := openUDP(g.From, 0)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	return host.OnThread(func() error { return g.paceUDP(ctx, conn, i) })
}

// paceUDP sleeps on its thread's own timer. Go's are good to a millisecond, which would make bursts.
func (g *Group) paceUDP(ctx context.Context, conn *net.UDPConn, i int) error {
	const longestSleep = 50 * time.Millisecond
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	buf, began, gap := make([]byte, g.Size), time.Now(), float64(g.Size)*8e9/float64(g.Rate)
	for sent := uint64(0); ctx.Err() == nil; {
		if wait := time.Duration(float64(sent-sent%uint64(g.Burst))*gap) - time.Since(began); wait > 0 {
			sleep := unix.NsecToTimespec(int64(min(wait, longestSleep)))
			_ = unix.Nanosleep(&sleep, nil) // after an interruption the loop sleeps the rest
			continue
		}
		binary.BigEndian.PutUint64(buf, uint64(i)<<sequenceBits|sent)
		binary.BigEndian.PutUint64(buf[8:], wallTime())
		if _, err := conn.WriteToUDPAddrPort(buf, g.flows[i].to); err != nil {
			return err
		}
		sent++
		g.flows[i].udp.overdue.Store(int64(sent) - int64(float64(g.RTT.Most+time.Second)/gap) - int64(g.Burst))
	}
	return nil
}
