package proxy

import (
	"context"
	"errors"
	"os"
	"time"

	"go.uber.org/zap"
)

// Each of these waits is longer by two of the link's round trips.
const (
	// serverWait covers the first three SYNs to a server.
	serverWait = 4 * time.Second
	// clientWait is for the last step of the client's handshake.
	clientWait = 30 * time.Second
	// resetWait is for the data that came before a reset.
	resetWait = 5 * time.Second
)

func (p *Proxy) patience(wait time.Duration) time.Duration { return wait + 2*p.options.Load().RTT }

// serve sees one flow through, from its held SYN to its end. The context is that of
// its handshake.
func (p *Proxy) serve(handshake context.Context, f *flow) {
	defer p.open.Add(-1)
	defer p.use(f.controller, -1)
	legs, ok := p.shakeHands(handshake, f)
	if !ok {
		return
	}
	defer p.table.post(event{flow: f, phase: ended})
	f.legs.Store(&legs)
	defer f.legs.Store(nil)
	p.split.Add(1)
	defer p.list(f)()
	relay(p.alive, legs[near], legs[far], p.patience(resetWait))
}

// shakeHands returns both legs, or else tells the table that there will be none.
func (p *Proxy) shakeHands(ctx context.Context, f *flow) (legs [len(sides)]*leg, ok bool) {
	defer p.handshakes.Add(-1)
	defer context.AfterFunc(p.alive, func() { f.abandon(stopping) })()
	server, err := p.dial(ctx, f)
	if err != nil {
		p.options.Load().Log.Debug("a connection passes unsplit",
			zap.Stringer("client", f.ends[f.client]), zap.Stringer("server", f.ends[f.client.other()]), zap.Error(err))
		p.table.post(event{flow: f, phase: unsplit, why: reasonFor(err)})
		return legs, false
	}
	client := p.admit(ctx, f)
	if client == nil {
		_ = server.close() // resets it
		p.table.post(event{flow: f, phase: ended})
		return legs, false
	}
	legs[f.client], legs[f.client.other()] = client, server
	p.options.Load().limitIntake(legs[near])
	return legs, true
}

// list shows a flow in the reports until the returned function is called.
func (p *Proxy) list(f *flow) (unlist func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.relayed[f] = struct{}{}
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.relayed, f)
	}
}

// dial connects to the server from the client's own address and port.
func (p *Proxy) dial(ctx context.Context, f *flow) (*leg, error) {
	at := f.client.other()
	from, to := f.ends[f.client], f.ends[at]
	s, err := p.stack.socket(at, familyOf(to))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, p.patience(serverWait))
	defer cancel()
	var shared bool
	if err = errors.Join(f.govern(s, at), s.startAt(f.sequence+shift)); err == nil {
		shared, err = s.bind(from)
	}
	if err == nil && shared {
		err = p.stack.endTimeWait(at, from, to)
	}
	if err == nil {
		err = s.connect(ctx, to)
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return &leg{socket: s}, nil
}

// govern gives the controller to a socket that sends into the link.
func (f *flow) govern(s *socket, at side) error {
	if at != far {
		return nil
	}
	return s.control(f.controller.Apply)
}

// admit lets the held SYN reach the listener, and returns the client's leg, or
// nil if the client has gone.
func (p *Proxy) admit(ctx context.Context, f *flow) (client *leg) {
	arrival := make(chan *leg, 1)
	p.mu.Lock()
	p.expected[f.ends] = arrival
	p.mu.Unlock()
	p.table.post(event{flow: f, phase: joined})

	timeout := time.NewTimer(p.patience(clientWait))
	defer timeout.Stop()
	select {
	case client = <-arrival:
	case <-timeout.C:
	case <-ctx.Done():
	}
	if client == nil && p.claim(f.ends) == nil {
		client = <-arrival // the listener claimed it in the same instant
	}
	if client != nil {
		if err := f.govern(client.socket, f.client); err != nil {
			p.options.Load().Log.Warn("a connection runs under Reno", zap.Error(err))
		}
	}
	return client
}

// claim returns the channel of an expected client, to one caller only.
func (p *Proxy) claim(e ends) chan *leg {
	p.mu.Lock()
	defer p.mu.Unlock()
	arrival := p.expected[e]
	delete(p.expected, e)
	return arrival
}

// accept hands the connections of one side's listener to their flows.
func (p *Proxy) accept(at side) {
	for {
		s, local, remote, err := p.stack.listeners[at].accept()
		switch {
		case errors.Is(err, os.ErrClosed):
			return
		case err != nil:
			p.options.Load().Log.Warn("cannot accept a connection", zap.Error(err))
			time.Sleep(100 * time.Millisecond)
		default:
			if arrival := p.claim(endsWith(at, remote, local)); arrival != nil {
				arrival <- &leg{socket: s}
			} else {
				_ = s.close() // its flow has given up, so reset it
			}
		}
	}
}
