package bench

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// A bulk is a set of TCP flows that send from the lab's client to its server as
// fast as they can, until their context ends.
type bulk struct {
	received atomic.Int64
	running  sync.WaitGroup
	// fail ends the context with the error of a flow that breaks.
	fail context.CancelCauseFunc
}

func (b *bulk) start(ctx context.Context, l *lab.Lab, flows int) error {
	var listener net.Listener
	err := namespace.Do(l.Server.Namespace, func() (err error) {
		var plain net.ListenConfig
		plain.SetMultipathTCP(false)
		listener, err = plain.Listen(ctx, "tcp", netip.AddrPortFrom(l.Server.IPv4, 0).String())
		return err
	})
	if err != nil {
		return fmt.Errorf("start the lab's server: %w", err)
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for range flows {
		b.running.Go(func() {
			conn, err := listener.Accept()
			b.repeat(ctx, conn, err, func(buf []byte) error {
				n, err := conn.Read(buf)
				b.received.Add(int64(n))
				return err
			})
		})
		b.running.Go(func() {
			var conn net.Conn
			err := namespace.Do(l.Client.Namespace, func() (err error) {
				conn, err = new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
				return err
			})
			b.repeat(ctx, conn, err, func(buf []byte) error { _, err := conn.Write(buf); return err })
		})
	}
	return nil
}

// repeat runs one end of a flow, given the outcome of opening it.
func (b *bulk) repeat(ctx context.Context, conn net.Conn, err error, step func(buf []byte) error) {
	if err == nil {
		context.AfterFunc(ctx, func() {
			_ = conn.(*net.TCPConn).SetLinger(0) // unsent data must not keep the lab alive
			_ = conn.Close()
		})
	}
	for buf := make([]byte, 128<<10); err == nil; {
		err = step(buf)
	}
	b.fail(fmt.Errorf("a flow broke: %w", err)) // does nothing once the context has ended
}
