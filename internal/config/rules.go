package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/autorate"
	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/downloads"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/internal/units"
)

// rulesKey is the one key of the file that is not a flag.
const rulesKey = "rules"

const maxRules = 256

const leastWeight, mostWeight = 0.01, 100

// A Rule says what to do with a class of traffic.
type Rule struct {
	Class match.Class
	// Proxy is nil if the rule leaves the proxy's choice to later ones.
	Proxy *ProxyAction
	// DelayUp and DelayDown are added to the link's. Each is nil if the rule leaves it to later ones.
	DelayUp, DelayDown *time.Duration
	// Paced says whether --downloads paced applies. It is nil if the rule leaves that to later ones.
	Paced *bool
	// Weight is the number of shares that each flow gets, or 0 if the rule leaves that to later ones.
	Weight float64
	// RateUp and RateDown limit all of the class together. Each is nil if the rule leaves it to later ones.
	RateUp, RateDown *units.Rate
}

// A ProxyAction is what the proxy does with a connection.
type ProxyAction struct {
	Split      bool
	Controller cc.Choice
	// Side, if not empty, is the one proxy that the rule is for: lan or wan.
	Side string
}

var ruleActions = []string{"cc", "split", "delay", "delay-up", "delay-down", "downloads", "weight", "rate", "rate-up", "rate-down"}

// setRules reads the rules once every setting is known.
func (c *Config) setRules(list Value) error {
	if len(list.Rules) > maxRules {
		return Errorf("%s: more than %d rules; merge some, as in port: [80, 443]", list.Origin, maxRules)
	}
	c.Rules = nil
	for _, values := range list.Rules {
		var r Rule
		for _, v := range values {
			warn := func(text string) { c.Warnings = append(c.Warnings, fmt.Sprintf("%v: %s", v, text)) }
			if err := r.set(v, c.Controller, warn); err != nil {
				return Errorf("%v: %w", v, err)
			}
		}
		if !slices.ContainsFunc(values, func(v Value) bool { return slices.Contains(ruleActions, v.Name) }) {
			return Errorf("%s: this rule does nothing; add %s", values[0].Origin, choice.Or(ruleActions))
		}
		c.Rules = append(c.Rules, r)
	}
	return nil
}

func (r *Rule) set(v Value, otherwise cc.Choice, warn func(string)) error {
	switch v.Name {
	case "delay", "delay-up", "delay-down":
		delay, err := units.ParseDuration(v.Text, maxDelay)
		setWays(v.Name, delay, &r.DelayUp, &r.DelayDown)
		return err
	case "rate", "rate-up", "rate-down":
		if autorate.Asks(v.Text) {
			return errors.New("only the link's rate can be found; give the rule a rate such as 10mbit")
		}
		rate, warning, err := units.ParseRate(v.Text)
		if warning != "" {
			warn(warning)
		}
		setWays(v.Name, rate, &r.RateUp, &r.RateDown)
		return err
	case "host", "address", "ip":
		return errors.New("a rule has no such key; name a host with prefix, as in prefix: 192.0.2.10")
	case "weight":
		return r.setWeight(v.Text)
	case "downloads":
		mode, err := OneOf(v.Text, downloads.Queued, downloads.Paced)
		r.Paced = new(mode == downloads.Paced)
		return err
	}
	if slices.Contains(match.Conditions, v.Name) {
		return r.Class.Add(v.Name, v.Text)
	}
	return r.setProxy(v, otherwise)
}

func (r *Rule) setWeight(text string) (err error) {
	r.Weight, err = strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || !(r.Weight >= leastWeight && r.Weight <= mostWeight) {
		return fmt.Errorf("not a weight; use a number from %v to %v, where 1 is the usual share", leastWeight, mostWeight)
	}
	return nil
}

func (r *Rule) setProxy(v Value, otherwise cc.Choice) (err error) {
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

// setWays lets a key's form for one direction win over the plain one.
func setWays[T any](key string, value T, up, down **T) {
	isUp, isDown := strings.HasSuffix(key, upSuffix), strings.HasSuffix(key, downSuffix)
	if isUp || !isDown && *up == nil {
		*up = &value
	}
	if isDown || !isUp && *down == nil {
		*down = &value
	}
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
