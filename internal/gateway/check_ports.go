package gateway

import (
	"errors"
	"fmt"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
)

func (f *Findings) checkPorts(c *config.Config) (ports [2]*datapath.Port, ok bool) {
	for i, name := range []string{c.LAN, c.WAN} {
		p, err := datapath.FindPort(name, nil)
		if err != nil {
			f.Add(sideNames[i], classify(err), "")
			continue
		}
		ports[i] = p
		f.Add(sideNames[i], nil, p.Describe())
		f.Warn(sideNames[i], p.Doubts()...)
	}
	if ports[0] == nil || ports[1] == nil || !f.Add("ports", classify(datapath.CheckPair(ports[0], ports[1])), "") {
		return ports, false
	}
	if a, b := ports[0].MTU(), ports[1].MTU(); a != b {
		f.Warn("ports", fmt.Sprintf("the MTUs are %d and %d, so longer packets are lost without a word; make them equal", a, b))
	}
	if !host.Has(host.NetRaw) {
		return ports, true
	}
	if err := datapath.CheckVacant(ports[0], ports[1]); errors.Is(err, datapath.ErrBusy) {
		f.Warn("ports", "a gateway is running on them, so a second one would not start; shaperd reload applies what is live in its file, and the rest needs a restart")
	} else {
		f.Add("ports", err, "")
	}
	return ports, true
}
