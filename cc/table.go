package cc

import "github.com/shaperd/shaperd/internal/choice"

// An algorithm is one of our controllers, compiled from bpf/NAME.c.
type algorithm struct {
	name    string
	options []choice.Option
}

// table lists every controller of ours. The first is the default.
var table = []algorithm{
	{"aimd", []choice.Option{
		{Name: "beta_min", Default: 0.5, Min: 0.1, Max: 0.5, Help: "least backoff factor β"},
		{Name: "beta_max", Default: 0.8, Min: 0.5, Max: 0.99, Help: "greatest backoff factor β"},
		{Name: "fade", Default: 0.875, Min: 0, Max: 1, Help: "share of RTTmax − RTTmin that a loss leaves"},
	}},
}
