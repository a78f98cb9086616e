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
	// Follows is set if the rate follows that of a link further on, and so drains any queue there.
	Follows bool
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
	c.burst.Store(c.choice.burstOn(o.Link))
	if o.Choice.NeedsPacer() {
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
		if slices.Contains([]string{waitOption, floorOption, burstOption, burstTimeOption}, option.Name) {
			continue // these are for Go
		}
		value := o.Choice.values[option.Name]
		if option.Kind != choice.Whole && option.Words == nil {
			value *= one
		}
		if err := spec.Variables[option.Name].Set(uint64(math.Round(value))); err != nil {
			return err
		}
	}
	return setAll(spec.Variables, o.Link.values(o.Choice))
}

func (l Link) values(c Choice) map[string]uint64 {
	return map[string]uint64{
		"link_follows":  map[bool]uint64{true: 1}[l.Follows],
		"link_rate":     uint64(l.rate() / 8),
		"link_buffer":   uint64(l.Buffer),
		"link_overhead": uint64(l.Overhead),
		"link_burst":    uint64(c.burstOn(l)),
	}
}

func (l Link) rate() units.Rate { return min(cmp.Or(l.Rate, units.MaxRate), units.MaxRate) }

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
	c.burst.Store(c.choice.burstOn(l))
	return setAll(c.variables, l.values(c.choice))
}

// burstOn lets a controller that paces save timers on a fast link. It returns 0 where that is left to the caller.
func (c Choice) burstOn(l Link) int64 {
	const fullFrame, length = 1514, 250 * time.Microsecond
	packets := func(size units.Bytes, most int64) int64 { return min(max(int64(size/fullFrame), 1), most) }
	room := cmp.Or(l.Buffer/8, math.MaxInt64)
	switch {
	case c.NeedsPacer(): // which spaces the packets again
		return packets(l.rate().In(length), 16)
	case c.values[burstOption] != 0:
		return max(packets(min(l.rate().In(c.values.Duration(burstTimeOption)), room), 32), int64(c.values[burstOption]))
	case c.values.On("pacing") && l.Buffer != 0:
		return packets(max(min(l.rate().In(length), room), l.Buffer/64), 64)
	}
	return 0
}

// Burst returns how many packets the controller sends as one unit, or 0 if it
// leaves that to the kernel. The socket's interface must allow that many.
func (c *Controller) Burst() int { return int(c.burst.Load()) }

// String returns the controller's name and options.
func (c *Controller) String() string { return c.choice.String() }

// Close withdraws the controller. Sockets that use it keep it until they close.
func (c *Controller) Close() error { return c.release.Run() }
