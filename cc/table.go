package cc

import "github.com/shaperd/shaperd/internal/choice"

// An algorithm is one of our controllers, compiled from bpf/NAME.c.
type algorithm struct {
	name     string
	options  []choice.Option
	readings []reading
}

// table lists every controller of ours. The first is the default.
var table = []algorithm{
	{"aimd", pacedWindow(aimdOptions(0.8)), aimdReadings},
	{"aimd-switched", pacedWindow(append(aimdOptions(0.75),
		choice.Option{Name: "delta", Default: 0.1, Min: 0, Max: 10, Help: "change of the peak window above which β is beta_min"},
	)), aimdReadings},
	{"westwood", pacedWindow([]choice.Option{
		{Name: "gain", Default: 0.125, Min: 0.001, Max: 1, Help: "gain of each of the two filter stages"},
		{Name: "interval_min", Default: 0.05, Min: 0, Max: 10, Kind: choice.Time, Help: "least time for one sample"},
		westwoodFloor,
	}), westwoodReadings},
	{"paced-westwood", pacedWindow([]choice.Option{
		{Name: "alpha", Default: 2, Min: 1, Max: 10, Help: "pacing rate in slow start, in estimates"},
		{Name: "gain", Default: 0.4, Min: 0.001, Max: 1, Help: "gain of the filters for Th and U"},
		{Name: "tau_max", Default: 11, Min: 1, Max: 100, Help: "greatest τ, in round trips"},
		{Name: "tau_start", Default: 0.125, Min: 0.01, Max: 100, Help: "greatest τ for a rise in slow start, in round trips"},
		{Name: "samples", Default: 10, Min: 1, Max: 16, Kind: choice.Whole, Help: "values of U that Umax is taken over"},
		westwoodFloor,
	}), westwoodReadings},
	{"arb", []choice.Option{
		{Name: "theta", Default: 0.95, Min: 0.5, Max: 0.99, Help: "θ: share of the received rate that a cut leaves"},
		{Name: "backoff", Default: 0.5, Min: 0.1, Max: 0.99, Help: "share of the rate that a loss leaves"},
		{Name: burstOption, Default: 1, Min: 1, Max: 32, Kind: choice.Whole, Help: "Bs: packets sent back to back, at least"},
		{Name: burstTimeOption, Default: 0.0002, Min: 0, Max: 0.01, Kind: choice.Time, Help: "Bs as a time of the link, where that is more"},
		{Name: "sensitivity", Default: 2, Min: 0, Max: 10000, Help: "Δ, in packets queued in one interval"},
		{Name: "threshold", Default: 0.2, Min: 0.01, Max: 1, Help: "queueing accumulation that forces a cut, as a share of the buffer"},
		{Name: "threshold_min", Default: 0.0015, Min: 0, Max: 1, Kind: choice.Time, Help: "least threshold, up to half the buffer"},
		{Name: "noise", Default: 0.25, Min: 0, Max: 1, Help: "share of the threshold below which there is no queue"},
		{Name: "increase", Default: 0.05, Min: 0.001, Max: 1, Help: "Rinc, as a share of the fair share"},
		{Name: "increase_min", Default: 0.125, Min: 0.001, Max: 1, Help: "share of Rinc that a loss leaves"},
		{Name: "period", Default: 6, Min: 1, Max: 100, Help: "intervals in which the rate rises by Rinc"},
		{Name: "interval", Default: 0.5, Min: 0.05, Max: 10, Help: "M, in round trips of the flow with the longest"},
		{Name: "interval_min", Default: 0.005, Min: 0.0001, Max: 10, Kind: choice.Time, Help: "least M"},
		{Name: "initial_window", Default: 5, Min: 1, Max: 10, Kind: choice.Whole, Help: "packets a round trip that the ramp starts from"},
		{Name: "ramp", Default: 1, Min: 0.01, Max: 4, Help: "growth of the ramp: 1 is as fast as a paced slow start"},
		{Name: "delack", Default: 0.045, Min: 0, Max: 0.5, Kind: choice.Time, Help: "how long a receiver may delay the ACK of a lone packet"},
	}, []reading{
		{key: "rate_bps", member: "now.rate", unit: bytesPerSecond},
		{key: "region", member: "now.region", words: []string{"ramp", "R1", "R2", "R3"}},
		{key: "queue_seconds", member: "queue_us", unit: millionths},
	}},
	{"tahoe", pacedWindow([]choice.Option{renoBeta}), nil},
	{"paced-reno", window([]choice.Option{
		renoBeta,
		{Name: "gain", Default: 1, Min: 1, Max: 10, Help: "pacing rate, in windows a round trip"},
	}), nil},
	{"linkpaced", []choice.Option{
		{Name: waitOption, Default: 0.003, Min: 0.0001, Max: 0.1, Kind: choice.Time, Help: "how long packets are to wait in the scheduler"},
		{Name: floorOption, Default: 0.5, Min: 0.01, Max: 0.95, Kind: choice.Percent, Help: "share that one of its flows gets beside one other flow"},
		{Name: "noise", Default: 0.00075, Min: 0, Max: 1, Kind: choice.Time, Help: "delay beyond the gateway that is not yet a queue; at least 2% of the RTT, and twice its measured jitter"},
		{Name: "tolerance", Default: 0.025, Min: 0, Max: 0.5, Kind: choice.Percent, Help: "loss that is taken for random where there is no queue"},
		{Name: "alarm", Default: 7, Min: 1, Max: 1000, Kind: choice.Whole, Help: "losses beyond that which mean congestion"},
		{Name: "beta_max", Default: 0.8, Min: 0.5, Max: 0.99, Help: "greatest backoff factor β"},
		{Name: "start_gain", Default: 4, Min: 1.25, Max: 100, Help: "greatest pacing rate in slow start, in windows a round trip"},
	}, []reading{
		{key: "share_bps", member: "share", unit: bytesPerSecond},
		{key: "bottleneck", member: "now.contended", words: []string{"here", "beyond"}},
		{key: "queue_seconds", member: "queue_us", unit: millionths},
	}},
	{"newreno", pacedWindow([]choice.Option{renoBeta}), nil},
}

// A controller that has these options goes through the link's pacer, which they are for.
const waitOption, floorOption = "wait", "floor"

// These options, where a controller has them, say how many packets it sends as one unit.
const burstOption, burstTimeOption = "burst", "burst_time"

// window adds the options of bpf/window.h, but for those of its pacing.
func window(own []choice.Option) []choice.Option {
	const most = 1e6
	return append(own,
		choice.Option{Name: "growth", Words: []string{"packets", "acks"}, Help: "what is counted to grow the window"},
		choice.Option{Name: "initial_window", Max: most, Kind: choice.Whole, Help: "the first cwnd, in packets; 0 is Linux's, or the host's at a take-over"},
		choice.Option{Name: "initial_ssthresh", Max: most, Kind: choice.Whole, Help: "the first ssthresh, in packets; 0 is none"},
		choice.Option{Name: "window_max", Max: most, Kind: choice.Whole, Help: "the greatest cwnd, in packets; 0 is none"},
	)
}

func pacedWindow(own []choice.Option) []choice.Option {
	return window(append(own,
		choice.Option{Name: "pacing", Default: 1, Words: choice.Switch, Help: "off is the papers' form, which ACKs alone clock"},
		choice.Option{Name: "pacing_gain", Default: 1.2, Min: 1, Max: 10, Help: "pacing rate in congestion avoidance, in windows a round trip"},
	))
}

var westwoodFloor = choice.Option{Name: "beta_min", Default: 0.5, Min: 0, Max: 0.99, Help: "least share of the window that a loss leaves; the papers have 0"}

var renoBeta = choice.Option{Name: "beta", Default: 0.5, Min: 0.1, Max: 0.99, Help: "ssthresh after a loss, as a share of the window"}

func aimdOptions(betaMax float64) []choice.Option {
	return []choice.Option{
		{Name: "beta_min", Default: 0.5, Min: 0.1, Max: 0.5, Help: "least backoff factor β"},
		{Name: "beta_max", Default: betaMax, Min: 0.5, Max: 0.99, Help: "greatest backoff factor β"},
		{Name: "increase", Default: 2, Min: 0.1, Max: 100, Help: "α/(1 − β); 2 is fair to Reno"},
		{Name: "fade", Default: 0.875, Min: 0, Max: 1, Help: "share of RTTmax − RTTmin that a loss leaves"},
		{Name: "estimator", Words: []string{"rtt", "throughput", "buffer"}, Help: "what β is worked out from"},
	}
}

var aimdReadings = []reading{
	{key: "beta", member: "now.beta", unit: millionths},
	{key: "alpha", member: "now.alpha", unit: millionths},
	{key: "peak_packets", member: "now.peak", unit: whole},
}

var westwoodReadings = []reading{{key: "bandwidth_bps", member: "bandwidth", unit: bytesPerSecond}}
