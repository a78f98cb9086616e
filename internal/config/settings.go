package config

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// DefaultControl is the control socket of a gateway that names none.
const DefaultControl = "/run/shaperd/control.sock"

const (
	maxDelay      = shaper.MaxDelay
	maxPath       = 4000
	maxFrame      = 10000
	maxDrain      = time.Hour
	leastPause    = 50 * time.Microsecond
	maxFlows      = 1_000_000
	maxPortName   = 127 // an alternative name; the main one has at most 15 bytes
	maxSocketPath = 107
)

// A Setting is declared once. Its flags and its keys in the file follow from that.
type Setting struct {
	// Help has the name of the argument in backquotes.
	Name, Help string
	// Default is empty where Help describes it.
	Default string
	// ForLink settings also have an -up and a -down form.
	ForLink bool
	// Switch settings are true or false, and as a flag need no value.
	Switch bool

	labDefault string
	// isPath makes a value in a file relative to that file.
	isPath bool
	apply  func(t target, text string) error
}

// A target is what a setting changes: for a link setting, one direction.
type target struct {
	*Config
	*Link
	warn func(string)
}

var settings = []Setting{
	{
		Name: "lan", Help: "the `port` that faces the site (default: the built-in lab)",
		apply: func(t target, text string) error { t.LAN = text; return checkPortName(text) },
	},
	{
		Name: "wan", Help: "the `port` that faces the far end of the link",
		apply: func(t target, text string) error { t.WAN = text; return checkPortName(text) },
	},
	{
		Name: "rate", ForLink: true, labDefault: "100mbit",
		Help: "link `rate`, or unlimited (default: the slower port's speed; 100mbit in the lab)",
		apply: func(t target, text string) (err error) {
			var warning string
			if t.Rate, warning, err = units.ParseRate(text); warning != "" {
				t.warn(warning)
			}
			return err
		},
	},
	{
		Name: "delay", ForLink: true, labDefault: "20ms",
		Help: "one-way `time` to add in each direction (default: 0; 20ms in the lab)",
		apply: func(t target, text string) (err error) {
			t.Delay, err = units.ParseDuration(text, maxDelay)
			return err
		},
	},
	{
		Name: "rtt", ForLink: true,
		Help: "the path's round-trip `time`, or auto; it sizes a buffer in BDP (default: both delays, or else auto)",
		apply: func(t target, text string) (err error) {
			if t.RTT, t.AutoRTT = 0, strings.EqualFold(strings.TrimSpace(text), "auto"); t.AutoRTT {
				return nil
			}
			if t.RTT, err = units.ParseDuration(text, 2*maxDelay); err == nil && t.RTT == 0 {
				return errors.New("a round trip takes some time; write one such as 40ms, or auto")
			}
			return err
		},
	},
	{
		Name: "buffer", ForLink: true, Default: "25%BDP",
		Help:  "buffer `size`: 25%BDP, 1BDP/sqrt(n), 62p, 90kB or 20ms",
		apply: func(t target, text string) (err error) { t.Buffer, err = shaper.ParseBufferSize(text); return err },
	},
	{
		Name: "queue", ForLink: true, Default: queues.Names()[0],
		Help:  "buffer `discipline`, as NAME[:key=value,…]: " + choice.Or(queues.Names()),
		apply: func(t target, text string) (err error) { t.Queue, err = queues.Parse(text); return err },
	},
	{
		Name: "overhead", ForLink: true,
		Help: "`bytes` charged beyond each frame, or ethernet, docsis or ip (default: 0; Mahimahi's with its traces)",
		apply: func(t target, text string) error {
			overhead, err := shaper.ParseOverhead(text)
			t.Overhead = &overhead
			return err
		},
	},
	{
		Name: "loss", ForLink: true, Help: "`share` of packets to lose: 0.1%, or in bursts gemodel:p=1%,r=25%",
		apply: func(t target, text string) (err error) { t.Impairments.Loss, err = shaper.ParseLoss(text); return err },
	},
	{
		Name: "jitter", ForLink: true, Help: "`time` by which the delay varies: 2ms, 2ms:normal or 2ms:pareto,reorder",
		apply: func(t target, text string) (err error) {
			t.Impairments.Jitter, err = shaper.ParseJitter(text)
			return err
		},
	},
	{
		Name: "reorder", ForLink: true, Help: "`share` of packets that skip the delay, or come late, as in 1%:late=2ms",
		apply: func(t target, text string) (err error) {
			t.Impairments.Reorder, err = shaper.ParseReorder(text)
			return err
		},
	},
	{
		Name: "duplicate", ForLink: true, Help: "`share` of packets to deliver twice",
		apply: func(t target, text string) (err error) {
			t.Impairments.Duplicate, err = units.ParseShare(text)
			return err
		},
	},
	{
		Name: "corrupt", ForLink: true, Help: "`share` of packets in which to invert one bit",
		apply: func(t target, text string) (err error) {
			t.Impairments.Corrupt, err = units.ParseShare(text)
			return err
		},
	},
	{
		Name: "trace", ForLink: true, isPath: true, Help: "Mahimahi trace or CSV schedule `file` that makes the link vary",
		apply: func(t target, text string) error { t.Trace = text; return checkPath(text) },
	},
	{
		Name: "trace-end", ForLink: true, Default: "loop", Help: "`what` a trace does at its end: loop or hold",
		apply: func(t target, text string) error {
			end, err := OneOf(text, "loop", "hold")
			t.Hold = end == "hold"
			return err
		},
	},
	{
		Name: "seed", ForLink: true,
		Help:  "`number` that fixes every random choice (default: a random one)",
		apply: func(t target, text string) (err error) { t.Seed, err = ParseSeed(text); return err },
	},
	{
		Name: "proxy", Default: "lan",
		Help: "`side` on which TCP is split: lan (governs uploads), wan (downloads), both or off",
		apply: func(t target, text string) (err error) {
			t.Proxy, err = OneOf(text, "lan", "wan", "both", "off")
			return err
		},
	},
	{
		Name: "cc", Default: cc.Names()[0],
		Help:  "the proxy's `controller`, as NAME[:key=value,…]: " + strings.Join(cc.Names(), ", ") + ", or one of the kernel's",
		apply: func(t target, text string) (err error) { t.Controller, err = cc.Parse(text); return err },
	},
	{
		Name: "max-flows", Help: "`number` of split connections beyond which new ones pass unsplit (default: 16384, or as ulimit -n allows)",
		apply: func(t target, text string) (err error) { t.MaxFlows, err = ParseCount(text, 1, maxFlows); return err },
	},
	{
		Name: "max-handshakes", Default: "4096", Help: "the same `number` for connections that are still opening",
		apply: func(t target, text string) (err error) {
			t.MaxHandshakes, err = ParseCount(text, 1, maxFlows)
			return err
		},
	},
	{
		Name: "max-relay-memory", Default: "1GB", Help: "the same `size` for the data that split connections hold",
		apply: func(t target, text string) (err error) {
			t.MaxRelayMemory, err = units.ParseBytes(text, 1e6, 1e12)
			return err
		},
	},
	{
		Name: "on-failure", Default: "pass", Help: "`what` the wire does when shaperd dies or hangs: pass frames unshaped, or block",
		apply: func(t target, text string) error {
			word, err := OneOf(text, "pass", "block")
			t.FailOpen = word == "pass"
			return err
		},
	},
	{
		Name: "drain", Default: "10s", Help: "`time` that SIGTERM gives split connections to end",
		apply: func(t target, text string) (err error) {
			t.Drain, err = units.ParseDuration(text, maxDrain)
			return err
		},
	},
	{
		Name: "keep-wire", Switch: true, Help: "leave the kernel forwarding at the end, for a restart or an upgrade",
		apply: func(t target, text string) (err error) { t.KeepWire, err = ParseSwitch(text); return err },
	},
	{
		Name: "poll", Default: "sleep", Help: "`how` the forwarding thread waits: sleep (least CPU), hybrid (punctual) or busy",
		apply: func(t target, text string) (err error) {
			t.Poll, err = OneOf(text, "sleep", "hybrid", "busy")
			return err
		},
	},
	{
		Name: "pause-after", Help: "after a stall longer than this `time`, hold back the packets in flight, and do not send a burst (default: never)",
		apply: func(t target, text string) (err error) {
			if t.PauseAfter = 0; strings.EqualFold(strings.TrimSpace(text), "never") {
				return nil
			}
			if t.PauseAfter, err = units.ParseDuration(text, time.Second); err == nil && t.PauseAfter < leastPause {
				return errors.New("too short; use at least 50us, or never")
			}
			return err
		},
	},
	{
		Name: "cpus", Help: "`list` of CPUs for the forwarding thread, such as 3 or 2,4-7 (default: any)",
		apply: func(t target, text string) (err error) { t.CPUs, err = host.ParseCPUs(text); return err },
	},
	{
		Name: "pcap", isPath: true, Help: "pcapng `file` for the frames before and after the link, and those dropped",
		apply: func(t target, text string) error { t.Capture = text; return checkPath(text) },
	},
	{
		Name: "pcap-snaplen", Default: strconv.Itoa(maxFrame), Help: "`bytes` of each frame that --pcap keeps",
		apply: func(t target, text string) (err error) {
			t.CaptureLength, err = ParseCount(text, 14, maxFrame)
			return err
		},
	},
	{
		Name: "packet-log", ForLink: true, isPath: true, Help: "`file` for a log of the up direction in mm-link's format; down goes to FILE.down",
		apply: func(t target, text string) error { t.PacketLog = text; return checkPath(text) },
	},
	{
		Name: "control", Help: "`path` of the control socket (default " + DefaultControl + ")",
		apply: func(t target, text string) error {
			if t.Control = text; text == "" || len(text) > maxSocketPath || text[0] == '@' || strings.ContainsRune(text, 0) {
				return fmt.Errorf("not a socket's path; use a file name of 1 to %d bytes", maxSocketPath)
			}
			return nil
		},
	},
	{
		Name: "log-level", Default: "info", Help: "least `level` to log: debug, info, warn or error",
		apply: func(t target, text string) error {
			level, err := OneOf(text, "debug", "info", "warn", "error")
			if err == nil {
				t.LogLevel, err = zapcore.ParseLevel(level)
			}
			return err
		},
	},
}

// OneOf reads one of some words, in any letter case.
func OneOf(text string, words ...string) (string, error) {
	word := strings.ToLower(strings.TrimSpace(text))
	if !slices.Contains(words, word) {
		return "", fmt.Errorf("not a choice; use %s", choice.Or(words))
	}
	return word, nil
}

// ParseSwitch reads true or false.
func ParseSwitch(text string) (bool, error) {
	word, err := OneOf(text, "true", "yes", "on", "false", "no", "off")
	return word == "true" || word == "yes" || word == "on", err
}

// ParseCount reads a whole number within a range.
func ParseCount(text string, least, most int) (int, error) {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("out of range; use a whole number from %d to %d", least, most)
	}
	return n, nil
}

// ParseSeed reads a seed.
func ParseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("not a seed; use a whole number from 0 to %d", uint64(math.MaxUint64))
	}
	return seed, nil
}

func checkPortName(name string) error {
	if name == "" || len(name) > maxPortName {
		return fmt.Errorf("not a port's name; use one of 1 to %d bytes from: ip link", maxPortName)
	}
	return nil
}

// checkPath allows an empty path, which turns a setting off.
func checkPath(path string) error {
	if len(path) > maxPath || strings.ContainsRune(path, 0) {
		return fmt.Errorf("not a path; use a file name of at most %d bytes", maxPath)
	}
	return nil
}

func defaults(inLab bool) (values []Value) {
	for _, s := range settings {
		if s.Default != "" {
			values = append(values, Value{Name: s.Name, Text: s.Default})
		}
		if s.labDefault != "" && inLab {
			values = append(values, Value{Name: s.Name, Text: s.labDefault})
		}
	}
	return values
}
