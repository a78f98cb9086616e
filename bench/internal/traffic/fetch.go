package traffic

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// serve answers each request of a connection, which is a number, with so many bytes. The client reports any failure.
func (g *Group) serve(conn *net.TCPConn) {
	defer context.AfterFunc(g.ctx, func() { abort(conn) })()
	defer func() { _ = conn.Close() }()
	for {
		var size int64
		if binary.Read(conn, binary.BigEndian, &size) != nil || writeZeros(conn, size) != nil {
			return
		}
	}
}

// fetch asks the sender for one transfer, and returns when that has come.
func (g *Group) fetch(ctx context.Context, f *flow, size int64) (err error) {
	began, conn := time.Now(), f.kept
	if conn == nil {
		if conn, err = connect(ctx, net.Dialer{}, g.To, f.to); err != nil {
			return err
		}
		if g.Reuse {
			context.AfterFunc(ctx, func() { abort(conn) })
		}
	}
	defer context.AfterFunc(ctx, func() { abort(conn) })()
	err = f.request(conn, size)
	f.kept = nil
	if err == nil {
		g.finish(began)
	}
	if err == nil && g.Reuse {
		f.kept = conn
	} else {
		_ = conn.Close()
	}
	return err
}

// request asks for so many bytes, and reads them.
func (f *flow) request(conn *net.TCPConn, size int64) error {
	err := binary.Write(conn, binary.BigEndian, size)
	for left := size; left > 0 && err == nil; {
		var n int64
		n, err = io.CopyN(io.Discard, conn, min(left, int64(len(zeros))))
		f.received.Add(n)
		left -= n
	}
	return err
}

// loadPage fetches a page's objects as a browser does: each of some new connections asks for the next when it has the last.
func (g *Group) loadPage(ctx context.Context, f *flow, size int64) error {
	began := time.Now()
	var asked atomic.Int64
	var connections sync.WaitGroup
	errs := make([]error, g.Connections)
	for i := range errs {
		connections.Go(func() {
			conn, err := connect(ctx, net.Dialer{}, g.To, f.to)
			if err == nil {
				defer context.AfterFunc(ctx, func() { abort(conn) })()
				defer func() { _ = conn.Close() }()
			}
			for err == nil && asked.Add(1) <= int64(g.Objects) {
				err = f.request(conn, size)
			}
			errs[i] = err
		})
	}
	connections.Wait()
	err := errors.Join(errs...)
	if err == nil {
		g.finish(began)
	}
	return err
}
