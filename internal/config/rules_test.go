package config

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/match"
)

func TestRules(t *testing.T) {
	c, err := load(t, `
rules:
  - port: [22, 5000-5100]
    Prefix: 192.0.2.0/24, 2001:db8::/32
    split: No
  - {dscp: ef, vlan: 7, cc: "arb:theta=0.9", split: yes}
  - delay-up: 1ms
    delay: 30ms
  - split: true
  - {rate-down: 2mbit, rate: 1mbps, weight: 0.5}
cc: tahoe
`)
	if err != nil {
		t.Fatal(err)
	}
	want := match.Class{
		Prefixes: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/32")},
		Ports:    []match.Range{{First: 22, Last: 22}, {First: 5000, Last: 5100}},
	}
	if r := c.Rules[0]; !reflect.DeepEqual(r.Class, want) || r.Proxy.Split || r.DelayUp != nil {
		t.Errorf("%+v", r)
	}
	if r := c.Rules[1]; !r.Proxy.Split || r.Proxy.Controller.String() != "arb:theta=0.9" || r.Class.DSCPs[0].First != 46 || r.Class.VLANs[0].Last != 7 {
		t.Errorf("%+v", r)
	}
	if r := c.Rules[2]; r.Proxy != nil || *r.DelayUp != time.Millisecond || *r.DelayDown != 30*time.Millisecond {
		t.Errorf("%+v", r)
	}
	if r := c.Rules[3]; r.Proxy.Controller.String() != "tahoe" || c.ProxyRules() != 3 {
		t.Errorf("%+v", r)
	}
	if r := c.Rules[4]; *r.RateUp != 1e6 || *r.RateDown != 2e6 || r.Weight != 0.5 || len(c.Warnings) != 1 {
		t.Errorf("%+v, %v", r, c.Warnings)
	}
}

func TestAMistakeInARuleNamesItsLine(t *testing.T) {
	for rules, want := range map[string]string{
		"  port: 22\n":                          ":2: rules is a list",
		"- 22\n":                                ":2: not a setting",
		"- {cc: arb:burst=2,theta=0.9}\n":       "put quotes round",
		"- {}\n":                                ":2: an empty rule",
		"- port: 22\n":                          ":2: this rule does nothing",
		"- port: []\n  cc: arb\n":               `:2: "port" needs one plain value`,
		"- cc: arb\n  ports: 22\n":              `:3: ports "22": a rule has no such key; did you mean port?`,
		"- cc: arb\n  colour: red\n":            "use prefix, port, vlan, dscp, cc",
		"- cc: arb\n  port:\n  - 1\n  - http\n": `:5: port "http": not a port`,
		"- cc: [arb, aimd]\n":                   `:2: "cc" needs one plain value`,
		"- cc: arb:theta=2\n":                   "0.5 to 0.99",
		"- cc: arb\n  split: false\n":           ":3: split \"false\": a connection that is not split",
		"- rate: auto\n":                        "give the rule a rate",
		"- host: 192.0.2.1\n":                   "with prefix",
		"- weight: 0\n":                         "from 0.01 to 100",
		"- weight: nan\n":                       "not a weight",
		"- rate: 5\n":                           `:2: rate "5": a bare number`,
		"- delay: 30\n":                         ":2: delay \"30\": a bare number",
		strings.Repeat("- split: no\n", 257):    "more than 256 rules",
	} {
		if _, err := load(t, "rules:\n"+rules); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", rules, err, want)
		}
	}
}
