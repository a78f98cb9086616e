package traffic

import (
	"context"
	"encoding/binary"
	"io"
	"net"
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
		if conn, err = connect(ctx, net.Dialer{}, g.To.Namespace, f.to); err != nil {
			return err
		}
		if g.Reuse {
			context.AfterFunc(ctx, func() { abort(conn) })
		}
	}
	defer context.AfterFunc(ctx, func() { abort(conn) })()
	err = binary.Write(conn, binary.BigEndian, size)
	for left := size; left > 0 && err == nil; {
		var n int64
		n, err = io.CopyN(io.Discard, conn, min(left, int64(len(zeros))))
		f.received.Add(n)
		left -= n
	}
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
