package match

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/frame"
)

const (
	macs = "020000000002" + "020000000001"
	// UDP from 192.0.2.1:1000 to 198.51.100.2:53, DSCP 46.
	udp4 = "0800" + "45b8001c000000004011" + "0000" + "c0000201" + "c6336402" + "03e8003500080000"
	// The same bytes as a later fragment.
	fragment4 = "0800" + "45b8001c000000014011" + "0000" + "c0000201" + "c6336402" + "03e8003500080000"
	// UDP from [2001:db8::1]:1000 to [2001:db8:1::2]:53, DSCP 18.
	udp6 = "86dd" + "6480000000081140" + "20010db8000000000000000000000001" + "20010db8000100000000000000000002" + "03e8003500080000"
)

func class(t *testing.T, conditions string) (c Class) {
	for pair := range strings.FieldsSeq(conditions) {
		name, text, _ := strings.Cut(pair, "=")
		if err := c.Add(name, text); err != nil {
			t.Fatalf("%s: %v", pair, err)
		}
	}
	return c
}

func TestHolds(t *testing.T) {
	for _, c := range []struct {
		packet  string
		in, out []string
	}{
		{udp4,
			[]string{"", "prefix=192.0.2.0/24", "prefix=198.51.100.2", "prefix=::/0,0.0.0.0/0", "port=53", "port=22,900-1000", "vlan=0", "dscp=EF", "port=53 dscp=40-46"},
			[]string{"prefix=192.0.2.2", "prefix=::/0", "port=54-999", "vlan=1", "dscp=cs5", "port=53 dscp=0"}},
		{fragment4, []string{"prefix=192.0.2.1"}, []string{"port=53"}},
		{udp6, []string{"prefix=2001:DB8:1::/48", "dscp=af21", "port=1000"}, []string{"prefix=0.0.0.0/0", "dscp=17,19"}},
		{"88a8e064" + "810000c8" + udp4, []string{"vlan=100", "vlan=200"}, []string{"vlan=0", "vlan=101-199"}},
		{"8100e000" + udp4, []string{"vlan=0"}, []string{"vlan=1-4095"}},
	} {
		raw, _ := hex.DecodeString(macs + c.packet)
		var p frame.Packet
		if !p.Parse(raw) {
			t.Fatalf("cannot parse %s", c.packet)
		}
		for i, conditions := range append(c.in, c.out...) {
			if class := class(t, conditions); class.Holds(&p) != (i < len(c.in)) {
				t.Errorf("%q is wrong about %s", conditions, c.packet)
			}
		}
	}
}

func TestAddRefuses(t *testing.T) {
	for pair, want := range map[string]string{
		"prefix=192.0.2.7/24":                    "192.0.2.0/24 for the network, or 192.0.2.7 for the host",
		"prefix=example":                         "not a prefix",
		"prefix=fe80::1%eth0":                    "not a prefix",
		"port=0":                                 "1 to 65535",
		"port=65536":                             "1 to 65535",
		"port=20-10":                             "rising range",
		"port=80,":                               "not a port",
		"vlan=4096":                              "0 to 4095",
		"dscp=af51":                              "af21",
		"port=" + strings.Repeat("1,", 64) + "1": "more than 64 values",
	} {
		name, text, _ := strings.Cut(pair, "=")
		if err := new(Class).Add(name, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", pair, err, want)
		}
	}
}

func FuzzAdd(f *testing.F) {
	f.Add(uint8(0), "192.0.2.0/24, ::1")
	f.Add(uint8(3), "ef,1 - 5")
	f.Fuzz(func(t *testing.T, condition uint8, text string) {
		var c Class
		err := c.Add(Conditions[int(condition)%len(Conditions)], text)
		if n := len(c.Prefixes) + len(c.Ports) + len(c.VLANs) + len(c.DSCPs); err == nil && n != 1+strings.Count(text, ",") || n > MaxValues {
			t.Errorf("%q gave %+v", text, c)
		}
	})
}
