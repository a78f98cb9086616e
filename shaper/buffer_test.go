package shaper

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/shaperd/shaperd/queues"
)

func TestBufferSizes(t *testing.T) {
	for text, want := range map[string]queues.Limit{
		"25%BDP": {Bytes: 93750}, "25 % bdp": {Bytes: 93750}, "0.25BDP": {Bytes: 93750},
		"62p": {Packets: 62}, "62 packets": {Packets: 62},
		"90kB": {Bytes: 90000}, "90KB": {Bytes: 90000}, "64KiB": {Bytes: 65536}, "20ms": {Bytes: 100000},
		"0p": {Packets: 1}, "10B": {Bytes: 1514}, "0%BDP": {Bytes: 1514},
	} {
		size, err := ParseBufferSize(text)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		if got, err := size.Limit(40e6, 75*ms, 1514); got != want || err != nil {
			t.Errorf("%s = %+v, %v; want %+v", text, got, err, want)
		}
	}
}

func TestBufferSizeRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"62": "bare number", "25%": `unknown unit "%"`, "90kbit": "unknown unit", "1.5p": "whole number",
		"1001BDP": "at most 1000BDP", "61s": "at most 60s", "1TB": "at most 100GB",
	} {
		if _, err := ParseBufferSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error %v, want %q", text, err, want)
		}
	}
}

func TestABDPNeedsARoundTripUnlessTheRateIsUnlimited(t *testing.T) {
	size, _ := ParseBufferSize("1BDP")
	if _, err := size.Limit(1e6, 0, 1514); !errors.Is(err, ErrNoRTT) {
		t.Errorf("got %v", err)
	}
	if got, err := size.Limit(Unlimited, 0, 1514); got.Bytes != 1514 || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestOverheads(t *testing.T) {
	for text, want := range map[string][2]uint32{
		"0": {42, 1514}, "ethernet": {84, 1538}, "DOCSIS": {64, 1518}, "ip": {28, 1500}, "8B": {50, 1522}, "-14": {28, 1500},
	} {
		o, err := ParseOverhead(text)
		if got := [2]uint32{o.Charge(42), o.Charge(1514)}; got != want || err != nil {
			t.Errorf("%s charges %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"-15", "1025", "atm", ""} {
		if _, err := ParseOverhead(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzParseBufferSize(f *testing.F) {
	for _, seed := range []string{"25%BDP", "62p", "64KiB", "20ms"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := ParseBufferSize(text)
		if err != nil {
			return
		}
		if limit, err := size.Limit(1e12, 2*time.Minute, 1514); err != nil || limit.Packets < 1 && limit.Bytes < 1514 {
			t.Errorf("%q is %+v, %v", text, limit, err)
		}
	})
}
