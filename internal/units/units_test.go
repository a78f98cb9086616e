package units

import (
	"math"
	"strings"
	"testing"
	"time"
)

func TestParseRate(t *testing.T) {
	for text, want := range map[string]Rate{
		"100mbit": 100e6, "100M": 100e6, "100m": 100e6, "100 Mbps": 100e6, "100Mbit/s": 100e6,
		"100MBIT": 100e6, " 1 00 M bit ": 100e6, "100Mb/s": 100e6, "100Mb": 100e6,
		"12.5MB/s": 100e6, "12.5MBps": 100e6, "12.5 mbytes/s": 100e6,
		".1g": 100e6, "1kibit": 1024, "1000bit": 1000, "1T": 1e12, "1.0000000005G": 1e9 + 1, "0001.00000000049999999999999999G": 1e9, "5.k": 5e3, "010k": 10e3, "Unlimited": Unlimited,
	} {
		got, warning, err := ParseRate(text)
		if got != want || warning != "" || err != nil {
			t.Errorf("ParseRate(%q) = %d, %q, %v; want %d", text, got, warning, err, want)
		}
	}
}

func TestLowerCaseMbpsIsBitsWithAWarning(t *testing.T) {
	got, warning, err := ParseRate("100mbps")
	if got != 100e6 || !strings.Contains(warning, "tc reads mbps as bytes") || err != nil {
		t.Errorf("got %d, %q, %v", got, warning, err)
	}
}

func TestParseRateRefuses(t *testing.T) {
	for text, want := range map[string]string{
		"100": "bare number", "": "does not start with a number", "fast": "does not start with a number",
		"100MB": `unknown unit "MB"`, "1e6": "unknown unit", "1.2.3M": "does not start with a number",
		"-1M": "negative", "10MBPS": "bits or bytes", "1,5M": "comma", "0M": "out of range", "999bit": "out of range",
		"1001G": "out of range", strings.Repeat("9", 40) + "T": "out of range",
		strings.Repeat("1", 65): "longer than 64",
	} {
		if _, _, err := ParseRate(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseRate(%q): error %v, want %q", text, err, want)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "37.5ms": 37500 * time.Microsecond, "20 MS": 20 * time.Millisecond,
		"500us": 500 * time.Microsecond, "500µs": 500 * time.Microsecond, "1s": time.Second,
	} {
		if got, err := ParseDuration(text, time.Second); got != want || err != nil {
			t.Errorf("ParseDuration(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{"20": "bare number", "1m": "unknown unit", "1.001s": "at most 1 s"} {
		if _, err := ParseDuration(text, time.Second); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseDuration(%q): error %v, want %q", text, err, want)
		}
	}
}

func TestPrinting(t *testing.T) {
	for want, got := range map[string]string{
		"93.75 kB": Bytes(93750).String(), "1 MB": Bytes(999999).String(), "0 B": Bytes(0).String(),
		"40 Mbit/s": Rate(40e6).String(), "unlimited": Unlimited.String(),
		"18.75 ms": FormatDuration(18750 * time.Microsecond), "86400 s": FormatDuration(24 * time.Hour),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestRateArithmeticDoesNotOverflow(t *testing.T) {
	if got := MaxRate.In(time.Minute); got != 7.5e12 {
		t.Errorf("a minute at the highest rate = %d bytes", got)
	}
	if got := Unlimited.In(time.Hour); got != math.MaxInt64 {
		t.Errorf("an unlimited hour = %d bytes", got)
	}
	if got := MinRate.TimeFor(1e9); got != 8e6*time.Second {
		t.Errorf("a gigabyte at the lowest rate takes %v", got)
	}
}

func FuzzParseRate(f *testing.F) {
	for _, seed := range []string{"100mbit", "12.5MB/s", "unlimited", "1,5", "1Ki"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		rate, _, err := ParseRate(text)
		if err != nil {
			return
		}
		again, _, err := ParseRate(rate.String())
		if err != nil || math.Abs(float64(again)/float64(rate)-1) > 5.1e-4 {
			t.Errorf("%q is %d, printed as %v, read back as %d, %v", text, rate, rate, again, err)
		}
	})
}

func FuzzParseDuration(f *testing.F) {
	f.Add("20ms")
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := ParseDuration(text, time.Minute); err == nil && (d < 0 || d > time.Minute) {
			t.Errorf("%q is %v", text, d)
		}
	})
}
