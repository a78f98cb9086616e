// Package datapath moves frames between two Ethernet ports through an emulated
// link, on AF_XDP sockets that share one memory.
package datapath

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/datapath/internal/leg"
	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/tap"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/internal/xsk"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// Options describe a datapath.
type Options struct {
	LAN, WAN Side
	// Up carries frames from LAN to WAN, and Down the other way. New sets their
	// Capacity and Watch.
	Up, Down shaper.Options
	// Gate, if not nil, stands at the wan port.
	Gate Gate
	// XDP says how both ports are attached. A named mode that one lacks is an error.
	XDP XDP
	// FailOpen has the kernel forward frames, unshaped, whenever the datapath does
	// not: while its loop is stalled, and once its process has died. Otherwise none
	// cross then. It needs both ports in one namespace.
	FailOpen bool
	// Poll says how the loop waits, and CPUs, if not nil, where it runs.
	Poll Poll
	CPUs []int
	// PauseAfter, if not 0, is how late the loop may be and still send at once what is due. If
	// it is later, all frames in flight are held back by as much, and keep their spacing.
	PauseAfter time.Duration
	// Spare is memory to set aside for a larger link, if there is that much; see [Datapath.Change].
	Spare shaper.Bytes
	// OnMTU, if not nil, is called when the largest packet that both ports carry changes.
	OnMTU func(mtu int)
	// Log, if not nil, is told of every change to a port.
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
	// TenantOf says whose share a frame that enters here counts against, if the link has a Fairness. It is
	// called as a Watcher is.
	TenantOf func(frame []byte, at time.Duration) queues.Tenant
	// Watchers see the packets that enter the link here.
	Watchers []Watcher
}

// A Watcher is told of a step of a packet, on the forwarding thread. It must not
// block, or keep the frame.
type Watcher = func(e shaper.Event, frame []byte)

// A Class picks out packets by their headers.
type Class = match.Class

// A Tap diverts frames to two veths of its own, and takes TCP from them, in packets of at
// most 64 segments.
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
	umem     *xsk.UMEM
	ports    [2]*claim // lan and wan
	failOpen bool
	memory   layout
	log      *zap.Logger
	release  undo.Stack

	// changing is held while a port is attached or its wire set.
	changing   sync.Mutex
	handedOver bool
	modes      atomic.Pointer[[2]Mode]
}

// ErrSamePort is returned when both sides are one interface.
var ErrSamePort = errors.New("lan and wan are the same port")

// Joined reports whether the kernel was forwarding between the two ports when they were found.
func Joined(lan, wan *Port) bool { return lan.forwardsTo(wan) && wan.forwardsTo(lan) }

// CheckPair returns an error if the two ports cannot be the sides of one datapath.
func CheckPair(lan, wan *Port) error {
	if lan.namespace == wan.namespace && lan.index() == wan.index() {
		return fmt.Errorf("%w, %q; name two different ports", ErrSamePort, lan.name)
	}
	return nil
}

// New attaches to the ports, or takes them over from a gateway that is gone, and
// starts forwarding. After an error the ports are as they were.
func New(o Options) (_ *Datapath, err error) {
	if o.Log == nil {
		o.Log = zap.NewNop()
	}
	if err := CheckPair(o.LAN.Port, o.WAN.Port); err != nil {
		return nil, err
	}
	plan, err := o.plan()
	if err != nil {
		return nil, err
	}
	for _, p := range [...]*Port{o.LAN.Port, o.WAN.Port} {
		// Of an MTU the driver has the last word.
		if _, _, err := p.Foresee(o.XDP); err != nil && (errors.Is(err, p.noNative) || errors.Is(err, p.noZeroCopy)) {
			return nil, err
		}
	}
	if err := checkKernel(); err != nil {
		return nil, err
	}
	if err := checkVacant(o.LAN.Port, o.WAN.Port); err != nil {
		return nil, err
	}
	o.Up.Capacity, o.Down.Capacity = plan.up, plan.down

	d := &Datapath{memory: plan, failOpen: o.FailOpen, log: o.Log}
	defer d.release.RunIfFailed(&err)
	if d.umem, err = xsk.NewUMEM(plan.chunks, plan.chunkSize, plan.slots, plan.overflow); err != nil {
		return nil, fmt.Errorf("%w: reserve %v: %w; lower the rate, delay or buffer", ErrTooLarge, plan.total, err)
	}
	d.release.Push(d.umem.Close)
	if err := d.start(o); err != nil {
		return nil, err
	}
	d.warnOfMemory(plan.shortest)
	return d, nil
}

func (o *Options) plan() (layout, error) {
	available, err := host.AvailableMemory()
	if err != nil {
		return layout{}, err
	}
	return planMemory(*o, available, host.LockableMemory())
}

// Memory returns the most that frames would take, or why [New] would refuse.
func (o *Options) Memory() (shaper.Bytes, error) {
	plan, err := o.plan()
	return plan.total, err
}

func (d *Datapath) warnOfMemory(shortest int) {
	if shortest > shortestFrame {
		d.log.Warn("memory is short: a link filled with shorter frames than this will have overload drops", zap.Int("bytes", shortest))
	}
}

func (d *Datapath) start(o Options) (err error) {
	for i, s := range [...]Side{o.LAN, o.WAN} {
		if d.ports[i], err = d.open(s, [...]shaper.Options{o.Up, o.Down}[i], o.XDP); err != nil {
			return err
		}
	}
	if d.loop, err = startLoop(d.ports[0].side, d.ports[1].side, o); err != nil {
		return err
	}
	d.release.Push(d.stopLoop)
	for _, c := range d.ports {
		c.withFrames = func(f func()) error { return d.loop.do(func(time.Duration) { f() }) }
	}
	if err := d.supervise(o.OnMTU); err != nil {
		return err
	}
	for _, c := range d.ports {
		c.keep = false
	}
	return nil
}

// open attaches to the interfaces of one side.
func (d *Datapath) open(s Side, link shaper.Options, asked XDP) (*claim, error) {
	program, err := programFor(s.Port)
	if err != nil {
		return nil, err
	}
	opened := &side{umem: d.umem, link: newCrossing(link, s, d.umem), shared: program.shared}
	c := &claim{
		name: s.Port.name, port: s.Port, asked: asked, side: opened, program: program, umem: d.umem, rings: s.Port.rings(asked),
		withFrames: func(f func()) error { f(); return nil }, // there is no loop yet
		log:        d.log.With(zap.String("port", s.Port.name)), keep: s.Port.hasWire(),
	}
	opened.escapes = &c.escapes
	d.release.Push(c.close)
	if err := c.attach(); err != nil {
		return nil, err
	}
	opened.plug(c.attachment)
	if s.Tap == nil {
		return c, nil
	}
	opened.steerer = s.Tap.Steerer
	for _, place := range [...]tap.Place{tap.NearLeg, tap.FarLeg} {
		p := s.ports()[place]
		var socket *leg.Socket
		if err := namespace.Do(p.namespace, func() (err error) { socket, err = leg.Open(p.index(), d.umem); return err }); err != nil {
			return nil, bpf.Explain("open a packet socket on "+p.name, err, "a kernel with CONFIG_PACKET")
		}
		d.release.Push(socket.Close)
		opened.plugLeg(place, socket)
	}
	return c, nil
}

// rewire has the loop take the ports' frames if it can, and tells the kernel what to do
// with those that it does not take.
func (d *Datapath) rewire() error {
	lan, wan := d.ports[0], d.ports[1]
	joined := d.failOpen && lan.taken && wan.taken && lan.port.namespace == wan.port.namespace && !lan.wireless && !wan.wireless
	err := d.loop.do(func(now time.Duration) {
		d.loop.leases = leases{}
		for _, c := range d.ports {
			c.side.dark = c.attachment != nil && c.attachment.reserves != nil && !c.port.has(unix.IFF_LOWER_UP)
			switch {
			case d.handedOver: // the wire comes first
			case c.attachment == nil, joined && (lan.attachment == nil || wan.attachment == nil):
				c.program.shared.until.Store(0)
			case joined:
				d.loop.leases.held = append(d.loop.leases.held, c.program.shared)
			default:
				c.program.shared.until.Store(forever)
			}
		}
		d.loop.leases.renew(now + d.loop.clock.offset)
	})
	for i, c := range d.ports {
		peer := 0
		if joined {
			peer = d.ports[1-i].port.index()
		}
		if c.taken && err == nil {
			err = c.wire(peer)
		}
	}
	return err
}

// HandOver has the kernel forward from now on, and after Close. Frames that are in
// the link still leave, and so do those of the taps.
func (d *Datapath) HandOver() error {
	d.changing.Lock()
	defer d.changing.Unlock()
	d.failOpen, d.handedOver = true, true
	for _, c := range d.ports {
		c.keep = true
	}
	if err := d.rewire(); err != nil {
		return err
	}
	var err error
	for _, c := range d.ports {
		if c.program.shared.until.Store(0); c.record.peer == 0 {
			err = errors.New("keep the wire: a port is gone, or the kernel cannot forward; start shaperd again to bring the link back")
		}
	}
	return err
}

// stopLoop leaves the ports as a crash would if the loop has failed.
func (d *Datapath) stopLoop() error {
	err := d.loop.stop()
	for _, c := range d.ports {
		c.keep = c.keep || err != nil
	}
	return err
}

// Modes returns how the two ports are attached.
func (d *Datapath) Modes() (lan, wan Mode) {
	modes := d.modes.Load()
	return modes[0], modes[1]
}

// Memory returns the most memory that frames may take.
func (d *Datapath) Memory() shaper.Bytes { return d.memory.total }

// Started returns the link's time 0.
func (d *Datapath) Started() time.Time { return d.loop.clock.origin }

// StartedInKernel returns the same on the kernel's monotonic clock.
func (d *Datapath) StartedInKernel() time.Duration { return d.loop.clock.offset }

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

// Close stops forwarding. It puts the ports back as they were before any gateway
// had them, unless they were handed over or forwarding has failed.
func (d *Datapath) Close() error { return d.release.Run() }
