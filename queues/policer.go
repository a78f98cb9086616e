package queues

import (
	"fmt"
	"strings"

	"github.com/shaperd/shaperd/internal/choice"
)

// A policer is a token bucket at the link's rate, and no queue. Only a link can run it,
// so to this package it is drop-tail. Its burst is a size or a time.
const policer = "policer"

var (
	policerOptions = []choice.Option{
		{Name: "burst", Max: 100e9, Kind: choice.Size, Help: "depth of the bucket, or as a time up to 60s; 0B is the buffer's size"},
	}
	timedPolicerOptions = []choice.Option{{Name: "burst", Max: 60, Kind: choice.Time}}
)

func parsePolicer(d Discipline, options string) (_ Discipline, err error) {
	if d.values, err = choice.Parse(policer, options, policerOptions); err == nil {
		return d, nil
	}
	var timed error
	if d.values, timed = choice.Parse(policer, options, timedPolicerOptions); timed == nil {
		d.timed = true
		return d, nil
	}
	if strings.Contains(err.Error(), policerOptions[0].Range()) {
		err = fmt.Errorf("%w, or %s", err, timedPolicerOptions[0].Range())
	}
	return Discipline{}, err
}

// Polices reports whether the discipline is the policer.
func (d Discipline) Polices() bool { return table[d.index].name == policer }

// Burst returns the depth of a policer's bucket in the form of a buffer's size, such as 10ms, or "" if it has none of its own.
func (d Discipline) Burst() string {
	if !d.Polices() || d.values["burst"] == 0 {
		return ""
	}
	return d.options()[0].Format(d.values["burst"])
}
