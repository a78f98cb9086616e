package config

import (
	"net/netip"
	"strings"
	"testing"
)

func TestALaterChangeWinsAndTheSeedStays(t *testing.T) {
	s := Sources{File: flags("rate-down=9mbit"), Flags: flags("delay=1ms")}
	first, _ := s.Config()
	s = s.With(flags("rate-up=2mbit delay=3ms")).With(flags("rate=4mbit")).With(flags("rate-down=5mbit"))
	c, err := s.Config()
	if err != nil || c.Up.Rate != 4e6 || c.Down.Rate != 5e6 || c.Up.Delay != 3e6 || c.Up.Seed != first.Up.Seed || len(s.Changes) != 3 {
		t.Errorf("%+v from %v, %v", c, s.Changes, err)
	}
}

func TestWhatNeedsARestartIsNamed(t *testing.T) {
	from := build(t, flags("lan=a wan=b max-relay-memory=1GB"))
	if err := CheckChange(from, build(t, flags("lan=a wan=b max-relay-memory=1000MB rate=1mbit cc=arb drain=1s control="+DefaultControl))); err != nil {
		t.Error(err)
	}
	if err := CheckChange(from, build(t, flags("lan=a wan=c listen=80"))); err == nil || !strings.Contains(err.Error(), "wan or listen needs a restart") {
		t.Error(err)
	}
}

func TestHTTPIsOnLoopbackUnlessToldOtherwise(t *testing.T) {
	for text, want := range map[string]string{
		"9420": "127.0.0.1:9420", ":9420": "127.0.0.1:9420", "LocalHost:80": "127.0.0.1:80", "0.0.0.0:80": "0.0.0.0:80", "[::1]:80": "[::1]:80",
		"example.org:80": "", "192.0.2.1": "", "0": "", "65536": "",
	} {
		if got, err := parseListen(text); (err == nil) != (want != "") || err == nil && got != netip.MustParseAddrPort(want) {
			t.Errorf("%s: %v, %v", text, got, err)
		}
	}
}

func TestABufferThatLooksLikeBitsWarns(t *testing.T) {
	for text, want := range map[string]int{"1Mb": 1, "64Kib": 1, "1MB": 0, "90kb": 0} {
		if c := build(t, flags("buffer="+text)); len(c.Warnings) != want {
			t.Errorf("%s: %q", text, c.Warnings)
		}
	}
}
