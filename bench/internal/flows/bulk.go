// Package flows makes real TCP traffic from the lab's client to its server.
package flows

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

// A Route is a way from the client to a server.
type Route struct {
	Lab *lab.Lab
	// Port is where the server listens, and Via, if valid, what the client dials in its place.
	Port uint16
	Via  netip.AddrPort
	// Down has bulk flows go from the server to the client.
	Down bool
}

func (r Route) server() netip.AddrPort { return netip.AddrPortFrom(r.Lab.Server.IPv4, r.Port) }

func (r Route) target() netip.AddrPort {
	if r.Via.IsValid() {
		return r.Via
	}
	return r.server()
}

// A Bulk is a set of flows that send as fast as they can.
type Bulk struct {
	// Context ends when they do. Its cause is the error of a flow that has broken.
	Context  context.Context
	received atomic.Int64
	running  sync.WaitGroup
	fail     context.CancelCauseFunc
}

// StartBulk starts flows that last until Stop, or until ctx ends.
func StartBulk(ctx context.Context, r Route, flows int) (*Bulk, error) {
	var listener net.Listener
	err := namespace.Do(r.Lab.Server.Namespace, func() (err error) {
		var plain net.ListenConfig
		plain.SetMultipathTCP(false)
		listener, err = plain.Listen(ctx, "tcp", r.server().String())
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("start the lab's server: %w", err)
	}
	b := &Bulk{}
	b.Context, b.fail = context.WithCancelCause(ctx)
	b.running.Go(func() { <-b.Context.Done(); _ = listener.Close() })
	atServer, atClient := b.read, write
	if r.Down {
		atServer, atClient = write, b.read
	}
	for range flows {
		b.running.Go(func() {
			conn, err := listener.Accept()
			b.repeat(conn, err, atServer)
		})
		b.running.Go(func() {
			var conn net.Conn
			err := namespace.Do(r.Lab.Client.Namespace, func() (err error) {
				conn, err = new(net.Dialer).DialContext(b.Context, "tcp", r.target().String())
				return err
			})
			b.repeat(conn, err, atClient)
		})
	}
	return b, nil
}

func (b *Bulk) read(conn net.Conn, buf []byte) error {
	n, err := conn.Read(buf)
	b.received.Add(int64(n))
	return err
}

func write(conn net.Conn, buf []byte) error {
	_, err := conn.Write(buf)
	return err
}

// repeat runs one end of a flow, given the outcome of opening it.
func (b *Bulk) repeat(conn net.Conn, err error, step func(net.Conn, []byte) error) {
	if err == nil {
		context.AfterFunc(b.Context, func() {
			_ = conn.(*net.TCPConn).SetLinger(0) // unsent data must not keep the lab alive
			_ = conn.Close()
		})
	}
	for buf := make([]byte, 128<<10); err == nil; {
		err = step(conn, buf)
	}
	b.fail(fmt.Errorf("a flow broke: %w", err)) // does nothing once the context has ended
}

// Received returns how many bytes the receivers have read.
func (b *Bulk) Received() int64 { return b.received.Load() }

// Stop ends the flows.
func (b *Bulk) Stop() {
	b.fail(nil)
	b.running.Wait()
}
