package gateway

import (
	"fmt"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/shaper"
)

func (f *Findings) checkLinks(c *config.Config, links [2]*Link, ports [2]*datapath.Port) {
	if !f.Add("link", resolveLinks(links, ports[0], ports[1]), "") {
		return
	}
	for way, l := range links {
		if needsPacer(c, sideNames[way]) {
			l.Pacing = &shaper.Pacing{} // it holds frames too
		}
		f.Add(directions[way], nil, l.describe())
		if warning := l.bufferWarning(l.Buffer); warning != "" && !l.finds() {
			f.Warn(directions[way], warning)
		}
		if out := ports[1-way]; l.Rate != shaper.Unlimited && out.Speed() != 0 && l.Rate > out.Speed() {
			f.Warn(directions[way], fmt.Sprintf("%s carries only %v, so the queue forms there; lower the rate", out.Name(), out.Speed()))
		}
		if l.asked.Rate == 0 && l.asked.Trace == "" && !l.finds() {
			f.Warn(directions[way], "no rate is given, so the queue forms here only if the ports are the bottleneck; give a little under the real link's, or auto")
		}
	}
	o := datapath.Options{LAN: datapath.Side{Port: ports[0]}, WAN: datapath.Side{Port: ports[1]}, Up: links[up].Options, Down: links[down].Options, Spare: c.SpareMemory}
	o.XDP = xdpOf(c)
	if CheckPrivileges(c) == nil {
		size, err := o.Memory()
		f.Add("memory", classify(err), size.String()+" for frames, at most")
	}
}

func (l *Link) describe() string {
	if l.Rate == shaper.Unlimited {
		return "rate unlimited"
	}
	if l.finds() {
		return fmt.Sprintf("rate to be found, from %v to %v; buffer %v", l.bounds.Min, l.bounds.Max, l.asked.Buffer)
	}
	text := fmt.Sprintf("rate %v, buffer %v = %v (%s)", l.Rate, l.asked.Buffer, l.BufferBytes(), units.FormatDuration(l.Rate.TimeFor(l.BufferBytes())))
	if l.follows() {
		text += " at first"
	}
	return text
}
