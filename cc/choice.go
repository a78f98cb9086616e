// Package cc provides TCP congestion controllers: our own, which are BPF
// programs that run inside the kernel's TCP, and the kernel's by name.
package cc

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/choice"
)

// A Choice is a controller with values for its options. Get one from [Parse].
type Choice struct {
	algorithm
	values choice.Values
	// inKernel is set for a controller that the kernel has by itself.
	inKernel bool
}

// Names returns the names of our own controllers.
func Names() []string {
	var names []string
	for _, a := range table {
		names = append(names, a.name)
	}
	return names
}

// Known returns the names of our own controllers, and then the kernel's.
func Known() []string { return append(Names(), kernelNames()...) }

// Parse reads NAME[:key=value,…]. A name that is not ours must be one that the
// running kernel has.
func Parse(text string) (Choice, error) {
	name, options, err := choice.Split(text)
	if err != nil {
		return Choice{}, err
	}
	c := Choice{algorithm: algorithm{name: name}, inKernel: true}
	if i := slices.Index(Names(), name); i >= 0 {
		c = Choice{algorithm: table[i]}
	} else if !kernelHas(name) {
		return Choice{}, fmt.Errorf("no such controller; use %s", choice.Or(Known()))
	}
	c.values, err = choice.Parse(name, options, c.options)
	return c, err
}

// NeedsPacer reports whether the controller works only in a gateway's proxy.
func (c Choice) NeedsPacer() bool { return c.values[waitOption] != 0 }

// IsRateBased reports whether the controller sends at a rate of its own, which ACKs do not clock.
func (c Choice) IsRateBased() bool { return c.NeedsPacer() || c.values[burstOption] != 0 }

// String returns the choice as [Parse] reads it, without options at their defaults.
func (c Choice) String() string { return choice.Join(c.name, c.values, c.options) }

// kernelHas asks for the controller on a spare socket, which also finds those
// that are modules.
func kernelHas(name string) bool {
	if name == "" || len(name) > bpf.MaxControllerName || strings.ContainsRune(name, 0) || strings.HasPrefix(name, bpf.ControllerPrefix) {
		return false
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return slices.Contains(kernelNames(), name)
	}
	defer func() { _ = unix.Close(fd) }()
	return !errors.Is(unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name), unix.ENOENT)
}

// kernelNames returns the kernel's loaded controllers, less those that ours
// hide and those of other running gateways.
func kernelNames() []string {
	list, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control") // only for advice
	return slices.DeleteFunc(strings.Fields(string(list)), func(name string) bool {
		return strings.HasPrefix(name, bpf.ControllerPrefix) || slices.Contains(Names(), name)
	})
}
