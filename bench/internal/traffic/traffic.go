// Package traffic makes a scenario's flows, with real sockets, and counts what they achieve.
package traffic

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shaperd/shaperd/bench/internal/scenario"
	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/internal/units"
)

// Options say what to send, and where.
type Options struct {
	*scenario.Group
	From, To lab.Host
	// Ports are the receiver's. The flows take turns at them.
	Ports []uint16
	// Holds is what the path can have in flight and in its buffers.
	Holds units.Bytes
	// OnHost, if not nil, is given to the sending sockets.
	OnHost *cc.Controller
	// Seed and Stream together fix every random choice.
	Seed, Stream uint64
	// Warmup is the first part of the run, which [Group.Rises] leaves out.
	Warmup time.Duration
}

// A Group is the flows of one of a scenario's groups.
type Group struct {
	Options
	flows   []*flow
	began   time.Time
	ctx     context.Context
	fail    context.CancelCauseFunc
	running sync.WaitGroup
	release undo.Stack

	// senders has the flow of each open connection, by the sender's port and the receiver's.
	senders sync.Map

	mu        sync.Mutex
	transfers []Transfer
	failed    int
	echoes    []Echo
	// rises has the datagrams' delays above the least so far.
	rises      datapath.Histogram
	leastDelay time.Duration
}

// A flow is one sender, which may open many connections in turn.
type flow struct {
	to       netip.AddrPort
	random   *rand.Rand
	received atomic.Int64
	// bulk is the sender's socket while that is open, and port its port from then on.
	bulk atomic.Pointer[net.TCPConn]
	port atomic.Uint32
	udp  stream
	// kept is the connection that its fetches share, if they do.
	kept *net.TCPConn
}

// A Transfer is one that has finished.
type Transfer struct {
	// Start is when the sender began to connect, and Took how long after that the
	// receiver had the last byte.
	Start, Took time.Duration
}

// A Reading is the state of one flow.
type Reading struct {
	// Received counts the payload that the receiver has read. A bulk flow's is left to the link.
	Received int64
	// Ports are a bulk flow's own and its receiver's, once it has connected.
	Ports [2]uint16
	// Window is the cwnd of an open bulk flow whose controller is on the host.
	Window int
	// For UDP, Arrived of the first Sent datagrams have arrived, after Delay in all.
	Sent, Arrived int64
	Delay         time.Duration
}

// New opens the receivers. When a flow breaks, fail is called with the reason.
func New(ctx context.Context, o Options, fail context.CancelCauseFunc) (_ *Group, err error) {
	g := &Group{Options: o, fail: fail}
	ctx, stop := context.WithCancel(ctx)
	g.ctx = ctx
	g.release.Push(func() error { stop(); g.running.Wait(); return nil })
	defer g.release.RunIfFailed(&err)
	for i := range o.Count {
		g.flows = append(g.flows, &flow{
			to:     netip.AddrPortFrom(g.server().IPv4, o.Ports[i%len(o.Ports)]),
			random: rand.New(rand.NewPCG(o.Seed, o.Stream<<32|uint64(i))),
		})
	}
	if o.Traffic == scenario.Ping {
		return g, nil
	}
	for _, port := range o.Ports {
		listen := g.listenTCP
		switch o.Traffic {
		case scenario.UDP:
			listen = g.listenUDP
		case scenario.Query:
			listen = g.answerQueries
		}
		if err := listen(netip.AddrPortFrom(g.server().IPv4, port)); err != nil {
			return nil, fmt.Errorf("start the receivers of %s: %w", o.Name, err)
		}
	}
	return g, nil
}

// server returns the host that listens.
func (g *Group) server() lab.Host {
	if g.Fetch {
		return g.From
	}
	return g.To
}

// Start has the flows start and stop at their times, counted from began.
func (g *Group) Start(began time.Time) {
	g.mu.Lock()
	g.began = began
	g.mu.Unlock()
	send := map[string]func(context.Context, int) error{
		scenario.Bulk: g.sendBulk, scenario.Fixed: g.sendTransfers, scenario.Web: g.sendTransfers, scenario.Pages: g.sendTransfers,
		scenario.UDP: g.sendUDP, scenario.Ping: g.sendPings, scenario.Query: g.sendQueries,
	}[g.Traffic]
	for i, f := range g.flows {
		start := g.Group.Start.Least + time.Duration(f.random.Int64N(int64(g.Group.Start.Most-g.Group.Start.Least)+1))
		g.running.Go(func() {
			ctx, cancel := context.WithCancel(g.ctx)
			defer cancel()
			defer time.AfterFunc(time.Until(began.Add(g.Stop)), cancel).Stop()
			if !pause(ctx, time.Until(began.Add(start))) {
				return
			}
			if err := send(ctx, i); err != nil && ctx.Err() == nil {
				g.fail(fmt.Errorf("a flow of %s broke: %w", g.Name, err))
			}
		})
	}
}

// pause reports whether the time has passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// Read returns the state of each flow.
func (g *Group) Read() []Reading {
	readings := make([]Reading, len(g.flows))
	for i, f := range g.flows {
		r := &readings[i]
		r.Ports = [2]uint16{uint16(f.port.Load()), f.to.Port()}
		if sender := f.bulk.Load(); sender != nil && g.OnHost != nil {
			r.Window = windowOf(sender)
		}
		r.Received, r.Sent, r.Arrived, r.Delay = f.received.Load(), max(f.udp.known.Load(), f.udp.overdue.Load()), f.udp.arrived.Load(), time.Duration(f.udp.delay.Load())
	}
	return readings
}

// Ends returns the sender and the receiver of each bulk flow that is open.
func (g *Group) Ends() [][2]netip.AddrPort {
	ends := make([][2]netip.AddrPort, len(g.flows))
	for i, f := range g.flows {
		if f.bulk.Load() != nil {
			ends[i] = [2]netip.AddrPort{netip.AddrPortFrom(g.From.IPv4, uint16(f.port.Load())), f.to}
		}
	}
	return ends
}

// Transfers returns those that have finished, and the number that have failed.
func (g *Group) Transfers() (finished []Transfer, failed int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.transfers, g.failed
}

// Close ends the flows.
func (g *Group) Close() error { return g.release.Run() }
