package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/downloads"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/internal/units"
)

// rulesKey is the one key of the file that is not a flag.
const rulesKey = "rules"

const maxRules = 256

// A Rule says what to do with a class of traffic.
type Rule struct {
	Class match.Class
	// Proxy is nil if the rule leaves the proxy's choice to later ones.
	Proxy *ProxyAction
	// DelayUp and DelayDown are added to the link's. Each is nil if the rule leaves it to later ones.
	DelayUp, DelayDown *time.Duration
	// Paced says whether --downloads paced applies. It is nil if the rule leaves that to later ones.
	Paced *bool
}

// A ProxyAction is what the proxy does with a connection.
type ProxyAction struct {
	Split      bool
	Controller cc.Choice
	// Side, if not empty, is the one proxy that the rule is for: lan or wan.
	Side string
}

var ruleActions = []string{"cc", "split", "delay", "delay-up", "delay-down", "downloads"}

// setRules reads the rules once every setting is known.
func (c *Config) setRules(list Value) error {
	if len(list.Rules) > maxRules {
		return Errorf("%s: more than %d rules; merge some, as in port: [80, 443]", list.Origin, maxRules)
	}
	c.Rules = nil
	for _, values := range list.Rules {
		var r Rule
		for _, v := range values {
			if err := r.set(v, c.Controller); err != nil {
				return Errorf("%v: %w", v, err)
			}
		}
		if r.Proxy == nil && r.DelayUp == nil && r.DelayDown == nil && r.Paced == nil {
			return Errorf("%s: this rule does nothing; add %s", values[0].Origin, choice.Or(ruleActions))
		}
		c.Rules = append(c.Rules, r)
	}
	return nil
}

func (r *Rule) set(v Value, otherwise cc.Choice) (err error) {
	if slices.Contains(match.Conditions, v.Name) {
		return r.Class.Add(v.Name, v.Text)
	}
	if suffix, ok := strings.CutPrefix(v.Name, "delay"); ok && slices.Contains(ruleActions, v.Name) {
		return r.setDelay(suffix, v.Text)
	}
	if v.Name == "downloads" {
		mode, err := OneOf(v.Text, downloads.Queued, downloads.Paced)
		r.Paced = new(mode == downloads.Paced)
		return err
	}
	action := ProxyAction{Split: true, Controller: otherwise}
	switch v.Name {
	case "cc":
		action.Controller, err = cc.Parse(v.Text)
	case "split":
		action.Split, err = ParseSwitch(v.Text)
	default:
		return fmt.Errorf("a rule has no such key; %s", choice.Cure(v.Name, slices.Concat(match.Conditions, ruleActions)))
	}
	switch {
	case err != nil:
		return err
	case r.Proxy != nil && r.Proxy.Split != action.Split:
		return errors.New("a connection that is not split has no controller; keep either cc or split")
	case r.Proxy == nil || v.Name == "cc":
		r.Proxy = &action
	}
	return nil
}

// setDelay lets the form for one direction win over the plain one.
func (r *Rule) setDelay(suffix, text string) error {
	delay, err := units.ParseDuration(text, maxDelay)
	for way, field := range map[string]**time.Duration{upSuffix: &r.DelayUp, downSuffix: &r.DelayDown} {
		if suffix == way || suffix == "" && *field == nil {
			*field = &delay
		}
	}
	return err
}

// ProxyRules returns how many rules tell the proxy what to do.
func (c *Config) ProxyRules() (n int) {
	for _, r := range c.Rules {
		if r.Proxy != nil {
			n++
		}
	}
	return n
}
