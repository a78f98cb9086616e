package gateway

import (
	"cmp"
	"errors"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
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

// Check examines all that [Start] would need but the files that it writes, and changes nothing.
func Check(c *config.Config) (f Findings) {
	links, err := checkSettings(c)
	sound := f.Add("settings", err, cmp.Or(c.File, "no file")+": no mistake")
	f.Warn("settings", c.Warnings...)
	if f.Add("privileges", CheckPrivileges(c), "all that is needed") {
		f.checkKernel(c)
	} else {
		f.Warn("kernel", "not examined; run this with sudo")
	}
	if c.Lab {
		f.Add("ports", nil, "those of the built-in lab")
	} else if c.InLab() {
		f.Warn("ports", "none is named, so shaperd would run its built-in lab; give lan and wan for a real link")
	} else if ports, ok := f.checkPorts(c); ok && sound {
		f.checkLinks(c, links, ports)
	}
	return f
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
