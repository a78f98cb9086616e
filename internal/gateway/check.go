package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/shaper"
)

// The levels of a finding. With a problem, a gateway would not start.
const (
	OK      = "ok"
	Warning = "warning"
	Problem = "problem"
)

// A Finding is one line of what shaperd check prints. Its JSON keys are part of the interface.
type Finding struct {
	Level   string `json:"level"`
	Subject string `json:"subject"`
	// Text has the cure, unless all is well.
	Text string `json:"text"`
	// Mistake marks a problem that lies in the configuration.
	Mistake bool `json:"-"`
}

// Findings collects them.
type Findings []Finding

// Add notes a problem if there is an error, and otherwise the text, unless that is empty.
// It reports whether all is well.
func (f *Findings) Add(subject string, err error, text string) bool {
	if err != nil {
		*f = append(*f, Finding{Problem, subject, err.Error(), errors.As(err, new(config.Error))})
	} else if text != "" {
		*f = append(*f, Finding{Level: OK, Subject: subject, Text: text})
	}
	return err == nil
}

// Warn notes some warnings.
func (f *Findings) Warn(subject string, texts ...string) {
	for _, text := range texts {
		*f = append(*f, Finding{Level: Warning, Subject: subject, Text: text})
	}
}

// Check examines all that [Start] would need, and changes nothing.
func Check(c *config.Config) (f Findings) {
	links, err := ReadLinks(c)
	if _, tooMany := maxFlows(c); err == nil {
		err = tooMany
	}
	if err == nil {
		if err = host.CheckCPUs(c.CPUs); err != nil {
			err = config.Errorf("--cpus: %w", err)
		}
	}
	sound := f.Add("settings", err, cmp.Or(c.File, "no file")+": no mistake")
	f.Warn("settings", c.Warnings...)
	for _, path := range []string{c.Capture, c.Up.PacketLog, c.Down.PacketLog} {
		if path != "" {
			f.Add("files", checkWritable(path), "")
		}
	}
	if f.Add("privileges", CheckPrivileges(c), "all that is needed") {
		f.checkKernel(c)
	} else {
		f.Warn("kernel", "not examined; run this with sudo")
	}
	if c.InLab() {
		f.Warn("ports", "none is named, so shaperd would run its built-in lab; give lan and wan for a real link")
	} else if ports, ok := f.checkPorts(c); ok && sound {
		f.checkLinks(c, links, ports)
	}
	return f
}

func checkWritable(path string) error {
	target := path
	if _, err := os.Stat(path); err != nil {
		target = filepath.Dir(path)
	}
	if err := unix.Access(target, unix.W_OK); err != nil {
		return config.Errorf("%q cannot be written: %w; name a file in a directory that can", path, err)
	}
	return nil
}

// checkKernel starts the same proxies and controllers on a small link in a private lab.
func (f *Findings) checkKernel(c *config.Config) {
	if !host.Has(host.SysAdmin) {
		f.Warn("kernel", "not examined, which takes CAP_SYS_ADMIN; run this with sudo")
		return
	}
	trial, err := config.New([]config.Value{{Name: "rate", Text: "1mbit"}, {Name: "spare-memory", Text: "0B"}})
	var g *Gateway
	if err == nil {
		trial.Proxy, trial.Controller, trial.Rules, trial.StayAwake = c.Proxy, c.Controller, c.Rules, c.StayAwake
		g, err = Start(trial, zap.NewNop())
	}
	if err != nil {
		f.Add("kernel", err, "")
		return
	}
	lan, _ := g.Datapath.Modes()
	text := "Linux " + host.Kernel() + " runs AF_XDP"
	if c.Proxy != "off" {
		text += ", the proxy and " + c.Controller.String()
	}
	if f.Add("kernel", g.Abort(), text); !lan.FailOpen && (c.FailOpen || c.KeepWire) {
		f.Warn("kernel", "nothing will cross once shaperd has stopped; use a kernel with CONFIG_NET_SCH_INGRESS and CONFIG_NET_CLS_BPF")
	}
}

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

func (f *Findings) checkLinks(c *config.Config, links [2]*Link, ports [2]*datapath.Port) {
	if !f.Add("link", resolveLinks(links, ports[0], ports[1]), "") {
		return
	}
	for way, l := range links {
		if needsPacer(c, sideNames[way]) {
			l.Pacing = &shaper.Pacing{} // it holds frames too
		}
		f.Add(directions[way], nil, l.describe())
		if out := ports[1-way]; l.Rate != shaper.Unlimited && out.Speed() != 0 && l.Rate > out.Speed() {
			f.Warn(directions[way], fmt.Sprintf("%s carries only %v, so the queue forms there; lower the rate", out.Name(), out.Speed()))
		}
		if l.asked.Rate == 0 && l.asked.Trace == "" {
			f.Warn(directions[way], "no rate is given, so the queue forms here only if the ports are the bottleneck; give a little under the real link's")
		}
	}
	o := datapath.Options{LAN: datapath.Side{Port: ports[0]}, WAN: datapath.Side{Port: ports[1]}, Up: links[up].Options, Down: links[down].Options, Spare: c.SpareMemory}
	if CheckPrivileges(c) == nil {
		size, err := o.Memory()
		f.Add("memory", classify(err), size.String()+" for frames")
	}
}

func needsPacer(c *config.Config, side string) bool {
	return c.Splits(side) && (c.Controller.NeedsPacer() || slices.ContainsFunc(c.Rules, func(r config.Rule) bool {
		return r.Proxy != nil && r.Proxy.Split && r.Proxy.Controller.NeedsPacer()
	}))
}

func (l *Link) describe() string {
	if l.Rate == shaper.Unlimited {
		return "rate unlimited"
	}
	text := fmt.Sprintf("rate %v, buffer %v = %v (%s)", l.Rate, l.asked.Buffer, l.BufferBytes(), units.FormatDuration(l.Rate.TimeFor(l.BufferBytes())))
	if l.follows() {
		text += " at first"
	}
	return text
}
