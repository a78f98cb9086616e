package downloads

import (
	"errors"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/fair"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/shaper"
)

// The names of the two modes.
const (
	Queued = "queued"
	Paced  = "paced"
)

var pacedOptions = []choice.Option{
	{Name: "initial_window", Default: 10, Min: 2, Max: 1000, Kind: choice.Whole, Help: "packets that an idle connection may send at once"},
	{Name: "floor", Default: 0.5, Min: 0.01, Max: 0.95, Kind: choice.Percent, Help: "share of the link that is kept against traffic that cannot be paced"},
}

// A Mode is a value of the setting downloads. The zero value is queued.
type Mode struct{ values choice.Values }

// ParseMode reads queued, or paced[:key=value,…].
func ParseMode(text string) (m Mode, err error) {
	name, options, err := choice.Split(text)
	switch {
	case err != nil:
	case name == Paced:
		m.values, err = choice.Parse(name, options, pacedOptions)
	case name == Queued:
		_, err = choice.Parse(name, options, nil)
	default:
		err = errors.New("no such mode; use queued or paced")
	}
	return m, err
}

// IsPaced tells the two modes apart.
func (m Mode) IsPaced() bool { return m.values != nil }

func (m Mode) String() string {
	if !m.IsPaced() {
		return Queued
	}
	return choice.Join(Paced, m.values, pacedOptions)
}

// Options describe the link whose downloads are paced.
type Options struct {
	Mode     Mode
	Down, Up Way
	// The first rule that holds a connection's SYN says whether it is paced. Without one it is.
	Rules []Rule
	// Tenants is nil if each flow gets the same.
	Tenants *fair.Tenants
}

func (o *Options) isByHost() bool { return o.Tenants != nil && o.Tenants.ByHost }

// A Way is one direction of the link. Its rate must be positive.
type Way struct {
	Rate     shaper.Rate
	Overhead shaper.Overhead
}

// A Rule says whether a class of connections is paced.
type Rule struct {
	Class match.Class
	Paced bool
}

func (o *Options) paces(syn *frame.Packet) bool {
	for i := range o.Rules {
		if o.Rules[i].Class.Holds(syn) {
			return o.Rules[i].Paced
		}
	}
	return true
}
