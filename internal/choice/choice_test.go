package choice

import (
	"maps"
	"strings"
	"testing"
)

var declared = []Option{
	{Name: "gain", Default: 0.5, Min: 0, Max: 1},
	{Name: "burst", Default: 1, Min: 1, Max: 64, Kind: Whole},
	{Name: "mode", Words: []string{"slow", "fast"}},
	{Name: "wait", Default: 0.005, Min: 0.001, Max: 2, Kind: Time},
	{Name: "odds", Max: 1, Kind: Percent},
	{Name: "ecn", Words: Switch},
}

func read(text string) (string, Values, error) {
	name, options, err := Split(text)
	if err != nil {
		return "", nil, err
	}
	values, err := Parse(name, options, declared)
	return name, values, err
}

func TestGivenOptionsReplaceDefaults(t *testing.T) {
	name, values, err := read(" Toy: Fast, gain = .25, ECN, wait=1500us, odds=0.7%")
	if want := (Values{"gain": 0.25, "burst": 1, "mode": 1, "wait": 0.0015, "odds": 0.007, "ecn": 1}); name != "toy" || !maps.Equal(values, want) || err != nil {
		t.Fatalf("got %q, %v, %v", name, values, err)
	}
	if got := Join(name, values, declared); got != "toy:gain=0.25,mode=fast,wait=1.5ms,odds=0.7%,ecn=on" {
		t.Errorf("printed as %q", got)
	}
}

func TestRefusalsNameTheChoices(t *testing.T) {
	for text, want := range map[string]string{
		"toy:x=1":                "use gain, burst, mode, wait, odds or ecn",
		"toy:wait=5":             "a time from 1ms to 2s",
		"toy:odds=0.5":           "a share from 0% to 100%",
		"toy:on":                 "no option",
		"toy:gain=2":             "a number from 0 to 1",
		"toy:gain=nan":           "a number from 0 to 1",
		"toy:gain":               "a number from 0 to 1",
		"toy:burst=1.5":          "a whole number from 1 to 64",
		"toy:mode=1":             "slow or fast",
		"toy:gain=1,gain=1":      "twice",
		strings.Repeat("x", 257): "longer than 256",
	} {
		if _, _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("toy:gain=0.25,mode=fast,burst=3,wait=1.1s,odds=3%,ecn")
	f.Fuzz(func(t *testing.T, text string) {
		_, values, err := read(text)
		if err != nil {
			return
		}
		_, options, _ := strings.Cut(Join("toy", values, declared), ":")
		if again, err := Parse("toy", options, declared); err != nil || !maps.Equal(again, values) {
			t.Errorf("%q gave %v, then %v, %v", text, values, again, err)
		}
	})
}
