package scenario

var (
	linkMeasures = []string{
		"utilisation", "share", "goodput_bps", "loss", "queue_packets", "queue_max_packets", "queue_delay_seconds", "pacer_wait_seconds",
		"whole_delay_p99_seconds", "epochs", "rate_bps", "buffer_packets", "lateness_p99_seconds", "paused", "overload_drops",
	}
	transferMeasures = []string{"completion_mean_seconds", "completion_p50_seconds", "completion_p95_seconds", "transfers", "failed_transfers"}
	echoMeasures     = []string{"loss", "rtt_p50_seconds", "rtt_p95_seconds", "rise_p50_seconds", "rise_p95_seconds", "rise_p99_seconds"}
	groupMeasures    = map[string][]string{
		Bulk: {"jain", "peak_window_packets"}, Fixed: transferMeasures, Web: transferMeasures, Pages: transferMeasures,
		UDP: {"loss", "delay_seconds", "rise_p99_seconds"}, Ping: echoMeasures, Query: echoMeasures,
	}
)

// Measures returns the names of all that a run of the case may measure.
func (c *Case) Measures() (names []string) {
	add := func(subject string, keys ...string) {
		for _, key := range keys {
			names = append(names, subject+"."+key)
		}
	}
	for i := range c.Links {
		for way := range Ways {
			if c.Carries(i, way) {
				add(LinkName(i, way), linkMeasures...)
			}
		}
	}
	for _, g := range c.Groups {
		if !g.IsEcho() {
			add(g.Name, "share", "goodput_bps")
		}
		add(g.Name, groupMeasures[g.Traffic]...)
	}
	if len(c.Groups) > 1 {
		add("all", "jain", "convergence_seconds", "convergence_epochs")
	}
	return names
}
