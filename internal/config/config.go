// Package config turns flags and a YAML file into a checked configuration.
package config

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/downloads"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// A Config is what a gateway is to do.
type Config struct {
	// LAN and WAN are both empty for the built-in lab.
	LAN, WAN string
	// Lab is set if the lab was asked for. Ignored names the settings of the file that it leaves out.
	Lab     bool
	Ignored []string
	// XDP is how the ports are attached: auto, zero-copy, copy or generic.
	XDP      string
	Up, Down Link
	// Proxy is where TCP is split: lan, wan, both or off.
	Proxy      string
	Controller cc.Choice
	Rules      []Rule
	// SplitAfter is how much a connection sends into the link before it is split.
	SplitAfter shaper.Bytes
	Downloads  downloads.Mode
	// Fair is what gets an equal share: FairFlows or FairHosts.
	Fair string
	// These limit each proxy. MaxFlows is 0 if none is given.
	MaxFlows, MaxHandshakes int
	MaxRelayMemory          shaper.Bytes
	SpareMemory             shaper.Bytes
	// FailOpen has the kernel forward after a failure, and KeepWire after an orderly end.
	FailOpen, KeepWire bool
	// Drain is how long an orderly end waits for split connections to be handed back.
	Drain time.Duration
	// Poll is sleep, hybrid or busy. CPUs is nil for any.
	Poll string
	CPUs []int
	// StayAwake keeps all of the machine's CPUs from halting.
	StayAwake bool
	// PauseAfter is the lateness above which the link pauses, or 0 if it never does.
	PauseAfter time.Duration
	// Capture is a path, or empty. It keeps CaptureLength bytes of each frame.
	Capture       string
	CaptureLength int
	// File is the path of the file that was read, if any was.
	File string
	// StateDirectory keeps the rates that have been found. It is no setting, and may be empty.
	StateDirectory string
	// Control is empty if no path was given.
	Control string
	// Listen is not valid if there is to be no HTTP.
	Listen      netip.AddrPort
	ListenNames []string
	// HostMetrics adds series for each host.
	HostMetrics bool
	LogLevel    zapcore.Level
	LogJSON     bool
	// Warnings are about values that were accepted, but may not be what was meant.
	Warnings []string
}

// The values of the setting fair.
const (
	FairFlows = "flows"
	FairHosts = "hosts"
)

// A Link is one direction of the link.
type Link struct {
	// Rate is 0 for the speed of the slower port.
	Rate shaper.Rate
	// Auto is not nil if the rate is to be found.
	Auto  *autorate.Bounds
	Delay time.Duration
	// RTT is the path's round trip, or 0 if none is given.
	RTT time.Duration
	// AutoRTT asks for it to be measured even where the delays would give one.
	AutoRTT bool
	Buffer  shaper.BufferSize
	Queue   queues.Discipline
	// Overhead is nil if none is given.
	Overhead    *shaper.Overhead
	Impairments shaper.Impairments
	Seed        uint64
	// Trace and PacketLog are paths, or empty. Hold keeps a trace from repeating.
	Trace, PacketLog string
	Hold             bool
	// TraceText, if not empty, is the trace itself. Trace then only names it.
	TraceText string
}

// InLab reports whether no ports are named.
func (c *Config) InLab() bool { return c.LAN == "" && c.WAN == "" }

// Recordings returns the paths of the capture and the packet logs.
func (c *Config) Recordings() []string {
	paths := []string{c.Capture, c.Up.PacketLog, c.Down.PacketLog}
	return slices.DeleteFunc(paths, func(path string) bool { return path == "" })
}

// Splits reports whether there is a proxy on the side, which is lan or wan.
func (c *Config) Splits(side string) bool { return c.Proxy == side || c.Proxy == "both" }

// A Value is the text that a user gave for a setting.
type Value struct {
	// Name is that of the flag, such as rate or rate-up.
	Name, Text string
	// Origin is "FILE:LINE", or empty for a flag.
	Origin string
	// Rules stands in for Text under the name rules. No rule is empty.
	Rules [][]Value
}

// File returns the path in Origin.
func (v Value) File() string { return v.Origin[:max(strings.LastIndexByte(v.Origin, ':'), 0)] }

func (v Value) String() string {
	const most = 80
	text := v.Text
	if len(text) > most {
		text = text[:most] + "…"
	}
	if v.Origin == "" {
		return fmt.Sprintf("--%s %q", v.Name, text)
	}
	return fmt.Sprintf("%s: %s %q", v.Origin, v.Name, text)
}

// An Error is a mistake in what the user asked for, as opposed to a failure.
type Error struct{ error }

func (e Error) Unwrap() error { return e.error }

// Errorf returns an [Error].
func Errorf(format string, args ...any) error { return Error{fmt.Errorf(format, args...)} }

// New builds a configuration from the defaults and then each source in turn.
// Within a source, the -up and -down forms of a setting win over the plain one.
func New(sources ...[]Value) (*Config, error) {
	all := slices.Concat(sources...)
	choice, err := chooseLab(all)
	if err != nil {
		return nil, err
	}
	inLab := choice.lab || !slices.ContainsFunc(all, Value.namesPort)
	seed := randomSeed()
	c := &Config{Lab: choice.lab, Up: Link{Seed: seed}, Down: Link{Seed: seed}}
	for _, source := range append([][]Value{defaults(inLab)}, sources...) {
		for _, oneWay := range []bool{false, true} {
			for _, v := range source {
				if choice.ignores(v) {
					continue
				}
				if err := c.set(v, oneWay); err != nil {
					return nil, Errorf("%v: %w", v, err)
				}
			}
		}
	}
	for _, v := range all {
		if choice.ignores(v) {
			c.Ignored = append(c.Ignored, v.Name)
		}
		if c.File = cmp.Or(v.File(), c.File); v.Name == rulesKey {
			if err := c.setRules(v); err != nil {
				return nil, err
			}
		}
	}
	if (c.LAN == "") != (c.WAN == "") {
		return nil, Errorf("only one port is named; give both --lan and --wan, or neither for the built-in lab")
	}
	if c.KeepWire && c.InLab() {
		c.KeepWire, c.Warnings = false, append(c.Warnings, "--keep-wire does nothing in the built-in lab, which ends with shaperd")
	}
	if c.Up.PacketLog != "" && c.Up.PacketLog == c.Down.PacketLog {
		c.Down.PacketLog += ".down" // the format has room for one direction
	}
	return c, nil
}

// randomSeed is short enough to type again.
func randomSeed() uint64 { return uint64(rand.Uint32()) }

// set applies v, if it is of the given kind: for one direction, or not.
func (c *Config) set(v Value, oneWay bool) error {
	if v.Name == rulesKey {
		return nil // later
	}
	flag, ok := lookUp(v.Name)
	if !ok {
		return errNoSetting(v.Name)
	}
	if flag.OneWay() != oneWay {
		return nil
	}
	if flag.isPath && v.Text != "" && v.Origin != "" && !filepath.IsAbs(v.Text) {
		v.Text = filepath.Join(filepath.Dir(v.File()), v.Text)
	}
	t := target{Config: c, warn: func(warning string) {
		if text := fmt.Sprintf("%v: %s", v, warning); !slices.Contains(c.Warnings, text) {
			c.Warnings = append(c.Warnings, text)
		}
	}}
	for suffix, link := range map[string]*Link{upSuffix: &c.Up, downSuffix: &c.Down} {
		if t.Link = link; !oneWay || suffix == flag.suffix {
			if err := flag.apply(t, v.Text); err != nil || !flag.ForLink {
				return err
			}
		}
	}
	return nil
}
