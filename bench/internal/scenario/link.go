package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/document"
	"github.com/shaperd/shaperd/internal/gateway"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/units"
)

const maxLinks = 8

// The two ways across a link. Up is from the first link towards the last.
const (
	Up = iota
	Down
)

// Ways has their names.
var Ways = [...]string{Up: "up", Down: "down"}

// A Link is one gateway.
type Link struct {
	// Config has the link's settings, on the ports of a lab. It has no proxy, rules or seed yet.
	Config config.Config
	// Rates are the means, by way.
	Rates [2]units.Rate
	// Provider is set for a link that stands for someone else's. It has no proxy.
	Provider bool

	origin string
	values []config.Value
	// schedule is nil without one.
	schedule *document.Node
	// roundTrip is the sum of its two delays.
	roundTrip time.Duration
	// traces is a digest of what its traces hold, or empty.
	traces string
}

// scheduleKey has a CSV schedule in the scenario itself.
const scheduleKey = "schedule"

// linkKeys are shaperd's settings of a link, less those that a run makes for itself.
var linkKeys = func() (keys []string) {
	for _, f := range config.Flags() {
		if f.ForLink && !strings.HasPrefix(f.Name, "seed") && !strings.HasPrefix(f.Name, "packet-log") || slices.Contains([]string{"poll", "pause-after", "downloads", "fair"}, f.Name) {
			keys = append(keys, f.Name)
		}
	}
	return append(keys, scheduleKey)
}()

func (c *Case) readLinks(links, provider *document.Node) error {
	items, err := list(links, maxLinks)
	if err != nil {
		return err
	}
	if provider != nil {
		items = append(slices.Clip(items), provider)
	}
	for _, item := range items {
		if _, err := fieldsOf(item, "a link", linkKeys); err != nil {
			return err
		}
		l := &Link{origin: item.Origin, Provider: item == provider}
		for _, e := range item.Items {
			if e.Name == scheduleKey {
				l.schedule = e
				continue
			}
			v, err := config.ValueOf(e)
			if err != nil {
				return err
			}
			l.values = append(l.values, v)
		}
		c.Links = append(c.Links, l)
	}
	return nil
}

// HasProvider reports whether the last link is a provider's.
func (c *Case) HasProvider() bool { return c.Links[len(c.Links)-1].Provider }

// DelayLink returns the link that adds what the links' delays leave of a group's round trip.
func (c *Case) DelayLink(g *Group) int {
	if c.Links[g.Last].Provider {
		return g.Last
	}
	return g.Entry()
}

func (l *Link) sets(prefixes ...string) bool {
	return slices.ContainsFunc(l.values, func(v config.Value) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(v.Name, prefix) })
	})
}

// defaultDelay gives the least of the groups' round trips to a lone link, or to the provider's behind one.
func (c *Case) defaultDelay() {
	timed := slices.DeleteFunc(slices.Clone(c.Groups), func(g *Group) bool { return g.IsEcho() })
	lone := len(c.Links) == 1 || len(c.Links) == 2 && c.HasProvider()
	if !lone || len(timed) == 0 || slices.ContainsFunc(c.Links, func(l *Link) bool { return l.sets("delay", "trace") || l.schedule != nil }) {
		return
	}
	least := slices.MinFunc(timed, func(a, b *Group) int { return int(a.RTT.Least - b.RTT.Least) }).RTT.Least
	l := c.Links[len(c.Links)-1]
	l.values = append(l.values, config.Value{Name: "delay", Text: fmt.Sprintf("%dns", least/2)})
}

// pauses reports whether a link is to stand still while the machine does, unless it says otherwise.
func (c *Case) pauses(link int) bool {
	if c.HasProvider() { // the gateways in front of it meet stalls as a site's would
		return c.Links[link].Provider
	}
	// Rate-based flows send no burst when ACKs bunch, and would take a pause for a queue.
	return slices.ContainsFunc(c.Groups, func(g *Group) bool { return g.Crosses(link) && g.IsTCP() && !g.Controller.IsRateBased() })
}

// A linkChecker reads links as a gateway will. It remembers them, for a trace may be long.
type linkChecker map[string]*Link

func (known linkChecker) check(l *Link) error {
	key := fmt.Sprintf("%#v", l.values)
	if l.schedule != nil {
		key += scheduleKey + l.schedule.Text
	}
	if known[key] == nil {
		c, err := config.New([]config.Value{
			{Name: "lan", Text: lab.LAN}, {Name: "wan", Text: lab.WAN}, {Name: "proxy", Text: "off"}, {Name: "on-failure", Text: "block"},
			{Name: "spare-memory", Text: "0B"},
		}, l.values)
		if err != nil {
			return err
		}
		traces := digestFile(c.Up.Trace) + digestFile(c.Down.Trace)
		if err := l.useSchedule(c); err != nil {
			return err
		}
		ways, err := gateway.ReadLinks(c)
		if err != nil {
			return fmt.Errorf("%s: %w", l.origin, err)
		}
		for way, asked := range [...]config.Link{c.Up, c.Down} {
			if asked.Auto != nil {
				ways[way].Rate = cmp.Or(asked.Auto.Max, units.Unlimited)
			}
		}
		if ways[Up].Rate == 0 || ways[Down].Rate == 0 {
			return fmt.Errorf("%s: this link lacks a rate for one direction or both; add one, as in \"rate: 40mbit\"", l.origin)
		}
		known[key] = &Link{Config: *c, Rates: [2]units.Rate{ways[Up].Rate, ways[Down].Rate}, roundTrip: ways[Up].Delay + ways[Down].Delay}
		known[key].traces = traces
	}
	l.Config, l.Rates, l.roundTrip, l.traces = known[key].Config, known[key].Rates, known[key].roundTrip, known[key].traces
	return nil
}

// useSchedule has a link play its schedule both ways.
func (l *Link) useSchedule(c *config.Config) error {
	switch {
	case l.schedule == nil:
		return nil
	case l.schedule.Text == "":
		return fmt.Errorf("%s: a schedule is text; write \"schedule: |\", and a CSV schedule indented below it", l.schedule.Origin)
	case c.Up.Trace != "" || c.Down.Trace != "":
		return fmt.Errorf("%s: this link has both a schedule and a trace; keep one", l.schedule.Origin)
	}
	c.Up.Trace, c.Up.TraceText = scheduleKey, l.schedule.Text
	c.Down.Trace, c.Down.TraceText = scheduleKey, l.schedule.Text
	return nil
}

// settleLinks gives the groups their round trips, and the links what follows from those.
func (c *Case) settleLinks(known linkChecker) error {
	c.defaultDelay()
	for _, l := range c.Links {
		if err := known.check(l); err != nil {
			return err
		}
		c.Digest += l.traces
	}
	for _, g := range c.Groups {
		for _, l := range c.Links[g.First : g.Last+1] {
			g.PathRTT += l.roundTrip
		}
		if g.RTT.Most == 0 {
			g.RTT = Span{g.PathRTT, g.PathRTT}
		}
		if g.RTT.Least < g.PathRTT {
			return fmt.Errorf("%s: a round trip of %s, but the links' delays alone make %s; raise it, or lower those",
				g.origin, units.FormatDuration(g.RTT.Least), units.FormatDuration(g.PathRTT))
		}
		if c.Bottleneck(g) == units.Unlimited {
			return fmt.Errorf("%s: nothing limits these flows; give a rate to one of their links", g.origin)
		}
	}
	for i, l := range c.Links {
		for _, way := range []*config.Link{&l.Config.Up, &l.Config.Down} {
			if way.RTT == 0 && !way.AutoRTT {
				way.RTT = c.MeanRTT(i)
			}
		}
		if c.pauses(i) && !l.sets("pause-after") {
			l.Config.PauseAfter = c.Margin(i) / 2
		}
	}
	return nil
}

// MeanRTT returns the mean round trip of the TCP flows that cross a link, or 0 if none does.
func (c *Case) MeanRTT(link int) time.Duration {
	var sum, flows time.Duration
	for _, g := range c.Groups {
		if g.Crosses(link) && g.IsTCP() {
			sum, flows = sum+time.Duration(g.Count)*(g.RTT.Least+g.RTT.Most)/2, flows+time.Duration(g.Count)
		}
	}
	return sum / max(flows, 1)
}

// LinkName returns the name under which one way of a link is measured: up, down, up2 and so on.
func LinkName(link, way int) string {
	if link == 0 {
		return Ways[way]
	}
	return fmt.Sprint(Ways[way], link+1)
}

// Carries reports whether any group's data crosses a link in that direction.
func (c *Case) Carries(link, way int) bool {
	return slices.ContainsFunc(c.Groups, func(g *Group) bool { return g.Crosses(link) && g.Way == way })
}
