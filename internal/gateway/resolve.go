package gateway

import (
	"cmp"
	"strings"
	"time"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/meter"
	"github.com/shaperd/shaperd/internal/trace"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// ReadLinks returns both directions with all that does not depend on the ports.
func ReadLinks(c *config.Config) (links [2]*Link, err error) {
	traces := map[string]*trace.Trace{"": {}}
	for way, asked := range []config.Link{c.Up, c.Down} {
		if traces[asked.Trace] == nil {
			if traces[asked.Trace], err = readTrace(&asked); err != nil {
				return links, config.Errorf("%w", err)
			}
		}
		l := &Link{way: way, asked: asked, Options: shaper.Options{
			Rate: asked.Rate, Delay: asked.Delay, Queue: asked.Queue, Impairments: asked.Impairments, Seed: asked.Seed, Stream: uint64(way),
		}}
		if err := l.checkAuto(); err != nil {
			return links, err
		}
		l.useTrace(traces[asked.Trace])
		if burst, err := shaper.ParseBufferSize(asked.Queue.Burst()); err == nil {
			l.asked.Buffer, l.scheduledBuffers = burst, nil
		}
		if asked.Overhead != nil {
			l.Overhead = *asked.Overhead
		}
		for _, r := range c.Rules {
			if delay := [...]*time.Duration{r.DelayUp, r.DelayDown}[way]; delay != nil {
				l.classes, l.ClassDelays = append(l.classes, r.Class), append(l.ClassDelays, *delay)
			}
		}
		if r := l.Impairments.Reorder; r.Share != 0 && r.Late == 0 && l.GreatestDelay() == 0 {
			return links, config.Errorf("--reorder: packets overtake by skipping the delay, and %s has none; add --delay, or hold them back, as in %v:late=2ms",
				directions[way], r)
		}
		l.share(c)
		links[way] = l
	}
	return links, checkDownloads(c, links[down])
}

func readTrace(l *config.Link) (*trace.Trace, error) {
	if l.TraceText != "" {
		return trace.Parse(l.Trace, l.TraceText)
	}
	return trace.Read(l.Trace)
}

// useTrace lets a trace replace the settings that it has.
func (l *Link) useTrace(t *trace.Trace) {
	if t.Opportunities != nil {
		l.Opportunities = &shaper.Opportunities{Milliseconds: t.Opportunities.Milliseconds, Hold: l.asked.Hold}
		l.Rate, l.Overhead = l.Opportunities.Mean(), shaper.OpportunityOverhead
	}
	if t.Schedule == nil {
		return
	}
	s := *t.Schedule
	l.Schedule, s.Hold, l.scheduledBuffers = &s, l.asked.Hold, t.Buffers
	if s.Rates != nil {
		l.Rate = s.MeanRate()
	}
	if s.Delays != nil {
		l.Delay = s.MeanDelay()
	}
	if s.Losses != nil {
		l.Impairments.Loss = shaper.Loss{}
	}
}

// Replaced reports whether a trace stands in for a flag, such as rate or delay-up.
func (g *Gateway) Replaced(flag string) bool {
	for way, l := range g.links() {
		s := cmp.Or(l.Schedule, &shaper.Schedule{})
		traced := map[string]bool{"rate": l.Opportunities != nil || s.Rates != nil, "delay": s.Delays != nil, "loss": s.Losses != nil, "buffer": l.scheduledBuffers != nil}
		if traced[strings.TrimSuffix(flag, "-"+directions[way])] {
			return true
		}
	}
	return false
}

func resolveLinks(links [2]*Link, lan, wan *datapath.Port) error {
	return cmp.Or(links[up].resolve(links[down], lan, wan), links[down].resolve(links[up], lan, wan))
}

// resolve works out the rest, given the other direction and the ports.
func (l *Link) resolve(other *Link, lan, wan *datapath.Port) error {
	l.FullFrame = shaper.Bytes(l.Overhead.Charge(uint32(max(lan.MTU(), wan.MTU()) + frame.HeaderLen)))
	if l.Rate == 0 {
		// A card has no speed without a carrier, as when the machine starts.
		speed := func(p *datapath.Port) shaper.Rate { return cmp.Or(p.Speed(), p.TopSpeed()) }
		slower := lan
		if speed(wan) < speed(lan) {
			slower = wan
		}
		if l.Rate = speed(slower); l.Rate == 0 && !l.finds() {
			return config.Errorf("port %q reports no speed; give the link's rate with --rate", slower.Name())
		}
	}
	if !l.asked.AutoRTT {
		l.rtt = cmp.Or(l.asked.RTT, l.Delay+other.Delay)
	}
	l.RTT = l.rtt
	if l.finds() {
		l.resolveAuto(l.Rate)
		return nil
	}
	if l.scheduledBuffers != nil {
		return l.resolveScheduledBuffers()
	}
	if l.Buffer = l.bufferFor(meter.FirstEstimate()); l.follows() {
		l.Growth = l.bufferFor(meter.Estimate{RTT: meter.MaxRTT})
	}
	return nil
}

// resolveScheduledBuffers sizes each for the rate of its row, or in an outage for the mean.
func (l *Link) resolveScheduledBuffers() error {
	s := l.Schedule
	s.Buffers = make([]queues.Limit, len(s.Times))
	for row, size := range l.scheduledBuffers {
		if size.FollowsRTT() && l.rtt == 0 {
			return config.Errorf("%s: the buffer %v needs a fixed round trip; give one, as in --rtt 40ms", l.asked.Trace, size)
		}
		load := shaper.Load{Rate: l.Rate, RTT: l.rtt, FullFrame: l.FullFrame}
		if s.Rates != nil {
			load.Rate = cmp.Or(s.Rates[row], l.Rate)
		}
		s.Buffers[row] = size.Limit(load)
	}
	l.Buffer = s.Buffers[0]
	return nil
}
