package shaper

import (
	"strings"
	"testing"
	"time"

	"github.com/shaperd/shaperd/queues"
)

func TestBufferSizes(t *testing.T) {
	for text, want := range map[string]queues.Limit{
		"25%BDP": {Bytes: 93750}, "25 % bdp": {Bytes: 93750}, "0.25BDP": {Bytes: 93750},
		"1BDP/sqrt(n)": {Bytes: 75000}, "BDP / SQRT(N)": {Bytes: 75000}, "50%BDP/sqrt(n)": {Bytes: 37500},
		"62p": {Packets: 62}, "62 packets": {Packets: 62},
		"90kB": {Bytes: 90000}, "90KB": {Bytes: 90000}, "64KiB": {Bytes: 65536}, "20ms": {Bytes: 100000},
		"0p": {Packets: 1}, "10B": {Bytes: 1514}, "0%BDP": {Bytes: 1514},
	} {
		size, err := ParseBufferSize(text)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		if got := size.Limit(Load{Rate: 40e6, RTT: 75 * ms, Flows: 25, FullFrame: 1514}); got != want {
			t.Errorf("%s = %+v; want %+v", text, got, want)
		}
	}
}

func TestBufferSizeRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"62": "bare number", "25%": `unknown unit "%"`, "90kbit": "unknown unit", "1.5p": "whole number", "9p/sqrt(n)": "unknown unit",
		"1001BDP": "at most 1000BDP", "61s": "at most 60s", "1TB": "at most 100GB",
	} {
		if _, err := ParseBufferSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error %v, want %q", text, err, want)
		}
	}
}

func TestAnUnlimitedLinkNeedsOneFrame(t *testing.T) {
	size, _ := ParseBufferSize("1BDP")
	if got := size.Limit(Load{Rate: Unlimited, RTT: ms, FullFrame: 1514}); got.Bytes != 1514 {
		t.Errorf("got %+v", got)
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
		if limit := size.Limit(Load{Rate: 1e12, RTT: 2 * time.Minute, FullFrame: 1514}); limit.Packets < 1 && limit.Bytes < 1514 {
			t.Errorf("%q is %+v", text, limit)
		}
	})
}
