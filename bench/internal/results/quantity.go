package results

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// A Quantity is what a measure or a series is of. A measure's name is its subject, a dot,
// and the quantity's key. The subject is a way of a link, a group of flows, or "all".
type Quantity struct {
	Key, Label string
	// Unit is how it is shown, and Scale turns a stored value into that.
	Unit  string
	Scale float64
}

// Quantities lists them all, in the order that they are shown.
var Quantities = []Quantity{
	{"utilisation", "utilisation", "%", 100},
	{"share", "goodput", "% of the link", 100},
	{"goodput_bps", "goodput", "Mbit/s", 1e-6},
	{"loss", "loss", "%", 100},
	{"queue_packets", "queue", "packets", 1},
	{"queue_max_packets", "longest queue", "packets", 1},
	{"queue_delay_seconds", "queueing delay", "ms", 1e3},
	{"pacer_wait_seconds", "wait in the scheduler", "ms", 1e3},
	{"whole_delay_p99_seconds", "99th percentile of the whole delay", "ms", 1e3},
	{"delay_seconds", "one-way delay", "ms", 1e3},
	{"rtt_p50_seconds", "median round trip", "ms", 1e3},
	{"rtt_p95_seconds", "95th percentile of the round trip", "ms", 1e3},
	{"rise_p50_seconds", "median rise above idle", "ms", 1e3},
	{"rise_p95_seconds", "95th percentile of the rise above idle", "ms", 1e3},
	{"rise_p99_seconds", "99th percentile of the rise above idle", "ms", 1e3},
	{"jain", "Jain’s index", "1 is fair", 1},
	{"window_packets", "window", "packets", 1},
	{"peak_window_packets", "peak window", "packets", 1},
	{"beta", "backoff β", "share kept", 1},
	{"completion_mean_seconds", "mean completion", "s", 1},
	{"completion_p50_seconds", "median completion", "s", 1},
	{"completion_p95_seconds", "95th percentile of completion", "s", 1},
	{"transfers", "transfers", "count", 1},
	{"failed_transfers", "failed transfers", "count", 1},
	{"convergence_seconds", "convergence", "s", 1},
	{"convergence_epochs", "convergence", "epochs", 1},
	{"epochs", "congestion epochs", "count", 1},
	{"rate_bps", "rate", "Mbit/s", 1e-6},
	{"buffer_packets", "buffer", "packets", 1},
	{"lateness_p99_seconds", "99th percentile of lateness", "ms", 1e3},
	{"paused", "paused", "% of the time", 100},
	{"overload_drops", "overload drops", "packets", 1},
}

func rank(key string) int {
	return slices.IndexFunc(Quantities, func(q Quantity) bool { return q.Key == key })
}

// Describe splits the name of a measure. A key of a later release is shown as it is stored.
func Describe(name string) (subject string, q Quantity) {
	subject, key, _ := strings.Cut(name, ".")
	if i := rank(key); i >= 0 {
		return subject, Quantities[i]
	}
	return subject, Quantity{Key: key, Label: key, Unit: "as stored", Scale: 1}
}

// Format prints a stored value in the quantity's unit, to three digits or more.
func (q Quantity) Format(value float64) string {
	value *= q.Scale
	if value == 0 || math.Abs(value) >= 1000 || value == math.Round(value) && q.Scale == 1 && q.Key != "jain" {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strconv.FormatFloat(value, 'f', min(max(2-int(math.Floor(math.Log10(math.Abs(value)))), 1), 5), 64)
}

// Measures returns the names of all that the parts' runs have, by subject and then in the order of [Quantities].
func Measures(parts ...*Part) (names []string) {
	seen := map[string]bool{}
	for _, p := range parts {
		for _, c := range p.Cases {
			for _, r := range c.Runs {
				for name := range r.Measures {
					if !seen[name] {
						seen[name], names = true, append(names, name)
					}
				}
			}
		}
	}
	order := func(name string) string {
		subject, q := Describe(name)
		kind := "2"
		switch strings.TrimRight(subject, "0123456789") {
		case "up":
			kind = "0"
		case "down":
			kind = "1"
		case "all":
			kind = "3"
		}
		return kind + subject + "\x00" + string(rune(1+rank(q.Key))) + q.Key
	}
	slices.SortFunc(names, func(a, b string) int { return strings.Compare(order(a), order(b)) })
	return names
}
