package gateway

import (
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/shaper"
)

// Status returns the settings and counters as they stand.
func (g *Gateway) Status() (control.Status, error) {
	stats, err := g.Datapath.Stats()
	if err != nil {
		return control.Status{}, err
	}
	lan, wan := g.Datapath.Modes()
	s := control.Status{
		UptimeSeconds: stats.Uptime.Seconds(),
		MemoryBytes:   int64(g.Datapath.Memory()),
		LAN:           port(lan), WAN: port(wan),
		Up: direction(g.Up, stats.Up), Down: direction(g.Down, stats.Down),
		Proxy: control.Proxy{Side: g.config.Proxy},
	}
	for _, p := range g.proxies {
		counted := p.Stats()
		s.Proxy.Controller, s.Proxy.Rules = g.config.Controller.String(), g.config.ProxyRules()
		s.Proxy.Flows += counted.Flows
		s.Proxy.FlowsTotal += counted.FlowsTotal
		s.Proxy.BypassedTotal += counted.BypassedTotal
	}
	return s, nil
}

func port(m datapath.Mode) control.Port {
	p := control.Port{Name: m.Port, Driver: m.Driver, Queues: m.Queues, XDP: "generic", ZeroCopy: m.ZeroCopy}
	if m.Native {
		p.XDP = "native"
	}
	return p
}

func direction(l Link, s datapath.DirectionStats) control.Direction {
	d := control.Direction{
		RateBPS: int64(l.Rate), DelaySeconds: l.Delay.Seconds(), OverheadBytes: l.Overhead.Extra,
		Buffer: l.Asked.String(), BufferBytes: int64(l.BufferBytes()), BufferFrames: l.BufferFrames(),
		Queue: l.Queue.String(), Seed: l.Seed,
		PacketsIn: s.PacketsIn, PacketsOut: s.PacketsOut, PacketsHeld: s.PacketsHeld, BytesOut: s.BytesOut,
		Drops:         control.Drops(s.Drops),
		QueuedPackets: s.QueuedPackets, QueuedBytes: int64(s.QueuedBytes),
		QueueDelay: delays(s.QueueDelay), Lateness: delays(s.Lateness),
	}
	if l.Rate == shaper.Unlimited {
		d.RateBPS = 0
	}
	return d
}

func delays(d shaper.Delays) control.Delays {
	return control.Delays{Count: d.Count, SumSeconds: d.Sum / 1e9, MaxSeconds: d.Max.Seconds()}
}
