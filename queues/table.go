package queues

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/units"
)

// table lists every discipline. The first is the default.
var table = []struct {
	name    string
	make    func(*backlog, Options) discipline
	options []choice.Option
}{
	{"droptail", newDropTail, nil},
	{"randomdrop", newRandomDrop, nil},
	{"drophead", newDropHead, dropHeadOptions},
	{"red", newRED, redOptions},
	{"codel", newCoDel, coDelOptions},
	{"fq_codel", newFQCoDel, fqCoDelOptions},
	{"pie", newPIE, pieOptions},
	{policer, newDropTail, policerOptions},
	{"dualpi2", newDualPI2, dualPI2Options},
}

var ecnOption = choice.Option{Name: "ecn", Words: choice.Switch, Help: "mark packets that allow it"}

// A Discipline is a way to run a buffer, with its options. The zero value is drop-tail.
type Discipline struct {
	index  int
	values choice.Values
	// timed is set if a policer's burst is a time.
	timed bool
}

func (d Discipline) options() []choice.Option {
	if d.timed {
		return timedPolicerOptions
	}
	return table[d.index].options
}

// Names returns the name of every discipline.
func Names() []string {
	var names []string
	for _, entry := range table {
		names = append(names, entry.name)
	}
	return names
}

// Parse reads NAME[:key=value,…].
func Parse(text string) (Discipline, error) {
	name, options, err := choice.Split(text)
	if err != nil {
		return Discipline{}, err
	}
	d := Discipline{index: slices.Index(Names(), strings.ReplaceAll(name, "-", "_"))}
	if d.index < 0 {
		return Discipline{}, fmt.Errorf("no such queue; use %s", choice.Or(Names()))
	}
	if d.Polices() {
		return parsePolicer(d, options)
	}
	if d.values, err = choice.Parse(name, options, table[d.index].options); err != nil {
		return Discipline{}, err
	}
	if least, ok := d.values["min"]; ok && least >= d.values["max"] {
		return Discipline{}, fmt.Errorf("min is %s and max is %s; make min the smaller", units.FormatShare(least), units.FormatShare(d.values["max"]))
	}
	return d, nil
}

// Inspects reports whether the discipline uses a packet's Flow or ECN.
func (d Discipline) Inspects() bool {
	return d.values.On(ecnOption.Name) || d.values["flows"] != 0 || d.values[stepOption] != 0
}

// String returns the discipline as [Parse] reads it, without options at their defaults.
func (d Discipline) String() string {
	return choice.Join(table[d.index].name, d.values, d.options())
}
