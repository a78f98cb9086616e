package proxy

import (
	"cmp"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/match"
)

// A Class picks out connections by their SYN. The zero value holds them all.
type Class = match.Class

// A Rule makes an exception to the proxy's controller.
type Rule struct {
	Class Class
	// Controller is nil for connections that are to pass unsplit.
	Controller *cc.Controller
}

// controllerFor returns the controller for a connection, or nil not to split it.
func (o *Options) controllerFor(syn *frame.Packet) *cc.Controller {
	for i := range o.Rules {
		if o.Rules[i].Class.Holds(syn) {
			return o.Rules[i].Controller
		}
	}
	return o.Controller
}

// burst returns the most packets that any far leg sends as one unit.
func (o *Options) burst() (most int) {
	for _, r := range append([]Rule{{Controller: o.Controller}}, o.Rules...) {
		if r.Controller != nil {
			most = max(most, cmp.Or(r.Controller.Burst(), o.Burst))
		}
	}
	return max(most, 1)
}
