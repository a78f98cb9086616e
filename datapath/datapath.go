// Package datapath moves frames between two Ethernet ports through an emulated
// link, on AF_XDP sockets that share one memory.
package datapath

import (
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/datapath/internal/xsk"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/tap"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// Options describe a datapath.
type Options struct {
	LAN, WAN Side
	// Up carries frames from LAN to WAN, and Down the other way. New sets their
	// Capacity and Watch.
	Up, Down shaper.Options
	// Log, if not nil, is told of every change made to a port.
	Log *zap.Logger
}

// A Side is one end of the link.
type Side struct {
	Port *Port
	// Tap, if not nil, sits between the port and the link.
	Tap *Tap
	// Classes sort the IP packets that enter the link here, for its ClassDelays. The
	// first that holds a packet counts.
	Classes []Class
	// Watchers see the packets that enter the link here.
	Watchers []Watcher
}

// A Watcher is told of a step of a packet, on the forwarding thread. It must not
// block, or keep the frame.
type Watcher = func(e shaper.Event, frame []byte)

// A Class picks out packets by their headers.
type Class = match.Class

// A Tap diverts frames to two interfaces of its own, and takes frames from them.
type Tap struct {
	Steerer   tap.Steerer
	Near, Far *Port
}

// ports returns the side's interfaces, indexed by their [tap.Place].
func (s Side) ports() []*Port {
	if s.Tap == nil {
		return []*Port{s.Port}
	}
	return []*Port{tap.Port: s.Port, tap.NearLeg: s.Tap.Near, tap.FarLeg: s.Tap.Far}
}

// A Datapath forwards frames from New until Close.
type Datapath struct {
	loop     *loop
	lan, wan Mode
	memory   shaper.Bytes
	release  undo.Stack
}

// ErrSamePort is returned when both sides are one interface.
var ErrSamePort = errors.New("lan and wan are the same port")

// CheckPair returns an error if the two ports cannot be the sides of one datapath.
func CheckPair(lan, wan *Port) error {
	if lan.namespace == wan.namespace && lan.index() == wan.index() {
		return fmt.Errorf("%w, %q; name two different ports", ErrSamePort, lan.name)
	}
	return nil
}

// New attaches to the ports and starts forwarding. After an error the ports are
// as they were.
func New(o Options) (_ *Datapath, err error) {
	if o.Log == nil {
		o.Log = zap.NewNop()
	}
	if err := CheckPair(o.LAN.Port, o.WAN.Port); err != nil {
		return nil, err
	}
	available, err := host.AvailableMemory()
	if err != nil {
		return nil, err
	}
	plan, err := planMemory(o, available, host.LockableMemory())
	if err != nil {
		return nil, err
	}
	if err := checkKernel(); err != nil {
		return nil, err
	}
	o.Up.Capacity, o.Down.Capacity = plan.up, plan.down

	d := &Datapath{memory: plan.total}
	defer d.release.RunIfFailed(&err)
	umem, err := xsk.NewUMEM(plan.chunks, plan.chunkSize)
	if err != nil {
		return nil, fmt.Errorf("%w: reserve %v: %w; lower the rate, delay or buffer", ErrTooLarge, plan.total, err)
	}
	d.release.Push(umem.Close)
	lan, err := d.open(o.LAN, o.Up, umem, o.Log)
	if err != nil {
		return nil, err
	}
	wan, err := d.open(o.WAN, o.Down, umem, o.Log)
	if err != nil {
		return nil, err
	}
	d.lan, d.wan = lan.outlets[tap.Port].mode, wan.outlets[tap.Port].mode
	if d.loop, err = startLoop(lan, wan); err != nil {
		return nil, err
	}
	d.release.Push(d.loop.stop)
	if plan.shortest > shortestFrame {
		o.Log.Warn("memory is short: a link filled with shorter frames than this will have overload drops", zap.Int("bytes", plan.shortest))
	}
	return d, nil
}

// open attaches to the interfaces of one side.
func (d *Datapath) open(s Side, link shaper.Options, umem *xsk.UMEM, log *zap.Logger) (*side, error) {
	opened := &side{umem: umem, link: newCrossing(link, s, umem)}
	if s.Tap != nil {
		opened.steerer = s.Tap.Steerer
	}
	for place, p := range s.ports() {
		err := namespace.Do(p.namespace, func() error {
			if p == s.Port {
				if err := p.prepare(&d.release, log); err != nil {
					return err
				}
			}
			attached, err := p.attach(umem, &d.release)
			if err == nil {
				opened.add(tap.Place(place), attached, p.isVirtual())
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return opened, nil
}

// Modes returns how the two ports are attached.
func (d *Datapath) Modes() (lan, wan Mode) { return d.lan, d.wan }

// Memory returns how much memory is set aside for frames.
func (d *Datapath) Memory() shaper.Bytes { return d.memory }

// Started returns the link's time 0.
func (d *Datapath) Started() time.Time { return d.loop.clock.origin }

// Resize gives the buffers, up and then down, the sizes that f returns, but for a
// zero one. It calls f on the forwarding thread, between the watchers' calls.
func (d *Datapath) Resize(f func(now time.Duration) [2]queues.Limit) error {
	return d.loop.do(func(now time.Duration) {
		for i, limit := range f(now) {
			if limit != (queues.Limit{}) {
				[...]*side{d.loop.lan, d.loop.wan}[i].link.SetBuffer(limit)
			}
		}
	})
}

// Done is closed when forwarding has ended. Close then returns the reason.
func (d *Datapath) Done() <-chan struct{} { return d.loop.done }

// Close stops forwarding and puts the ports back as they were.
func (d *Datapath) Close() error { return d.release.Run() }
