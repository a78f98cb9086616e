package config

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/downloads"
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

	// Choices, if not nil, returns words that a shell may offer.
	Choices func() []string
	// fixed, if not nil, returns the value of a setting that only a restart can change.
	fixed func(*Config) any

	labDefault string
	// isPath makes a value in a file relative to that file.
	isPath bool
	// siteOnly settings claim a part of the machine, or say how a real port or a service behaves.
	// The lab does not take them from a site's file.
	siteOnly bool
	apply    func(t target, text string) error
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
		siteOnly: true,
		fixed:    func(c *Config) any { return c.LAN },
		Choices:  portNames,
		apply:    func(t target, text string) error { t.LAN = text; return checkPortName(text) },
	},
	{
		Name: "wan", Help: "the `port` that faces the far end of the link",
		siteOnly: true,
		fixed:    func(c *Config) any { return c.WAN },
		Choices:  portNames,
		apply:    func(t target, text string) error { t.WAN = text; return checkPortName(text) },
	},
	{
		Name: "lab", Switch: true, Help: "the built-in lab, whatever ports the file names",
		fixed: func(c *Config) any { return c.Lab },
		apply: func(target, string) error { return nil }, // chooseLab has read it
	},
	{
		Name: "xdp", Default: "auto", Help: "`mode` in which both ports are attached: zero-copy, copy, generic, or auto for the fastest that each has",
		siteOnly: true,
		fixed:    func(c *Config) any { return c.XDP },
		Choices:  words("auto", "zero-copy", "copy", "generic"),
		apply: func(t target, text string) (err error) {
			t.XDP, err = OneOf(text, "auto", "zero-copy", "copy", "generic")
			return err
		},
	},
	{
		Name: "rate", ForLink: true, labDefault: "100mbit",
		Help:    "link `rate`, unlimited, or auto[:min=R,max=R] to find that of a link beyond the wan port (default: the slower port's speed; 100mbit in the lab)",
		Choices: words("auto", "unlimited"),
		apply: func(t target, text string) (err error) {
			var warning string
			if t.Rate, t.Auto = 0, nil; autorate.Asks(text) {
				t.Auto = new(autorate.Bounds)
				*t.Auto, warning, err = autorate.Parse(text)
			} else {
				t.Rate, warning, err = units.ParseRate(text)
			}
			if warning != "" {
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
		Help: "buffer `size`: 25%BDP, 1BDP/sqrt(n), 62p, 90kB or 20ms",
		apply: func(t target, text string) (err error) {
			if t.Buffer, err = shaper.ParseBufferSize(text); err == nil && looksLikeBits.MatchString(text) {
				t.warn("read as bytes, not bits; write a capital B to be sure")
			}
			return err
		},
	},
	{
		Name: "queue", ForLink: true, Default: queues.Names()[0],
		Help:    "buffer `discipline`, as NAME[:key=value,…]: " + choice.Or(queues.Names()),
		Choices: queues.Names,
		apply:   func(t target, text string) (err error) { t.Queue, err = queues.Parse(text); return err },
	},
	{
		Name: "overhead", ForLink: true,
		Help:    "`bytes` charged beyond each frame, or ethernet, docsis or ip (default: 0; Mahimahi's with its traces)",
		Choices: words("ethernet", "docsis", "ip"),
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
		Name: "slot", ForLink: true, Help: "`time` at whose multiples packets are delivered, in bunches (default: 0, each by itself)",
		apply: func(t target, text string) (err error) {
			t.Impairments.Slot, err = units.ParseDuration(text, time.Second)
			return err
		},
	},
	{
		Name: "trace", ForLink: true, isPath: true, Help: "Mahimahi trace or CSV schedule `file` that makes the link vary",
		apply: func(t target, text string) error { t.Trace = text; return checkPath(text) },
	},
	{
		Name: "trace-end", ForLink: true, Default: "loop", Help: "`what` a trace does at its end: loop or hold",
		Choices: words("loop", "hold"),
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
		Help:    "`side` on which TCP is split: lan (governs uploads), wan (downloads), both or off",
		Choices: words("lan", "wan", "both", "off"),
		apply: func(t target, text string) (err error) {
			t.Proxy, err = OneOf(text, "lan", "wan", "both", "off")
			return err
		},
	},
	{
		Name: "cc", Default: cc.Names()[0],
		Help:    "the proxy's `controller`, as NAME[:key=value,…]: " + strings.Join(cc.Names(), ", ") + ", or one of the kernel's",
		Choices: cc.Known,
		apply:   func(t target, text string) (err error) { t.Controller, err = cc.Parse(text); return err },
	},
	{
		Name: "split-after", Default: "0B", Help: "`size` that a connection sends into the link before it is split, such as 64kB",
		apply: func(t target, text string) (err error) {
			t.SplitAfter, err = units.ParseBytes(text, 0, 1e12)
			return err
		},
	},
	{
		Name: "downloads", Default: downloads.Queued,
		Help:    "`how` downloads are treated: queued like any traffic, or paced at their senders, for a narrow link beyond the wan port",
		Choices: words(downloads.Queued, downloads.Paced),
		apply:   func(t target, text string) (err error) { t.Downloads, err = downloads.ParseMode(text); return err },
	},
	{
		Name: "fair", Default: FairFlows,
		Help:    "`what` gets an equal share of the link: flows, or hosts, which also gives each flow a queue of its own",
		Choices: words(FairFlows, FairHosts),
		apply:   func(t target, text string) (err error) { t.Fair, err = OneOf(text, FairFlows, FairHosts); return err },
	},
	{
		Name: "max-flows", Help: "`number` of split connections beyond which others pass unsplit (default: 16384, or as ulimit -n allows)",
		fixed: func(c *Config) any { return c.MaxFlows },
		apply: func(t target, text string) (err error) { t.MaxFlows, err = ParseCount(text, 1, maxFlows); return err },
	},
	{
		Name: "max-handshakes", Default: "4096", Help: "the same `number` for connections that are still opening",
		fixed: func(c *Config) any { return c.MaxHandshakes },
		apply: func(t target, text string) (err error) {
			t.MaxHandshakes, err = ParseCount(text, 1, maxFlows)
			return err
		},
	},
	{
		Name: "max-relay-memory", Default: "1GB", Help: "`size` of the data that split connections may hold, beyond which some are handed back",
		fixed: func(c *Config) any { return c.MaxRelayMemory },
		apply: func(t target, text string) (err error) {
			t.MaxRelayMemory, err = units.ParseBytes(text, 1e6, 1e12)
			return err
		},
	},
	{
		Name: "spare-memory", Default: "32MB", Help: "`size` to set aside for frames, so that shaperd set can make the link larger",
		fixed: func(c *Config) any { return c.SpareMemory },
		apply: func(t target, text string) (err error) {
			t.SpareMemory, err = units.ParseBytes(text, 0, 1e12)
			return err
		},
	},
	{
		Name: "on-failure", Default: "pass", Help: "`what` the wire does when shaperd dies or hangs: pass frames unshaped, or block",
		fixed:   func(c *Config) any { return c.FailOpen },
		Choices: words("pass", "block"),
		apply: func(t target, text string) error {
			word, err := OneOf(text, "pass", "block")
			t.FailOpen = word == "pass"
			return err
		},
	},
	{
		Name: "drain", Default: "10s", Help: "`time` that SIGTERM waits for split connections whose data is not being delivered",
		apply: func(t target, text string) (err error) {
			t.Drain, err = units.ParseDuration(text, maxDrain)
			return err
		},
	},
	{
		Name: "keep-wire", Switch: true, Help: "leave the kernel forwarding at the end, for a restart or an upgrade",
		siteOnly: true,
		apply:    func(t target, text string) (err error) { t.KeepWire, err = ParseSwitch(text); return err },
	},
	{
		Name: "poll", Default: "sleep", Help: "`how` the forwarding thread waits: sleep (least CPU), hybrid (punctual) or busy",
		siteOnly: true,
		fixed:    func(c *Config) any { return c.Poll },
		Choices:  words("sleep", "hybrid", "busy"),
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
		siteOnly: true,
		fixed:    func(c *Config) any { return c.CPUs },
		apply:    func(t target, text string) (err error) { t.CPUs, err = host.ParseCPUs(text); return err },
	},
	{
		Name: "stay-awake", Switch: true, Help: "keep every idle CPU of the machine from halting, so that threads wake sooner, at a cost in power",
		siteOnly: true,
		fixed:    func(c *Config) any { return c.StayAwake },
		apply:    func(t target, text string) (err error) { t.StayAwake, err = ParseSwitch(text); return err },
	},
	{
		Name: "pcap", isPath: true, Help: "pcapng `file` for the frames before and after the link, and those dropped",
		siteOnly: true,
		fixed:    func(c *Config) any { return c.Capture },
		apply:    func(t target, text string) error { t.Capture = text; return checkPath(text) },
	},
	{
		Name: "pcap-snaplen", Default: strconv.Itoa(maxFrame), Help: "`bytes` of each frame that --pcap keeps",
		fixed: func(c *Config) any { return c.CaptureLength },
		apply: func(t target, text string) (err error) {
			t.CaptureLength, err = ParseCount(text, 14, maxFrame)
			return err
		},
	},
	{
		Name: "packet-log", ForLink: true, isPath: true, Help: "`file` for a log of the up direction in mm-link's format; down goes to FILE.down",
		siteOnly: true,
		fixed:    func(c *Config) any { return []string{c.Up.PacketLog, c.Down.PacketLog} },
		apply:    func(t target, text string) error { t.PacketLog = text; return checkPath(text) },
	},
	{
		Name: "control", Help: "`path` of the control socket (default " + DefaultControl + ")",
		siteOnly: true,
		fixed:    func(c *Config) any { return c.Socket() },
		apply: func(t target, text string) error {
			if t.Control = text; text == "" || len(text) > maxSocketPath || text[0] == '@' || strings.ContainsRune(text, 0) {
				return fmt.Errorf("not a socket's path; use a file name of 1 to %d bytes", maxSocketPath)
			}
			return nil
		},
	},
	{
		Name: "listen", Help: "`address` for the live page, /metrics and /healthz: a port on loopback, or IP:PORT (default: off)",
		siteOnly: true,
		fixed:    func(c *Config) any { return c.Listen },
		apply:    func(t target, text string) (err error) { t.Listen, err = parseListen(text); return err },
	},
	{
		Name: "listen-names", Help: "`list` of host names by which it may be asked for, besides addresses and the machine's own",
		siteOnly: true,
		fixed:    func(c *Config) any { return c.ListenNames },
		apply:    func(t target, text string) (err error) { t.ListenNames, err = parseHostNames(text); return err },
	},
	{
		Name: "host-metrics", Switch: true, Help: "add metrics for each lan host, with its address as a label",
		apply: func(t target, text string) (err error) { t.HostMetrics, err = ParseSwitch(text); return err },
	},
	{
		Name: "log-format", Default: "text", Help: "`form` of the log: text or json", Choices: words("text", "json"),
		siteOnly: true,
		fixed:    func(c *Config) any { return c.LogJSON },
		apply: func(t target, text string) error {
			form, err := OneOf(text, "text", "json")
			t.LogJSON = form == "json"
			return err
		},
	},
	{
		Name: "log-level", Default: "info", Help: "least `level` to log: debug, info, warn or error",
		Choices: words("debug", "info", "warn", "error"),
		apply: func(t target, text string) error {
			level, err := OneOf(text, "debug", "info", "warn", "error")
			if err == nil {
				t.LogLevel, err = zapcore.ParseLevel(level)
			}
			return err
		},
	},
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
