package datapath

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

const (
	// The ports are looked at when the kernel announces a change, but no sooner than
	// settle after the last look, and anyway after recheck: a new number of queues is
	// not announced.
	settle, recheck = 20 * time.Millisecond, 2 * time.Second
	escapeCheck     = 100 * time.Millisecond
)

// supervise follows the ports as they flap, change, vanish and return, until Close.
func (d *Datapath) supervise(onMTU func(int)) error {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	d.release.Push(func() error { cancel(); running.Wait(); return nil })
	changed := make(chan struct{}, 1)
	for _, c := range d.ports {
		news, err := linkNews(c.port.namespace)
		if err != nil {
			return err
		}
		context.AfterFunc(ctx, func() { _ = news.Close() })
		running.Go(func() { relayNews(news, changed) })
	}
	mtu := min(d.ports[0].port.MTU(), d.ports[1].port.MTU())
	if err := d.follow(); err != nil {
		return err
	}
	for _, c := range d.ports {
		c.escapes.begin(c.program.shared)
	}
	running.Go(func() {
		for await(ctx, nil, escapeCheck) {
			if d.hasEscapes() {
				announce(changed)
			}
		}
	})
	running.Go(func() {
		var complaint string
		for await(ctx, changed, recheck) {
			pause := settle
			if err := d.follow(); err == nil {
				complaint = ""
			} else if pause = recheck; err.Error() != complaint { // a failed attempt is itself news
				complaint = err.Error()
				d.log.Error("a port cannot be used, and will be tried again", zap.Error(err))
			}
			if now := d.mtu(); now != mtu && onMTU != nil {
				mtu = now
				onMTU(mtu)
			}
			await(ctx, nil, pause)
		}
	})
	return nil
}

// await waits for a signal, or at most for a time, and reports whether ctx goes on.
func await(ctx context.Context, signal <-chan struct{}, most time.Duration) bool {
	select {
	case <-signal:
	case <-time.After(most):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// linkNews returns a socket that gets a message whenever an interface changes.
func linkNews(ns *os.File) (news *os.File, err error) {
	err = namespace.Do(ns, func() error {
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		news = os.NewFile(uintptr(fd), "netlink")
		if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK}); err != nil {
			return errors.Join(err, news.Close())
		}
		return nil
	})
	return news, os.NewSyscallError("watch the ports", err)
}

func relayNews(news *os.File, changed chan<- struct{}) {
	for unread := make([]byte, 1); ; {
		if _, err := news.Read(unread); err != nil && !errors.Is(err, unix.ENOBUFS) { // lost news is news too
			return
		}
		announce(changed)
	}
}

func announce(changed chan<- struct{}) {
	select {
	case changed <- struct{}{}:
	default:
	}
}

func (d *Datapath) hasEscapes() bool {
	d.changing.Lock()
	defer d.changing.Unlock()
	if d.handedOver {
		return false
	}
	lan, wan := d.ports[0].countEscapes(), d.ports[1].countEscapes()
	return lan || wan
}

// follow brings both attachments in line with their ports.
func (d *Datapath) follow() (err error) {
	d.changing.Lock()
	defer d.changing.Unlock()
	if d.handedOver {
		return nil
	}
	for _, c := range d.ports {
		err = errors.Join(err, d.reattach(c))
	}
	defer d.publishModes()
	if err = errors.Join(err, d.rewire()); errors.Is(err, errStopped) {
		return nil
	}
	return err
}

// reattach binds a port anew if its sockets no longer serve it.
func (d *Datapath) reattach(c *claim) error {
	a := c.attachment
	intact := a != nil && !a.sockets[0].Orphaned()
	p, err := c.find(intact)
	if err != nil {
		return err
	}
	c.taken = p != nil && c.holds(p)
	if p != nil && p.index() == c.port.index() {
		c.see(p)
	} else if p != nil {
		c.port, c.refusal = p, refusal{}
	}
	forgotten := c.countEscapes()
	if intact && c.taken && p.programID() == c.program.id && a.suits(p) && !forgotten && !c.hasStaleFrames() {
		return nil
	}
	l := d.loop
	if a != nil {
		if err := l.do(func(time.Duration) { c.side.unplug(); l.leases = leases{}; l.waiter.watch(l.lan, l.wan) }); err != nil {
			return err
		}
		if err := errors.Join(c.unbind(), d.rewire()); err != nil {
			return err
		}
	}
	if p == nil {
		return nil
	}
	if err := p.unclaimed(c.program.id); err != nil {
		return fmt.Errorf("port %q: %w", p.name, err)
	}
	if forgotten {
		c.log.Warn("the driver has lost the XDP program, which is attached anew")
		c.escapes.repairing()
	}
	if forgotten || a != nil && p.isCard() && p.MTU() > max(a.port.MTU(), standardMTU) {
		if err := c.askAgain(); err != nil {
			return err
		}
	}
	if err := c.attach(); err != nil {
		return err
	}
	return l.do(func(time.Duration) {
		c.side.plug(c.attachment)
		l.waiter.watch(l.lan, l.wan)
	})
}

// holds reports whether the port is still as we took it.
func (c *claim) holds(p *Port) bool {
	if c.wireless {
		return p.programID() == c.program.id
	}
	return p.hasWire() && p.record.owns(c.program.id)
}

// suits reports whether the sockets would still be bound as they are.
func (a *attachment) suits(p *Port) bool {
	was := a.port
	if p.queues != was.queues || p.isCard() && p.MTU() != was.MTU() {
		return false
	}
	return a.reserves == nil || p.rxRing == was.rxRing && p.txRing == was.txRing
}

// hasStaleFrames reports whether some wait for a carrier, and would leave when it returns.
// Only closing their socket takes them back.
func (c *claim) hasStaleFrames() (stale bool) {
	if !c.port.has(unix.IFF_LOWER_UP) {
		_ = c.withFrames(func() { // if the loop has ended, none will leave
			_, unsent := c.attachment.sockets[0].Stranded()
			stale = unsent > 0
		})
	}
	return stale
}

// askAgain removes the program, so that the driver takes it as a new one, and says whether the MTU suits it.
func (c *claim) askAgain() error {
	return namespace.Do(c.port.namespace, func() error {
		if c.wireless {
			return nil // it is attached anew each time
		}
		return cmp.Or(c.port.removeProgram(), c.look())
	})
}

// find returns the port as it is now, or nil. While its sockets are intact it may
// have any name.
func (c *claim) find(intact bool) (p *Port, err error) {
	err = namespace.Do(c.port.namespace, func() error {
		link, err := netlink.LinkByName(c.name)
		if intact {
			link, err = netlink.LinkByIndex(c.port.index())
		}
		if errors.As(err, new(netlink.LinkNotFoundError)) || err == nil && link.Attrs().EncapType != "ether" {
			return nil
		}
		if err != nil {
			return err
		}
		earlier := &c.port.card
		if strays := c.program.shared.noSocket.Load(); strays != c.strays || !intact {
			earlier, c.strays = nil, strays
		}
		p = &Port{namespace: c.port.namespace}
		return p.examine(link, earlier)
	})
	return p, err
}

// publishModes shows the ports as they are to Modes, and logs what has changed.
func (d *Datapath) publishModes() {
	var modes [2]Mode
	before := d.modes.Load()
	for i, c := range d.ports {
		p, m := c.port, &modes[i]
		*m = Mode{Port: p.name, Driver: p.driver, Queues: p.queues, MTU: p.MTU(), MaxMTU: p.MTU(), State: "gone", Missed: c.missed, Errors: c.failed}
		if a := c.attachment; a != nil {
			m.Native, m.ZeroCopy, m.MaxMTU, m.FailOpen, m.State = a.native, a.sockets[0].ZeroCopy, a.maxMTU, c.record.peer != 0, "down"
			if a.why != nil {
				m.Why = a.why.Error()
			}
			if p.has(unix.IFF_LOWER_UP) {
				m.State = "up"
			}
		} else if c.taken {
			m.State, m.FailOpen = "failed", c.record.peer != 0
		}
		if before != nil {
			c.logChange(before[i], *m)
		}
	}
	d.modes.Store(&modes)
}

func (c *claim) logChange(before, now Mode) {
	switch now.State {
	case before.State:
	case "up":
		c.log.Info("the port is up")
	default:
		c.log.Warn("the port is out of use", zap.String("state", now.State))
	}
	if now.Why != before.Why && now.Why != "" {
		c.log.Info("the port is not in zero-copy", zap.Bool("native", now.Native), zap.String("why", now.Why))
	}
	switch {
	case now.MTU == before.MTU:
	case now.MTU > now.MaxMTU:
		c.log.Warn("the port's new MTU is above the limit, and longer packets are dropped; lower it", zap.Int("mtu", now.MTU), zap.Int("limit", now.MaxMTU))
	default:
		c.log.Info("the port has a new MTU", zap.Int("mtu", now.MTU))
	}
}

// mtu returns the size of the largest packet that both ports carry.
func (d *Datapath) mtu() int {
	lan, wan := d.Modes()
	return min(lan.MTU, lan.MaxMTU, wan.MTU, wan.MaxMTU)
}
