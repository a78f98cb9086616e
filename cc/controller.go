package cc

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/internal/units"
)

//go:embed bpf/*.o
var objects embed.FS

// one is 1 in the fixed point that the C uses.
const one = 1e6

// Options describe a controller.
type Options struct {
	Choice Choice
	Link   Link
}

// A Link describes the bottleneck that a controller's flows are sent into. The
// zero value is one of which nothing is known.
type Link struct {
	Rate units.Rate
	// Buffer is 0 if the queue forms elsewhere.
	Buffer units.Bytes
	// Overhead is what the link charges for a packet beyond its IP header and data.
	Overhead int
}

// A Controller is ready to be given to sockets.
type Controller struct {
	choice     Choice
	kernelName string
	states     *states // nil for a controller of the kernel's
	variables  map[string]*ebpf.Variable
	feedback   *Feedback
	// burst is as Burst returns it.
	burst   atomic.Int64
	release undo.Stack
}

// New loads the chosen controller into the kernel, unless it is the kernel's own.
// The kernel drops it at Close, or when the process ends.
func New(o Options) (_ *Controller, err error) {
	c := &Controller{choice: o.Choice, kernelName: o.Choice.name}
	if o.Choice.inKernel {
		return c, nil
	}
	defer c.release.RunIfFailed(&err)
	c.kernelName = bpf.NewControllerName()
	if err := c.load(o); err != nil {
		return nil, bpf.Explain("load the controller "+o.Choice.name, err,
			"Linux 6.4 or later with CONFIG_DEBUG_INFO_BTF and CONFIG_BPF_JIT, or else a controller of the kernel's own, such as --cc cubic, or the emulator alone, with --proxy off")
	}
	return c, nil
}

func (c *Controller) load(o Options) error {
	object, err := objects.ReadFile("bpf/" + o.Choice.name + ".o")
	if err != nil {
		return err
	}
	loaded, err := bpf.Load(object, func(spec *ebpf.CollectionSpec) error {
		c.states = &states{layout: spec.Maps["states"].Value, readings: o.Choice.readings}
		return errors.Join(leaveOutNewHook(spec), setOptions(spec, o), bpf.NameController(spec.Maps["controller"], c.kernelName))
	})
	if err != nil {
		return err
	}
	c.release.Push(func() error { loaded.Close(); return nil })
	c.states.storage, c.variables = loaded.Maps["states"], loaded.Variables
	if c.fitBurst(o.Link); o.Choice.NeedsPacer() {
		if c.feedback, err = newFeedback(loaded.Maps["feedback"], c); err != nil {
			return err
		}
	}
	registration, err := link.AttachStructOps(link.StructOpsOptions{Map: loaded.Maps["controller"]})
	if err != nil {
		return err
	}
	c.release.Push(registration.Close)
	return nil
}

// leaveOutNewHook removes a callback that older kernels lack. They send an event in its place.
func leaveOutNewHook(spec *ebpf.CollectionSpec) error {
	const hook = "cwnd_event_tx_start"
	if spec.Programs[hook] == nil {
		return nil
	}
	kernel, err := btf.LoadKernelSpec()
	if err != nil {
		return err
	}
	var ops *btf.Struct
	if err := kernel.TypeByName("tcp_congestion_ops", &ops); err != nil {
		return err
	}
	if !slices.ContainsFunc(ops.Members, func(m btf.Member) bool { return m.Name == hook }) {
		delete(spec.Programs, hook)
	}
	return nil
}

func setOptions(spec *ebpf.CollectionSpec, o Options) error {
	for _, option := range o.Choice.options {
		if option.Name == waitOption || option.Name == floorOption {
			continue
		}
		value := o.Choice.values[option.Name]
		if option.Kind != choice.Whole && option.Words == nil {
			value *= one
		}
		if err := spec.Variables[option.Name].Set(uint64(math.Round(value))); err != nil {
			return err
		}
	}
	return setAll(spec.Variables, o.Link.values())
}

func (l Link) values() map[string]uint64 {
	return map[string]uint64{
		"link_rate": uint64(min(cmp.Or(l.Rate, units.MaxRate), units.MaxRate) / 8), "link_buffer": uint64(l.Buffer), "link_overhead": uint64(l.Overhead),
	}
}

// setAll sets those of the variables that a controller has.
func setAll[V interface{ Set(any) error }](variables map[string]V, values map[string]uint64) (err error) {
	for name, value := range values {
		if variable, ok := variables[name]; ok {
			err = errors.Join(err, variable.Set(value))
		}
	}
	return err
}

// Apply makes a TCP socket use the controller. Until then the socket should have
// used one that does not pace, for pacing outlives the switch.
func (c *Controller) Apply(socket int) error {
	if err := unix.SetsockoptString(socket, unix.IPPROTO_TCP, unix.TCP_CONGESTION, c.kernelName); err != nil {
		return fmt.Errorf("use the controller %v: %w", c.choice, err)
	}
	return nil
}

// SetBuffer tells the controller that the link's buffer has a new size.
func (c *Controller) SetBuffer(size units.Bytes) error {
	return setAll(c.variables, map[string]uint64{"link_buffer": uint64(size)})
}

// SetLink tells the controller, and the flows that it already has, of another link.
func (c *Controller) SetLink(l Link) error {
	c.fitBurst(l)
	return setAll(c.variables, l.values())
}

// fitBurst lets a pacer's flows save timers on a fast link. The pacer spaces their packets again.
func (c *Controller) fitBurst(l Link) {
	const fullFrame, most = 1514, 16
	if c.burst.Store(int64(c.choice.values[burstOption])); c.choice.NeedsPacer() {
		c.burst.Store(int64(min(max(cmp.Or(l.Rate, units.MaxRate).In(250*time.Microsecond)/fullFrame, 1), most)))
	}
}

// Burst returns how many packets the controller sends as one unit, or 0 if it
// leaves that to the kernel. The socket's interface must allow that many.
func (c *Controller) Burst() int { return int(c.burst.Load()) }

// String returns the controller's name and options.
func (c *Controller) String() string { return c.choice.String() }

// Close withdraws the controller. Sockets that use it keep it until they close.
func (c *Controller) Close() error { return c.release.Run() }
