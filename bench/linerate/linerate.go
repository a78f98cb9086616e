// Package linerate measures how fast and how punctual shaperd is, beside the kernel's
// shapers, DPDK and HAProxy on the same machine.
package linerate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shaperd/shaperd/bench/internal/stream"
	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
)

// Options describe a run.
type Options struct {
	// Gateways are the command lines of shaperd, each a path and any flags. Ratios are of the first.
	Gateways [][]string
	// Measures, Peers and Sizes choose among those that the functions of these names
	// return. Nil is all.
	Measures, Peers, Sizes []string
	// Generator is pktgen, builtin, or empty for pktgen where the kernel has it.
	Generator string
	// From and To are the ports of the generator and the sink, or empty for the built-in
	// lab. LAN and WAN are cabled to them; without those, whatever lies between is measured.
	From, To, LAN, WAN string
	// Trial is the length of one load, and Repeats how often each device gets its turn.
	Trial   time.Duration
	Repeats int
	// Progress, if not nil, is called before each turn.
	Progress func(done, total int, what string)
}

// A measure is a kind of contest. Its first contestant is the one that ratios are of.
type measure struct {
	name        string
	needsHosts  bool
	contestants func(*run) []contestant
}

var measures = []measure{
	{"lossless", false, (*run).lossless},
	{"rate", false, (*run).rateError},
	{"lateness", false, (*run).lateness},
	{"tcp", true, (*run).tcp},
	{"proxy", true, (*run).proxy},
	{"utilisation", true, (*run).utilisation},
	{"scaling", true, (*run).scaling},
}

// Measures returns their names.
func Measures() (names []string) {
	for _, m := range measures {
		names = append(names, m.name)
	}
	return names
}

// A contestant takes a turn on a bed of its own.
type contestant struct {
	name string
	turn func(context.Context, *bed) ([]reading, error)
}

// A reading is one sample of one row of the report.
type reading struct {
	title, unit string
	value       float64
	note        string
}

// errAbsent is wrapped by the error of a contestant that this machine does not have.
var errAbsent = errors.New("left out")

type run struct {
	Options
	// The generator has one CPU, and the device another.
	generatorCPU, deviceCPU int
}

// Run measures. It needs root. After an error the report has what was finished.
func Run(ctx context.Context, o Options) (*Report, error) {
	r, err := newRun(o)
	if err != nil {
		return nil, err
	}
	report, done, total := newReport(r), 0, 0
	chosen := slices.DeleteFunc(slices.Clone(measures), func(m measure) bool { return !has(o.Measures, m.name) || m.needsHosts && o.From != "" })
	for _, m := range chosen {
		total += o.Repeats * len(m.contestants(r))
	}
	for _, m := range chosen {
		contestants := m.contestants(r)
		for turn := range o.Repeats * len(contestants) {
			c := contestants[turn%len(contestants)]
			if o.Progress != nil {
				o.Progress(done, total, m.name+": "+c.name)
			}
			readings, err := r.take(ctx, c)
			if errors.Is(err, errAbsent) {
				report.leaveOut(err.Error())
			} else if err != nil {
				return report, fmt.Errorf("%s, %s: %w", m.name, c.name, err)
			}
			report.add(m.name, c.name, readings)
			done++
		}
	}
	return report, nil
}

func (r *run) take(ctx context.Context, c contestant) (_ []reading, err error) {
	b, err := r.newBed()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, b.release.Run()) }()
	return c.turn(ctx, b)
}

func has(chosen []string, name string) bool { return chosen == nil || slices.Contains(chosen, name) }

// newRun checks all that can be before anything is touched.
func newRun(o Options) (*run, error) {
	for _, list := range []struct {
		what          string
		chosen, known []string
	}{{"measure", o.Measures, Measures()}, {"peer", o.Peers, append(Peers(), "none")}, {"size", o.Sizes, Sizes()}, {"generator", strings.Fields(o.Generator), []string{"pktgen", "builtin"}}} {
		for _, name := range list.chosen {
			if !slices.Contains(list.known, name) {
				return nil, config.Errorf("no %s %.80q; use %s", list.what, name, choice.Or(list.known))
			}
		}
	}
	if o.Trial <= 0 || o.Repeats < 1 || len(o.Gateways) == 0 || slices.ContainsFunc(o.Gateways, func(words []string) bool { return len(words) == 0 }) {
		return nil, config.Errorf("nothing to measure; give a gateway, a trial's length and at least one repeat")
	}
	if o.Generator == "pktgen" && !stream.HasPktgen() {
		return nil, config.Errorf("the kernel has no pktgen; run modprobe pktgen, or use --generator builtin")
	}
	if err := checkPorts(o); err != nil {
		return nil, err
	}
	if err := host.Require(host.NetAdmin, host.NetRaw, host.SysAdmin); err != nil {
		return nil, err
	}
	cpus := host.CPUs()
	if len(cpus) < 2 {
		return nil, errors.New("the generator and the device need a CPU each, and there is one; allow a second")
	}
	if o.Generator == "" {
		o.Generator = map[bool]string{true: "pktgen", false: "builtin"}[stream.HasPktgen()]
	}
	return &run{Options: o, generatorCPU: cpus[0], deviceCPU: cpus[len(cpus)-1]}, nil
}
