package scenario

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/document"
	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/shaper"
)

const (
	maxDuration = time.Hour
	maxSamples  = 20000
	maxReadings = 10_000_000
	leastSample = 5 * time.Millisecond
	fullFrame   = 1514
	maxGroups   = 16
	maxFlows    = 2000
)

// A Case is all that one run needs to know.
type Case struct {
	// Steps has the step of each of the part's axes.
	Steps []int
	// Duration is the length of the run. Its first Warmup is not measured.
	Duration, Warmup time.Duration
	// Sample is the time between two readings.
	Sample time.Duration
	// MaxLateness is 0 if it follows from each link.
	MaxLateness time.Duration
	// MaxPaused is the share of the time for which stalls may hold up a link.
	MaxPaused                float64
	WholeEpochs, DelayedAcks bool
	// These are the options that the hosts' TCP offers.
	SACK, Timestamps, WindowScaling bool
	// Links ends with the provider's, if there is one.
	Links []*Link
	// Groups has none without flows.
	Groups []*Group
	// Digest changes with any setting.
	Digest string
}

// caseKeys may hold variables.
var caseKeys = []string{
	"duration", "warmup", "sample", "max-lateness", "max-paused", "whole-epochs", "delayed-acks", "links", "flows",
	"provider", "sack", "timestamps", "window-scaling",
}

func duration(into *time.Duration, least, most time.Duration) func(string) error {
	return func(text string) (err error) {
		if *into, err = units.ParseDuration(text, most); err == nil && *into < least {
			return fmt.Errorf("too short; use at least %s", units.FormatDuration(least))
		}
		return err
	}
}

func toggle(into *bool) func(string) error {
	return func(text string) (err error) { *into, err = config.ParseSwitch(text); return err }
}

func readCase(f fields, origin string, links linkChecker) (*Case, error) {
	c := &Case{Duration: 30 * time.Second, MaxPaused: 0.02, DelayedAcks: true, SACK: true, Timestamps: true, WindowScaling: true, Digest: digest(f)}
	if err := c.readTimes(f); err != nil {
		return nil, err
	}
	err := cmp.Or(
		f.read("whole-epochs", toggle(&c.WholeEpochs)), f.read("delayed-acks", toggle(&c.DelayedAcks)),
		f.read("sack", toggle(&c.SACK)), f.read("timestamps", toggle(&c.Timestamps)), f.read("window-scaling", toggle(&c.WindowScaling)),
	)
	if err != nil {
		return nil, err
	}
	if f["links"] == nil {
		return nil, fmt.Errorf("%s: there is no link; add one, as in \"links: [{rate: 40mbit, delay: 20ms, buffer: 25%%BDP}]\"", origin)
	}
	if f["flows"] == nil {
		return nil, fmt.Errorf("%s: there is no traffic; add some, as in \"flows: [{cc: aimd, count: 2}]\"", origin)
	}
	if err := c.readLinks(f["links"], f["provider"]); err != nil {
		return nil, err
	}
	if err := c.readGroups(f["flows"]); err != nil {
		return nil, err
	}
	flows := time.Duration(0)
	for _, g := range c.Groups {
		flows += time.Duration(g.Count)
	}
	if least := c.Duration * flows / maxReadings; c.Sample < least && f["sample"] != nil {
		return nil, fmt.Errorf("%s: more than %d readings of flows; make sample at least %s", f["sample"].Origin, maxReadings, units.FormatDuration(least))
	} else if c.Sample < least {
		c.Sample = least
	}
	return c, c.settleLinks(links)
}

func (c *Case) readTimes(f fields) error {
	if err := f.read("duration", duration(&c.Duration, 100*time.Millisecond, maxDuration)); err != nil {
		return err
	}
	c.Warmup, c.Sample = c.Duration/5, max(min(50*time.Millisecond, c.Duration/20), c.Duration/maxSamples)
	return cmp.Or(
		f.read("sample", duration(&c.Sample, max(leastSample, c.Duration/maxSamples), c.Duration/4)),
		f.read("warmup", func(text string) (err error) {
			if c.Warmup, err = units.ParseDuration(text, maxDuration); err == nil && c.Warmup > c.Duration-2*c.Sample {
				return errors.New("leaves nothing to measure; make it shorter than the duration, which includes it")
			}
			return err
		}),
		f.read("max-paused", func(text string) (err error) { c.MaxPaused, err = units.ParseShare(text); return err }),
		f.read("max-lateness", duration(&c.MaxLateness, time.Microsecond, maxDuration)),
	)
}

func digest(f fields) string {
	sum := sha256.New()
	for _, key := range caseKeys {
		if f[key] != nil {
			write(sum, f[key])
		}
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:8])
}

// digestFile returns "" for no file. It has just been read.
func digestFile(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer func() { _ = file.Close() }()
	sum := sha256.New()
	_, _ = io.Copy(sum, file)
	return fmt.Sprintf("+%x", sum.Sum(nil)[:8])
}

func write(to io.Writer, n *document.Node) {
	_, _ = fmt.Fprintf(to, "%q %q %d;", n.Name, n.Text, len(n.Items)) // a hash cannot fail
	for _, item := range n.Items {
		write(to, item)
	}
}

// PacketRate returns about how many data packets a second the run moves through gateways.
func (c *Case) PacketRate() (packets float64) {
	for i := range c.Links {
		var tcp [2]float64
		for _, g := range c.Groups {
			switch {
			case !g.Crosses(i):
			case g.IsEcho():
				packets += float64(g.Count) / g.Interval.Seconds()
			case g.Traffic == UDP:
				packets += float64(g.Count) * float64(g.Rate) / 8 / float64(g.Size)
			default:
				tcp[g.Way] += float64(c.Bottleneck(g)) / 8 / fullFrame
			}
		}
		for way, wanted := range tcp {
			packets += min(wanted, float64(c.Links[i].Rates[way])/8/fullFrame)
		}
	}
	return packets
}

// Narrowest returns the link on a group's path that has the least mean rate.
func (c *Case) Narrowest(g *Group) int {
	narrowest := g.First
	for i := g.First; i <= g.Last; i++ {
		if c.Links[i].Rates[g.Way] < c.Links[narrowest].Rates[g.Way] {
			narrowest = i
		}
	}
	return narrowest
}

// Bottleneck returns that rate.
func (c *Case) Bottleneck(g *Group) units.Rate { return c.Links[c.Narrowest(g)].Rates[g.Way] }

// Margin returns how late a link can send without much effect. Any later, and it bunches the
// ACKs enough to fill half the buffer, or lengthens a round trip by a tenth.
func (c *Case) Margin(link int) time.Duration {
	const least = 750 * time.Microsecond
	l, limit := c.Links[link], maxDuration
	for _, g := range c.Groups {
		if !g.Crosses(link) || g.IsEcho() {
			continue
		}
		if g.RTT.Least > 0 {
			limit = min(limit, g.RTT.Least/10)
		}
		if rate, asked := l.Rates[g.Way], [...]config.Link{l.Config.Up, l.Config.Down}[g.Way]; rate != units.Unlimited {
			size := asked.Buffer.Limit(shaper.Load{Rate: rate, RTT: cmp.Or(asked.RTT, g.RTT.Least), Flows: float64(g.Count), FullFrame: fullFrame})
			limit = min(limit, rate.TimeFor(cmp.Or(size.Bytes, units.Bytes(size.Packets)*fullFrame))/2)
		}
	}
	return max(limit, least)
}
