package gateway

import (
	"cmp"
	"os"
	"runtime"
	"time"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/downloads"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/meter"
	"github.com/shaperd/shaperd/internal/version"
	"github.com/shaperd/shaperd/shaper"
)

// Status returns the settings and counters as they stand.
func (g *Gateway) Status() (control.Status, error) {
	s, err := g.counters()
	s.Latest = g.history.latest(s.UptimeSeconds - 2*control.SamplePeriod.Seconds())
	s.Version, s.Process = version.String(), process()
	return s, err
}

// counters returns all of the status that is cheap to get.
func (g *Gateway) counters() (control.Status, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	var paced downloads.Stats
	var found [2]autorate.Estimate
	var capacity [2]float64
	stats, err := g.Datapath.StatsWith(func() { paced, found, capacity = g.gate.Stats(), g.estimates(), g.gate.capacity })
	if err != nil {
		return control.Status{}, err
	}
	lan, wan := g.Datapath.Modes()
	estimate := g.follower.estimate
	s := control.Status{
		UptimeSeconds: stats.Uptime.Seconds(),
		MemoryBytes:   int64(g.Datapath.Memory()),
		LAN:           port(lan, stats.LAN), WAN: port(wan, stats.WAN),
		Up: g.Up.status(stats.Up, stats.Uptime, estimate), Down: g.Down.status(stats.Down, stats.Uptime, estimate),
		Recordings: []control.Recording{},
		Proxy:      g.proxyStatus(g.config),
		Downloads:  downloadStatus(g.config, paced),
		Fair:       g.config.Fair,
		OnFailure:  "block", Draining: g.draining.Load(),
		Poll: g.config.Poll, CPUs: host.FormatCPUs(g.config.CPUs), BusySeconds: stats.Busy.Seconds(), PausedSeconds: stats.Paused.Seconds(),
		Behind:     reading{stats, [2]datapath.Mode{lan, wan}}.shortfall(g.lately.Load()),
		KernelOnly: (lan.State == "failed" || wan.State == "failed") && lan.FailOpen && wan.FailOpen,
	}
	for way, d := range [...]*control.Direction{&s.Up, &s.Down} {
		if d.CapacityBytes += uint64(capacity[way]); g.links()[way].finds() {
			g.links()[way].showEstimate(d, found[way], stats.Uptime)
		}
	}
	if g.config.FailOpen && (lan.FailOpen || lan.State == "gone" || wan.State == "gone") { // not every kernel can
		s.OnFailure = "pass"
	}
	for _, r := range g.recordings {
		s.Recordings = append(s.Recordings, r.status())
	}
	return s, nil
}

func (g *Gateway) proxyStatus(c *config.Config) control.Proxy {
	s := control.Proxy{Side: c.Proxy, Bypassed: map[string]uint64{}, HandedBack: map[string]uint64{}, SplitAfterBytes: int64(c.SplitAfter)}
	for _, p := range g.proxies {
		s.Controller, s.Rules, s.MaxHandshakes, s.MaxMemoryBytes = c.Controller.String(), c.ProxyRules(), c.MaxHandshakes, int64(c.MaxRelayMemory)
		if s.MaxFlows = g.maxFlows; c.Proxy == "off" {
			s.Controller, s.Rules = "", 0
		}
		counted := p.Stats()
		s.Flows += counted.Flows
		s.FlowsTotal += counted.FlowsTotal
		s.BypassedTotal += counted.BypassedTotal
		s.Handshakes += counted.Handshakes
		s.MemoryBytes += int64(counted.Memory)
		s.Followed += counted.Followed
		s.ResetTotal += counted.ResetTotal
		s.MemoryLimitBytes = int64(counted.MemoryLimit)
		for why, n := range p.HandedBack() {
			s.HandedBack[why] += n
		}
		for why, n := range p.Bypassed() {
			s.Bypassed[why] += n
		}
	}
	return s
}

func process() control.Process {
	descriptors, resident := host.Usage()
	return control.Process{PID: os.Getpid(), Goroutines: runtime.NumGoroutine(), Descriptors: descriptors, ResidentBytes: int64(resident)}
}

func port(m datapath.Mode, drops datapath.PortDrops) control.Port {
	p := control.Port{Name: m.Port, Driver: m.Driver, Queues: m.Queues, XDP: "generic", ZeroCopy: m.ZeroCopy, State: m.State, MTU: m.MTU, MaxMTU: m.MaxMTU, Missed: m.Missed}
	p.Errors, p.Why, p.Drops = m.Errors, m.Why, control.PortDrops(drops)
	if m.Native {
		p.XDP = "native"
	}
	return p
}

func (l *Link) status(s datapath.DirectionStats, now time.Duration, e meter.Estimate) control.Direction {
	d := control.Direction{
		OverheadBytes: l.Overhead.Extra, Queue: l.Queue.String(), Seed: l.Seed, Trace: l.asked.Trace,
		RTTSeconds: cmp.Or(l.rtt, e.RTT).Seconds(), RTTAuto: l.rtt == 0 && e.RTT != 0, ActiveFlows: e.Flows[l.way],
		PacketsIn: s.PacketsIn, PacketsOut: s.PacketsOut, PacketsHeld: s.PacketsHeld, PacketsUnshaped: s.Unshaped,
		PacketsMarked: s.Marked, PacketsDuplicated: s.Duplicated, PacketsCorrupted: s.Corrupted,
		BytesSent: s.BytesSent, BytesOut: s.BytesOut, CapacityBytes: uint64(l.capacityBy(s.At)), CountedSeconds: s.At.Seconds(),
		Drops:         control.Drops(s.Drops),
		QueuedPackets: s.QueuedPackets, QueuedBytes: int64(s.QueuedBytes),
		QueueDelay: delays(s.QueueDelay), Lateness: delays(s.Lateness),
		Scheduled: l.Schedules(), PacerPackets: s.PacerPackets, PacerWait: delays(s.PacerWait),
	}
	d.LatenessSeconds = control.Quantiles{P50: s.Spread.Quantile(0.5).Seconds(), P99: s.Spread.Quantile(0.99).Seconds(), P999: s.Spread.Quantile(0.999).Seconds()}
	l.present(&d, now, e)
	return d
}

// present fills in the settings that can vary, as they are now.
func (l *Link) present(d *control.Direction, now time.Duration, e meter.Estimate) {
	rate, delay, impairments, size, limit := l.Rate, l.Delay, l.Impairments, l.asked.Buffer, l.Buffer
	if l.follows() {
		limit = l.bufferFor(e)
	}
	if l.Opportunities != nil { // over the second around now
		from := max(now-time.Second/2, l.Origin)
		rate, d.TraceSeconds = shaper.Rate(8*(l.BytesBy(from+time.Second)-l.BytesBy(from))), l.Opportunities.Length().Seconds()
	}
	if s := l.Schedule; s != nil {
		row := s.Row(max(now-l.Origin, 0))
		if d.TraceSeconds = s.Length.Seconds(); s.Rates != nil {
			rate = s.Rates[row]
		}
		if s.Delays != nil {
			delay = s.Delays[row]
		}
		if s.Losses != nil {
			impairments.Loss.Good = s.Losses[row]
		}
		if s.Buffers != nil {
			size, limit = l.scheduledBuffers[row], s.Buffers[row]
		}
	}
	if rate != shaper.Unlimited {
		d.RateBPS, d.MeanRateBPS, d.Outage = int64(rate), int64(l.Rate), rate == 0
	}
	d.DelaySeconds, d.Impairments, d.Buffer = delay.Seconds(), impairments.String(), size.String()
	d.BufferBytes, d.BufferFrames = int64(l.bytesIn(limit)), int(l.bytesIn(limit)/l.FullFrame)
}

func delays(d shaper.Delays) control.Delays {
	return control.Delays{Count: d.Count, SumSeconds: d.Sum / 1e9, MaxSeconds: d.Max.Seconds()}
}
