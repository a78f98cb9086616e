package e2e

import (
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/lab"
)

// A bulk is a flow that sends as fast as it can.
type bulk struct {
	sender, receiver *net.TCPConn
	received         atomic.Int64
	// done is closed when the receiver has seen the end.
	done chan struct{}
}

const endless = 1 << 50

// send opens a connection to a port, and sends size bytes on it.
func (r *rig) send(from, to lab.Host, port uint16, size int64) *bulk {
	r.t.Helper()
	listener := r.listenAt(to, netip.AddrPortFrom(to.IPv4, port))
	sender, err := r.dial(from, net.Dialer{}, listener.Addr().String())
	check(r.t, err)
	receiver := r.accept(listener)
	check(r.t, listener.Close())
	return pour(sender, receiver, size)
}

// pour sends size bytes on an open connection.
func pour(sender, receiver *net.TCPConn, size int64) *bulk {
	b := &bulk{sender: sender, receiver: receiver, done: make(chan struct{})}
	go func() {
		_, _ = io.CopyN(b.sender, b, size) // the receiver's count tells
		_ = b.sender.CloseWrite()
	}()
	go func() { _, _ = io.Copy(b, b.receiver); close(b.done) }()
	return b
}

func (r *rig) upload(port uint16) *bulk { return r.send(r.Client, r.Server, port, endless) }

func (*bulk) Read(p []byte) (int, error) { return len(p), nil }

func (b *bulk) Write(p []byte) (int, error) {
	b.received.Add(int64(len(p)))
	return len(p), nil
}

func (b *bulk) stop() { abort(b.sender); abort(b.receiver) }

// flow returns what the gateway says of the leg that carries a bulk's data. It
// asks the socket directly, so that it can be called many times a second.
func (r *rig) flow(b *bulk) (found control.Flow) {
	r.t.Helper()
	eventually(r.t, "the flow is listed", func() bool {
		flows, err := control.GetFlows(r.t.Context(), r.socket)
		check(r.t, err)
		for _, found = range flows {
			if from := b.sender.LocalAddr().String(); found.Direction == "up" && found.LAN.String() == from ||
				found.Direction == "down" && found.WAN.String() == from {
				return true
			}
		}
		return false
	})
	return found
}

// watch calls f with a flow every few milliseconds, until it returns true.
func (r *rig) watch(b *bulk, what string, f func(control.Flow) bool) {
	r.t.Helper()
	eventually(r.t, what, func() bool { return f(r.flow(b)) })
}

// file writes a configuration, and returns the flag that names it.
func (r *rig) file(yaml string) string { return " --config " + r.write("shaperd.yaml", yaml) + " " }

// write returns the path of a new file of the rig's.
func (r *rig) write(name, text string) string {
	path := filepath.Join(filepath.Dir(r.socket), name)
	check(r.t, os.WriteFile(path, []byte(text), 0o600))
	if r.guest != nil {
		check(r.t, r.guest.WriteFile(path, []byte(text)))
	}
	return path
}

// A usage is how one direction of the link fared.
type usage struct {
	// utilisation and loss are in percent, and queue is the mean, in percent of the buffer.
	utilisation, loss, queue float64
}

// usage measures both directions for a while.
func (r *rig) usage(d time.Duration) (up, down usage) {
	before := r.status()
	time.Sleep(d)
	after := r.status()
	of := func(a, b control.Direction) usage {
		if overload := b.Drops.Overload - a.Drops.Overload; overload > 0 {
			r.t.Errorf("%d overload drops spoil the result", overload)
		}
		rate := float64(b.RateBPS) / 8
		return usage{
			utilisation: 100 * float64(b.BytesSent-a.BytesSent) / float64(b.CapacityBytes-a.CapacityBytes),
			loss:        100 * float64(b.Drops.Total()-a.Drops.Total()) / float64(b.PacketsIn-a.PacketsIn),
			queue:       100 * b.QueueDelay.MeanSince(a.QueueDelay) * rate / float64(b.BufferBytes),
		}
	}
	return of(before.Up, after.Up), of(before.Down, after.Down)
}
