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
	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// DefaultControl is the control socket of a gateway that names none.
const DefaultControl = "/run/shaperd/control.sock"

const (
	maxDelay      = time.Minute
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

	labDefault string
	apply      func(t target, text string) error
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
		Help: "the path's round-trip `time`, which sizes a buffer in BDP (default: both delays)",
		apply: func(t target, text string) (err error) {
			if t.RTT, err = units.ParseDuration(text, 2*maxDelay); err == nil && t.RTT == 0 {
				return errors.New("a round trip takes some time; write one such as 40ms")
			}
			return err
		},
	},
	{
		Name: "buffer", ForLink: true, Default: "25%BDP",
		Help:  "buffer `size`: 25%BDP, 62p, 90kB or 20ms",
		apply: func(t target, text string) (err error) { t.Buffer, err = shaper.ParseBufferSize(text); return err },
	},
	{
		Name: "queue", ForLink: true, Default: queues.Names()[0],
		Help:  "buffer `discipline`: " + choice.Or(queues.Names()),
		apply: func(t target, text string) (err error) { t.Queue, err = queues.Parse(text); return err },
	},
	{
		Name: "overhead", ForLink: true, Default: "0",
		Help:  "`bytes` charged beyond each frame, or ethernet, docsis or ip",
		apply: func(t target, text string) (err error) { t.Overhead, err = shaper.ParseOverhead(text); return err },
	},
	{
		Name: "seed", ForLink: true,
		Help: "`number` that fixes every random choice (default: a random one)",
		apply: func(t target, text string) (err error) {
			if t.Seed, err = strconv.ParseUint(strings.TrimSpace(text), 10, 64); err != nil {
				return fmt.Errorf("not a seed; use a whole number from 0 to %d", uint64(math.MaxUint64))
			}
			return nil
		},
	},
	{
		Name: "proxy", Default: "lan",
		Help: "`side` on which TCP is split: lan (governs uploads), wan (downloads), both or off",
		apply: func(t target, text string) (err error) {
			t.Proxy, err = oneOf(text, "lan", "wan", "both", "off")
			return err
		},
	},
	{
		Name: "cc", Default: cc.Names()[0],
		Help:  "the proxy's `controller`, as NAME[:key=value,…]: " + strings.Join(cc.Names(), ", ") + ", or one of the kernel's",
		apply: func(t target, text string) (err error) { t.Controller, err = cc.Parse(text); return err },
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
			level, err := oneOf(text, "debug", "info", "warn", "error")
			if err == nil {
				t.LogLevel, err = zapcore.ParseLevel(level)
			}
			return err
		},
	},
}

func oneOf(text string, words ...string) (string, error) {
	word := strings.ToLower(strings.TrimSpace(text))
	if !slices.Contains(words, word) {
		return "", fmt.Errorf("not a choice; use %s", choice.Or(words))
	}
	return word, nil
}

func checkPortName(name string) error {
	if name == "" || len(name) > maxPortName {
		return fmt.Errorf("not a port's name; use one of 1 to %d bytes from: ip link", maxPortName)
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
