package gateway

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/shell"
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
		f.checkMode(c, sideNames[i], p)
		f.Warn(sideNames[i], p.Doubts()...)
	}
	if ports[0] == nil || ports[1] == nil || !f.Add("ports", classify(datapath.CheckPair(ports[0], ports[1])), "") {
		return ports, false
	}
	if a, b := ports[0].MTU(), ports[1].MTU(); a != b {
		larger := ports[0]
		if b > a {
			larger = ports[1]
		}
		f.Warn("ports", fmt.Sprintf("the MTUs are %d and %d, so longer packets may be lost; run: ip link set dev %s mtu %d",
			a, b, shell.Word(larger.Name()), min(a, b)))
	}
	if !host.Has(host.NetRaw) {
		return ports, true
	}
	if err := datapath.CheckVacant(ports[0], ports[1]); errors.Is(err, datapath.ErrBusy) {
		f.Warn("ports", "a gateway is running on them, so a second one would not start; shaperd reload applies what is live in its file, and the rest needs a restart")
	} else {
		f.Add("ports", err, "")
		for _, state := range DescribeWires() {
			f.Warn("ports", state+"; no gateway runs there, so start one")
		}
	}
	return ports, true
}

// checkMode says how a port would be attached. To ask the driver would reset the port, so
// its own words are known only from a gateway that runs there.
func (f *Findings) checkMode(c *config.Config, side string, p *datapath.Port) {
	mode, why, err := p.Foresee(xdpOf(c))
	text := "should get " + datapath.XDPs[mode]
	if running := runningOn(c, p); xdpOf(c) == datapath.Auto && (running.ZeroCopy || running.Why != "") {
		text, why = "is in "+running.Mode(), running.Why
	}
	if why != "" {
		why = ": " + why
	}
	f.Add(side, classify(err), p.Name()+" "+text+" mode"+why)
}

// runningOn returns the zero value unless the gateway at the control socket has the port.
func runningOn(c *config.Config, p *datapath.Port) control.Port {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	status, _ := control.GetStatus(ctx, c.Socket())
	for _, running := range [...]control.Port{status.LAN, status.WAN} {
		if running.Name == p.Name() && running.MTU == p.MTU() {
			return running
		}
	}
	return control.Port{}
}
