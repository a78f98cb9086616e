package traffic

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

const (
	// fullPayload is what a packet of 1500 bytes carries, with timestamps.
	fullPayload = 1448
	// ample is more than a bulk receiver ever has unread.
	ample = 16 << 20
)

// zeros is what every sender sends. Nothing writes to it.
var zeros [128 << 10]byte

// A connection is what the sender of one leaves for its receiver.
type connection struct {
	*flow
	began time.Time
	size  int64
}

func control(c syscall.Conn, f func(fd int) error) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return controlRaw(raw, f)
}

func controlRaw(raw syscall.RawConn, f func(fd int) error) (err error) {
	if closed := raw.Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

// windowOf returns 0 for a socket that has been closed.
func windowOf(c *net.TCPConn) (packets int) {
	_ = control(c, func(fd int) error {
		info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
		if err == nil {
			packets = int(info.Snd_cwnd)
		}
		return err
	})
	return packets
}

// window returns that of a bulk receiver. Unless the scenario gives one, it is ample: four times
// what the path holds, or sixteen times a flow's share. It is no larger, because the kernel acknowledges
// every packet until it has opened that far.
func (g *Group) window() int {
	const least, most = 256 << 10, 250 << 20
	return cmp.Or(g.Window*fullPayload, min(max(4*int(g.Holds)/max(g.Count/4, 1), least), most))
}

// limitWindow applies it to a socket. The kernel forgets it whenever it learns more about
// the size of packets.
func (g *Group) limitWindow(fd int) error {
	return unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_WINDOW_CLAMP, g.window())
}

func (g *Group) listenTCP(at netip.AddrPort) error {
	plain := net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) error {
		return controlRaw(raw, func(fd int) error {
			if g.Fetch && g.OnHost != nil {
				return g.OnHost.Apply(fd)
			}
			if g.Traffic != scenario.Bulk {
				return nil
			}
			return errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 2*g.window()+ample), g.limitWindow(fd))
		})
	}}
	plain.SetMultipathTCP(false)
	var listener net.Listener
	if err := namespace.Do(g.server().Namespace, func() (err error) { listener, err = plain.Listen(g.ctx, "tcp4", at.String()); return err }); err != nil {
		return err
	}
	context.AfterFunc(g.ctx, func() { _ = listener.Close() })
	g.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				if g.ctx.Err() == nil {
					g.fail(err)
				}
				return
			}
			handle := g.receive
			if g.Fetch {
				handle = g.serve
			}
			g.running.Go(func() { handle(conn.(*net.TCPConn)) })
		}
	})
	return nil
}

// abort closes a connection with a reset. Unsent data must not keep the lab alive.
func abort(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	_ = conn.Close()
}

func keyOf(sender, receiver net.Addr) [2]int {
	return [2]int{sender.(*net.TCPAddr).Port, receiver.(*net.TCPAddr).Port}
}

// receive reads a connection to its end. The sender reports any failure.
func (g *Group) receive(conn *net.TCPConn) {
	defer context.AfterFunc(g.ctx, func() { abort(conn) })()
	defer func() { _ = conn.Close() }()
	buf := make([]byte, 64<<10)
	n, err := conn.Read(buf) // by now the sender has said who it is
	entry, known := g.senders.LoadAndDelete(keyOf(conn.RemoteAddr(), conn.LocalAddr()))
	if !known {
		return
	}
	c := entry.(connection)
	if g.Traffic == scenario.Bulk {
		g.discard(conn)
		return
	}
	for left := c.size; err == nil; n, err = conn.Read(buf) {
		c.received.Add(int64(n))
		if left -= int64(n); left == 0 {
			g.finish(c.began)
		}
	}
}

// finish notes a transfer whose last byte has just come.
func (g *Group) finish(began time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.transfers = append(g.transfers, Transfer{Start: began.Sub(g.began), Took: time.Since(began)})
}

func writeZeros(conn *net.TCPConn, size int64) (err error) {
	for left := size; left > 0 && err == nil; left -= int64(len(zeros)) {
		_, err = conn.Write(zeros[:min(left, int64(len(zeros)))])
	}
	return err
}

// discard empties a bulk receiver now and then, until its connection ends. A reader that
// woke for each packet would cost more than the link, and the kernel holds back ACKs while
// one is late, unless less has come than it says it waits for.
func (g *Group) discard(conn *net.TCPConn) {
	interval := min(time.Duration(10+g.Count)*time.Millisecond, 200*time.Millisecond)
	err := control(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT, ample) })
	for ; err == nil; time.Sleep(interval) {
		err = control(conn, func(fd int) error {
			for {
				n, _, errno := unix.Syscall6(unix.SYS_RECVFROM, uintptr(fd), 0, 256<<10, unix.MSG_TRUNC|unix.MSG_DONTWAIT, 0, 0)
				switch {
				case errno == unix.EAGAIN:
					return g.limitWindow(fd)
				case errno != 0 && errno != unix.EINTR, n == 0:
					return io.EOF
				}
			}
		})
	}
}

// connect opens a plain TCP connection, without keepalives, from a host.
func connect(ctx context.Context, dialer net.Dialer, from lab.Host, to netip.AddrPort) (conn *net.TCPConn, err error) {
	dialer.KeepAlive = -1
	dialer.SetMultipathTCP(false)
	before := dialer.Control
	dialer.Control = func(network, address string, raw syscall.RawConn) error {
		// The port is chosen as it would be without a bind, so that it can serve again soon.
		err := controlRaw(raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1) })
		if err == nil && before != nil {
			err = before(network, address, raw)
		}
		return err
	}
	err = namespace.Do(from.Namespace, func() (err error) {
		conn, err = dialer.DialTCP(ctx, "tcp4", netip.AddrPortFrom(from.IPv4, 0), to)
		return err
	})
	return conn, err
}

// dial opens a connection that lasts until ctx ends or hangUp is called.
func (g *Group) dial(ctx context.Context, f *flow, size int64) (conn *net.TCPConn, hangUp func(), err error) {
	var dialer net.Dialer
	if g.OnHost != nil {
		dialer.Control = func(_, _ string, raw syscall.RawConn) error { return controlRaw(raw, g.OnHost.Apply) }
	}
	began := time.Now()
	if conn, err = connect(ctx, dialer, g.From, f.to); err != nil {
		return nil, nil, err
	}
	g.senders.Store(keyOf(conn.LocalAddr(), conn.RemoteAddr()), connection{f, began, size})
	disarm := context.AfterFunc(ctx, func() { abort(conn) })
	return conn, func() {
		if disarm(); ctx.Err() != nil {
			abort(conn)
		}
		_ = conn.Close()
	}, nil
}

func (g *Group) sendBulk(ctx context.Context, i int) error {
	f := g.flows[i]
	conn, hangUp, err := g.dial(ctx, f, 0)
	if err != nil {
		return err
	}
	defer hangUp()
	f.port.Store(uint32(conn.LocalAddr().(*net.TCPAddr).Port))
	f.bulk.Store(conn)
	defer f.bulk.Store(nil)
	_ = control(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_NOTSENT_LOWAT, 4*len(zeros)) }) // it only saves memory
	for err == nil {
		_, err = conn.Write(zeros[:])
	}
	return err
}

// sendTransfers makes one transfer after another. One that fails is counted, as a user would shrug and go on.
func (g *Group) sendTransfers(ctx context.Context, i int) error {
	f, transfer := g.flows[i], g.transfer
	switch {
	case g.Traffic == scenario.Pages:
		transfer = g.loadPage
	case g.Fetch:
		transfer = g.fetch
	}
	for {
		size, think := int64(g.Size), g.Think
		if g.Traffic == scenario.Web {
			size, think = pareto(f.random.Float64(), float64(g.Size), g.Shape), time.Duration(f.random.ExpFloat64()*float64(g.Think))
		}
		if err := transfer(ctx, f, size); err != nil && ctx.Err() == nil {
			if !errors.Is(err, unix.ETIMEDOUT) && !errors.Is(err, unix.ECONNRESET) && !errors.Is(err, unix.EPIPE) && !errors.Is(err, unix.ENOTCONN) {
				return err
			}
			g.mu.Lock()
			g.failed++
			g.mu.Unlock()
		}
		if think < 0 || !pause(ctx, think) {
			return nil
		}
	}
}

// pareto turns a uniform number below 1 into a size, of a distribution with the given mean.
func pareto(uniform, mean, shape float64) int64 {
	const largest = 1e12
	return int64(min(max(mean*(shape-1)/shape/math.Pow(1-uniform, 1/shape), 1), largest) + 0.5)
}

// transfer returns when the receiver has closed the connection.
func (g *Group) transfer(ctx context.Context, f *flow, size int64) error {
	conn, hangUp, err := g.dial(ctx, f, size)
	if err != nil {
		return err
	}
	defer hangUp()
	if err := writeZeros(conn, size); err != nil {
		return err
	}
	if err := conn.CloseWrite(); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, conn)
	return err
}
