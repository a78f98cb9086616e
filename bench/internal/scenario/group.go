package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/document"
	"github.com/shaperd/shaperd/internal/units"
)

// The kinds of traffic.
const (
	Bulk  = "bulk"
	Fixed = "fixed"
	Web   = "web"
	UDP   = "udp"
	Ping  = "ping"
	Query = "query"
	Pages = "pages"
)

// A Group is some flows that are alike.
type Group struct {
	Name, Traffic string
	Count         int
	// Host, if not 0, numbers an address of their own that the flows have at their lan end.
	Host int
	// Way is Up or Down, across the links from First to Last, which count from 0.
	Way, First, Last int
	// RTT is spread evenly over the flows. PathRTT is what the links' own delays make of it.
	RTT     Span
	PathRTT time.Duration
	// Each flow begins at a random time within Start.
	Start Span
	// Stop is beyond the run's end for flows that last.
	Stop time.Duration

	// Controller runs in the proxy if Split is set, and otherwise in the sending host.
	Controller cc.Choice
	Split      bool
	// Offloads leaves a host that is not split to send bursts as long as its kernel chooses.
	Offloads bool
	// Fetch has the receiver open the connection, and ask for each transfer. With Reuse it keeps the connection for the next.
	Fetch, Reuse bool
	// Window is the receiver's, in full packets, or 0 for no limit.
	Window int

	// Size is that of a fixed transfer, the mean of the web's, or a UDP datagram's payload.
	Size units.Bytes
	// Shape is that of the web's Pareto distribution.
	Shape float64
	// Think is the time between a flow's transfers: for the web, the mean. It is negative if there is only one.
	Think time.Duration
	// Rate is the payload of each UDP flow.
	Rate units.Rate
	// Burst is how many datagrams a UDP flow sends at once.
	Burst int
	// A page has so many objects, each of Size, which come over so many connections.
	Objects, Connections int
	// Interval is the time between a flow's pings or queries.
	Interval time.Duration

	origin string
}

// A Span is a range of times, or one time twice.
type Span struct{ Least, Most time.Duration }

// IsTCP reports whether the group's flows are.
func (g *Group) IsTCP() bool { return g.Traffic != UDP && !g.IsEcho() }

// IsEcho reports whether they only time round trips.
func (g *Group) IsEcho() bool { return g.Traffic == Ping || g.Traffic == Query }

// HasTransfers reports whether they make transfers that end.
func (g *Group) HasTransfers() bool { return g.IsTCP() && g.Traffic != Bulk }

// Crosses reports whether the group's path has the link.
func (g *Group) Crosses(link int) bool { return g.First <= link && link <= g.Last }

// Ends returns the nodes that send and receive. Link i lies between nodes i and i+1.
func (g *Group) Ends() (from, to int) {
	if g.Way == Down {
		return g.Last + 1, g.First
	}
	return g.First, g.Last + 1
}

// Entry returns the link that the group's data meets first.
func (g *Group) Entry() int { return [...]int{Up: g.First, Down: g.Last}[g.Way] }

var (
	commonKeys  = []string{"name", "traffic", "count", "direction", "links", "rtt", "start", "stop", "host"}
	trafficKeys = map[string][]string{
		Bulk:  {"cc", "split", "offloads", "window"},
		Fixed: {"cc", "split", "offloads", "size", "think", "connection"},
		Web:   {"cc", "split", "offloads", "size", "think", "shape", "connection"},
		Pages: {"cc", "split", "offloads", "size", "think", "objects", "connections"},
		UDP:   {"rate", "size", "burst"},
		Ping:  {"interval"},
		Query: {"interval"},
	}
	groupKeys = slices.Concat(commonKeys, []string{
		"cc", "split", "window", "size", "think", "shape", "rate", "interval", "offloads", "connection", "burst", "objects", "connections",
	})
	reservedName = regexp.MustCompile(`^(all|(up|down)\d*)$`)
)

func (c *Case) readGroups(n *document.Node) error {
	items, err := list(n, maxGroups)
	if err != nil {
		return err
	}
	flows, names := 0, map[string]bool{}
	for i, item := range items {
		g := &Group{Name: "flows", Traffic: Bulk, Count: 1, Last: len(c.Links) - 1, Stop: c.Duration, Split: true, Think: -1, origin: item.Origin}
		if len(items) > 1 {
			g.Name += strconv.Itoa(i + 1)
		}
		if err := g.read(item, c); err != nil {
			return err
		}
		if names[g.Name] {
			return fmt.Errorf("%s: two groups are named %s; rename one", item.Origin, g.Name)
		}
		if names[g.Name], flows = true, flows+g.Count; g.Count > 0 {
			c.Groups = append(c.Groups, g)
		}
	}
	if flows == 0 || flows > maxFlows {
		return fmt.Errorf("%s: %d flows in all; make the counts add up to between 1 and %d", n.Origin, flows, maxFlows)
	}
	return nil
}

func (g *Group) read(n *document.Node, c *Case) error {
	f, err := fieldsOf(n, "a group of flows", groupKeys)
	if err != nil {
		return err
	}
	err = cmp.Or(
		f.read("name", g.setName),
		f.read("traffic", func(text string) (err error) {
			g.Traffic, err = config.OneOf(text, Bulk, Fixed, Web, Pages, UDP, Ping, Query)
			return err
		}),
		f.read("count", count(&g.Count, 0, maxFlows)),
		f.read("host", count(&g.Host, 1, maxGroups)),
		f.read("direction", func(text string) error {
			way, err := config.OneOf(text, Ways[:]...)
			g.Way = slices.Index(Ways[:], way)
			return err
		}),
		f.read("links", func(text string) error { return g.setLinks(text, len(c.Links)) }),
		f.read("rtt", span(&g.RTT, time.Microsecond, time.Minute)),
		f.read("stop", duration(&g.Stop, time.Millisecond, maxDuration)),
		f.read("start", func(text string) error {
			err := span(&g.Start, 0, maxDuration)(text)
			if end := min(g.Stop, c.Duration); err == nil && g.Start.Most >= end {
				return fmt.Errorf("not before the flows' end, at %s; start them earlier", units.FormatDuration(end))
			}
			return err
		}),
	)
	if err != nil {
		return err
	}
	if g.Stop >= c.Duration {
		g.Stop = c.Duration + time.Minute // the last reading is to find them running
	}
	for _, key := range slices.Sorted(maps.Keys(f)) {
		if !slices.Contains(commonKeys, key) && !slices.Contains(trafficKeys[g.Traffic], key) {
			return fmt.Errorf("%s: %s traffic has no %s, only %s; remove it, or set traffic", f[key].Origin, g.Traffic, key, choice.Or(trafficKeys[g.Traffic]))
		}
	}
	switch g.Traffic {
	case UDP:
		return g.readUDP(f)
	case Ping, Query:
		return g.readPing(f)
	}
	return g.readTCP(f, c.Links[g.Entry()].Provider)
}

func (g *Group) setName(text string) error {
	if g.Name = document.Spell(text); !variableName.MatchString(g.Name) || reservedName.MatchString(g.Name) {
		return errors.New("not a name for flows; use up to 32 letters, digits and dashes, but not all, up or down")
	}
	return nil
}

func (g *Group) setLinks(text string, links int) error {
	from, to := ends(text)
	first, firstErr := config.ParseCount(from, 1, links)
	last, lastErr := config.ParseCount(to, max(first, 1), links)
	if firstErr != nil || lastErr != nil {
		return fmt.Errorf("not a path; use a link's number from 1 to %d, or a rising range such as 1..2", links)
	}
	g.First, g.Last = first-1, last-1
	return nil
}

// ends splits a range such as 1..2. A single value is both its ends.
func ends(text string) (from, to string) {
	if from, to, ok := strings.Cut(text, ".."); ok {
		return from, to
	}
	return text, text
}

func span(into *Span, least, most time.Duration) func(string) error {
	return func(text string) error {
		from, to := ends(text)
		if err := cmp.Or(duration(&into.Least, least, most)(from), duration(&into.Most, least, most)(to)); err != nil {
			return fmt.Errorf("%w, or a range such as 20ms..80ms", err)
		}
		if into.Least > into.Most {
			return errors.New("a falling range; write the lesser time first")
		}
		return nil
	}
}

func count(into *int, least, most int) func(string) error {
	return func(text string) (err error) { *into, err = config.ParseCount(text, least, most); return err }
}

func size(into *units.Bytes, least, most units.Bytes) func(string) error {
	return func(text string) (err error) { *into, err = units.ParseBytes(text, least, most); return err }
}

func (g *Group) readTCP(f fields, entersAtProvider bool) (err error) {
	g.Split = !entersAtProvider
	if err := f.read("split", toggle(&g.Split)); err != nil {
		return err
	}
	if g.Split && entersAtProvider {
		return fmt.Errorf("%s: these flows meet the provider's link first, which has no proxy; remove split", f["split"].Origin)
	}
	if g.Controller, err = cc.Parse(map[bool]string{true: cc.Names()[0], false: "reno"}[g.Split]); err != nil {
		return err
	}
	switch {
	case g.Traffic == Web:
		g.Size, g.Shape, g.Think = 30e3, 1.2, time.Second
	case g.Traffic == Pages:
		g.Size, g.Think, g.Objects, g.Connections, g.Fetch = 20e3, time.Second, 30, 6, true
	case g.Traffic == Fixed && f["size"] == nil:
		return fmt.Errorf("%s: fixed traffic needs a size; add one, as in \"size: 1MB\"", g.origin)
	}
	return cmp.Or(
		f.read("cc", func(text string) (err error) {
			if g.Controller, err = cc.Parse(text); err == nil && g.Controller.NeedsPacer() && !g.Split {
				return errors.New("runs only in the proxy; remove split: false")
			}
			return err
		}),
		f.read("size", size(&g.Size, 1, 1e12)),
		f.read("offloads", toggle(&g.Offloads)),
		f.read("objects", count(&g.Objects, 1, 1000)),
		f.read("connections", count(&g.Connections, 1, 32)),
		f.read("connection", func(text string) error {
			word, err := config.OneOf(text, "sender", "receiver", "kept")
			g.Fetch, g.Reuse = word != "sender", word == "kept"
			return err
		}),
		f.read("think", duration(&g.Think, 0, maxDuration)),
		f.read("window", func(text string) (err error) {
			if g.Window, err = config.ParseCount(strings.TrimSuffix(strings.ToLower(strings.TrimSpace(text)), "p"), 2, 100000); err != nil {
				return fmt.Errorf("%w packets, as in 32p", err)
			}
			return nil
		}),
		f.read("shape", func(text string) (err error) {
			if g.Shape, err = strconv.ParseFloat(strings.TrimSpace(text), 64); err != nil || !(g.Shape >= 1.05 && g.Shape <= 10) {
				return errors.New("out of range; use a number from 1.05 to 10")
			}
			return nil
		}),
	)
}

func (g *Group) readUDP(f fields) error {
	const header, fullPayload, mostPackets = 16, 1472, 200e3
	g.Size, g.Split, g.Burst = fullPayload, false, 1
	if f["rate"] == nil {
		return fmt.Errorf("%s: udp traffic needs a rate; add one, as in \"rate: 1mbit\"", g.origin)
	}
	return cmp.Or(
		f.read("size", size(&g.Size, header, fullPayload)),
		f.read("burst", count(&g.Burst, 1, 1000)),
		f.read("rate", func(text string) (err error) {
			if g.Rate, _, err = units.ParseRate(text); err == nil && float64(g.Count)*float64(g.Rate)/8/float64(g.Size) > mostPackets {
				return fmt.Errorf("more than %.0f packets a second in this group; lower the rate or the count, or raise the size", float64(mostPackets))
			}
			return err
		}),
	)
}

func (g *Group) readPing(f fields) error {
	const mostPings = 1000 // a second
	if f["rtt"] != nil {
		return fmt.Errorf("%s: a %s has only the links' own delays; remove rtt", f["rtt"].Origin, g.Traffic)
	}
	g.Split, g.Interval = false, 20*time.Millisecond
	if err := f.read("interval", duration(&g.Interval, time.Millisecond, time.Minute)); err != nil {
		return err
	}
	if time.Duration(g.Count)*time.Second > mostPings*g.Interval {
		return fmt.Errorf("%s: more than %d pings a second in this group; lower the count, or raise the interval", g.origin, mostPings)
	}
	return nil
}
