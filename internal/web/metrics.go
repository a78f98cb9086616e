package web

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/shaperd/shaperd/internal/control"
)

func metrics(status func() (control.Status, error), hosts hostCollector) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(status), hosts, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

// A collector reads the status at each scrape. The names are part of the interface, and docs/monitoring.md lists them.
type collector func() (control.Status, error)

// Describe says nothing, which leaves the registry to check each scrape.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, err := c()
	if err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	e := emitter{out: out}
	e.with("version", s.Version).with("proxy", s.Proxy.Side).with("controller", s.Proxy.Controller).emit("info", "Always 1; the labels say what runs.", 1)
	e.emit("forwarding_busy_seconds_total", "Time that the forwarding thread has spent on frames.", s.BusySeconds)
	e.emit("forwarding_paused_seconds_total", "Time for which stalls have held back the packets in flight.", s.PausedSeconds)
	e.emit("forwarding_behind", "1 if the link has lately been worse than its settings.", flag(s.Behind != ""))
	e.emit("frame_memory_bytes", "The most memory that frames may take.", float64(s.MemoryBytes))
	for side, p := range map[string]control.Port{"lan": s.LAN, "wan": s.WAN} {
		e := e.with("side", side).with("port", p.Name)
		e.emit("port_up", "1 if the port is attached and has a carrier.", flag(p.State == "up"))
		e.emit("port_missed_frames_total", "Frames that the card has dropped for want of room.", float64(p.Missed))
		e.emit("port_errors_total", "Frames that the card has lost in other ways.", float64(p.Errors))
		e.emit("port_zero_copy", "1 if the port is attached in zero-copy mode.", flag(p.ZeroCopy))
		for _, count := range p.Drops.Counts() {
			e.with("cause", count.Key).emit("port_dropped_frames_total", "Frames dropped at the port, by cause.", float64(count.N))
		}
	}
	e.with("direction", "up").link(s.Up)
	e.with("direction", "down").link(s.Down)
	e.proxy(s.Proxy)
	e.downloads(s.Downloads)
}

// A hostCollector gives each host series of its own, if that is wanted.
type hostCollector struct {
	hosts    func() ([]control.Host, error)
	isWanted func() bool
}

// Describe says nothing either.
func (hostCollector) Describe(chan<- *prometheus.Desc) {}

func (c hostCollector) Collect(out chan<- prometheus.Metric) {
	if !c.isWanted() {
		return
	}
	hosts, _ := c.hosts() // the status fails too, and says why
	seen := map[string]bool{}
	for _, h := range hosts {
		vlan := strconv.Itoa(h.VLAN)
		if seen[h.Name()+" "+vlan] { // they differ only in an outer VLAN
			continue
		}
		seen[h.Name()+" "+vlan] = true
		for direction, t := range map[string]control.HostTraffic{"up": h.Up, "down": h.Down} {
			e := emitter{out: out}.with("host", h.Name()).with("vlan", vlan).with("direction", direction)
			e.emit("host_sent_bytes_total", "What the link has sent from or to a lan host, with overhead.", float64(t.Bytes))
			e.emit("host_dropped_packets_total", "Its packets that the link has dropped.", float64(t.Drops))
		}
	}
}

// An emitter makes metrics that share some labels.
type emitter struct {
	out    chan<- prometheus.Metric
	labels [][2]string
}

func (e emitter) with(name, value string) emitter {
	e.labels = append(e.labels[:len(e.labels):len(e.labels)], [2]string{name, strings.ToValidUTF8(value, "\uFFFD")})
	return e
}

func (e emitter) describe(name, help string) *prometheus.Desc {
	labels := prometheus.Labels{}
	for _, pair := range e.labels {
		labels[pair[0]] = pair[1]
	}
	return prometheus.NewDesc("shaperd_"+name, help, nil, labels)
}

// emit makes a counter of a name that ends in _total, and otherwise a gauge.
func (e emitter) emit(name, help string, value float64) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	e.out <- prometheus.MustNewConstMetric(e.describe(name, help), kind, value)
}

func (e emitter) delays(name, help string, d control.Delays) {
	e.out <- prometheus.MustNewConstSummary(e.describe(name, help), d.Count, d.SumSeconds, nil)
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

func (e emitter) link(d control.Direction) {
	e.emit("link_rate_bytes_per_second", "The link's rate now; 0 if it is unlimited or out.", float64(d.RateBPS)/8)
	e.emit("link_delay_seconds", "The delay that the link adds.", d.DelaySeconds)
	e.emit("link_buffer_bytes", "The size of the buffer.", float64(d.BufferBytes))
	e.emit("link_queued_bytes", "What waits in the buffer.", float64(d.QueuedBytes))
	e.emit("link_capacity_bytes_total", "What the link could have sent.", float64(d.CapacityBytes))
	e.emit("link_sent_bytes_total", "What it has sent, with overhead.", float64(d.BytesSent))
	e.emit("link_received_packets_total", "Packets offered to the link.", float64(d.PacketsIn))
	e.emit("link_delivered_packets_total", "Packets that have left it.", float64(d.PacketsOut))
	e.emit("link_marked_packets_total", "Packets marked with ECN.", float64(d.PacketsMarked))
	e.emit("link_unshaped_packets_total", "Packets that the kernel passed round the link, as in a stall.", float64(d.PacketsUnshaped))
	for cause, n := range map[string]uint64{"buffer": d.Drops.Buffer, "aqm": d.Drops.AQM, "loss": d.Drops.Loss, "overload": d.Drops.Overload} {
		e.with("cause", cause).emit("link_dropped_packets_total", "Packets dropped, by cause.", float64(n))
	}
	e.delays("link_queue_delay_seconds", "How long packets have waited in the buffer.", d.QueueDelay)
	e.delays("link_pacer_wait_seconds", "How long packets have waited in the scheduler, in front of the buffer.", d.PacerWait)
	e.delays("link_lateness_seconds", "How long after their due time packets have left.", d.Lateness)
	if a := d.Auto; a != nil {
		e.emit("link_estimate_bytes_per_second", "The rate that the link beyond the gateway has been found to have.", float64(a.EstimateBPS)/8)
		e.emit("link_beyond_delay_seconds", "The queue that stands there.", a.DelaySeconds)
		e.with("evidence", a.Evidence).with("cause", a.Cause).emit("link_estimate_found", "1 once that link has shown a limit; the labels say what the estimate rests on, and why the rate last moved.", flag(a.Found))
	}
}

func (e emitter) proxy(p control.Proxy) {
	e.emit("proxy_open_flows", "Connections that are split now.", float64(p.Flows))
	e.emit("proxy_max_flows", "The limit on those, for each proxy.", float64(p.MaxFlows))
	e.emit("proxy_handshakes", "Connections that are opening.", float64(p.Handshakes))
	e.emit("proxy_memory_bytes", "Data that the split connections hold.", float64(p.MemoryBytes))
	e.emit("proxy_split_flows_total", "Connections that have been split.", float64(p.FlowsTotal))
	e.emit("proxy_followed_flows", "Connections that are open and unsplit now, and may yet be split.", float64(p.Followed))
	e.emit("proxy_reset_flows_total", "Split connections that were reset because their data could not be delivered.", float64(p.ResetTotal))
	for cause, n := range p.HandedBack {
		e.with("cause", cause).emit("proxy_handed_back_total", "Splits that ended before their connections did, by cause.", float64(n))
	}
	for reason, n := range p.Bypassed {
		e.with("reason", reason).emit("proxy_unsplit_flows_total", "Connections that have passed unsplit, by reason.", float64(n))
	}
}

func (e emitter) downloads(d control.Downloads) {
	e.emit("downloads_paced", "1 if downloads are paced.", flag(d.IsPaced()))
	e.emit("downloads_followed_flows", "Connections that are paced whenever they download.", float64(d.Followed))
	e.emit("downloads_waiting_flows", "Those that wait for the link now.", float64(d.Waiting))
	e.emit("downloads_paced_bytes_total", "What has come down by grant.", float64(d.PacedBytes))
	e.emit("downloads_unpaced_bytes_total", "All else that has come down meanwhile.", float64(d.UnpacedBytes))
	e.emit("downloads_merged_acks_total", "ACKs of the hosts that were kept back.", float64(d.MergedACKs))
	e.emit("downloads_sent_acks_total", "ACKs that were sent in their place, or besides.", float64(d.SentACKs))
}
