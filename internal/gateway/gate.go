package gateway

import (
	"time"

	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/downloads"
	"github.com/shaperd/shaperd/shaper"
)

// A gate stands at the wan port. It paces downloads, and finds the rates that are not given. It belongs to the forwarding thread.
type gate struct {
	*downloads.Governor
	finder  autorate.Finder
	options gateOptions
	finds   bool

	// rates are those that the links are to have. One that is given is set once, after it has been found.
	rates [2]shaper.Rate
	// capacity is how many bytes each link could have sent while its rate was found.
	capacity [2]float64
	updated  time.Duration
	// These are what comes down with a grant, without one, and of that beyond its host's share.
	paced, unpaced, excess recentRate
}

// A recentRate follows a count of bytes.
type recentRate struct {
	rate  float64
	bytes uint64
}

func (r *recentRate) follow(bytes uint64, elapsed time.Duration) {
	const smoothing = 200 * time.Millisecond
	r.rate += (8*float64(bytes-r.bytes) - r.rate*elapsed.Seconds()) / max(smoothing, elapsed).Seconds()
	r.bytes = bytes
}

type gateOptions struct {
	downloads downloads.Options
	ways      [2]autorate.Options
}

func (o *gateOptions) finds(way int) bool { return o.ways[way].Bounds != autorate.Bounds{} }

func newGate(o gateOptions) *gate {
	g := &gate{Governor: downloads.New()}
	g.change(o, 0)
	return g
}

func (g *gate) change(o gateOptions, now time.Duration) {
	for way, given := range [...]shaper.Rate{o.downloads.Up.Rate, o.downloads.Down.Rate} {
		if g.options.finds(way) {
			g.rates[way] = given
		}
	}
	if !g.finds {
		g.updated = now
	}
	g.options, g.finds = o, o.finds(up) || o.finds(down)
	g.finder.Change(o.ways, now)
	g.Change(o.downloads, now)
	if g.finds {
		g.follow(now)
	}
}

func (g *gate) stopPacing(now time.Duration) { g.Change(downloads.Options{}, now) }

// In implements [datapath.Gate].
func (g *gate) In(frame []byte, at time.Duration) (booked bool) {
	if booked = g.Governor.In(frame, at); g.finds {
		g.finder.In(frame, at)
	}
	return booked
}

// Out implements [datapath.Gate].
func (g *gate) Out(frame []byte, now time.Duration) (send bool) {
	if send = g.Governor.Out(frame, now); send && g.finds {
		g.finder.Out(frame, g.Grant(), now)
	}
	return send
}

// Emit implements [datapath.Gate].
func (g *gate) Emit(buf []byte, now time.Duration) (length int, added bool) {
	if length, added = g.Governor.Emit(buf, now); length > 0 && g.finds {
		g.finder.Out(buf[:length], g.Grant(), now)
	}
	return length, added
}

// Rates implements [datapath.RateSetter].
func (g *gate) Rates(now time.Duration) (next [2]shaper.Rate) {
	if g.finds && g.finder.Update(now) {
		g.follow(now)
	}
	next = g.rates
	for way := range next {
		if !g.options.finds(way) {
			g.rates[way] = 0
		}
	}
	return next
}

// follow gives the estimates to the links and the governor.
func (g *gate) follow(now time.Duration) {
	elapsed, stats := now-g.updated, g.Stats()
	g.paced.follow(stats.PacedBytes, elapsed)
	g.unpaced.follow(stats.UnpacedBytes, elapsed)
	g.excess.follow(stats.ExcessBytes, elapsed)
	g.updated = now
	g.finder.Unused(g.Unused(now), now)

	budgets := [2]shaper.Rate{g.options.downloads.Up.Rate, g.options.downloads.Down.Rate}
	for way := range budgets {
		if !g.options.finds(way) {
			continue
		}
		e := g.finder.Estimate(way)
		g.capacity[way] += float64(max(e.Capacity, e.Rate)) / 8 * elapsed.Seconds()
		if budgets[way], g.rates[way] = e.Rate, e.Rate; way == down {
			g.rates[way] = g.rateDown(e)
		}
	}
	g.SetRates(budgets[down], budgets[up], now)
}

// rateDown returns the rate of our own link down. What meets it has crossed the provider's, so holding that back is
// only a sign to its senders. Those that are paced need none, and make room for the rest, down to their floor or their hosts' shares.
func (g *gate) rateDown(e autorate.Estimate) shaper.Rate {
	const trickle = 0.02
	allowed := 0.75
	if g.paced.rate > trickle*float64(e.Capacity) {
		allowed = min(allowed, 0.9*(1-g.Floor()))
	}
	isUnfair := g.excess.rate > trickle*float64(e.Capacity)
	if g.options.downloads.Mode.IsPaced() && g.unpaced.rate < allowed*float64(e.Capacity) && !isUnfair {
		return g.options.ways[down].Bounds.Max
	}
	return max(e.Rate, e.Capacity/10*9)
}
