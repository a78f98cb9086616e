package config

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/shaperd/shaperd/internal/trace"
)

func flags(text string) (values []Value) {
	for pair := range strings.FieldsSeq(text) {
		name, value, _ := strings.Cut(pair, "=")
		values = append(values, Value{Name: name, Text: value})
	}
	return values
}

func build(t *testing.T, sources ...[]Value) *Config {
	t.Helper()
	c, err := New(sources...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func load(t *testing.T, contents string) (*Config, error) {
	path := filepath.Join(t.TempDir(), "shaperd.yaml")
	if err := os.WriteFile(path, []byte(contents), 0o600); err != nil {
		t.Fatal(err)
	}
	values, err := ReadFile(path)
	if err != nil {
		return nil, err
	}
	c, err := New(values)
	if err == nil {
		c.File = ""
	}
	return c, err
}

func TestOnlyTheLabHasARateAndADelayByDefault(t *testing.T) {
	if c := build(t); !c.InLab() || c.Up.Rate != 100e6 || c.Down.Delay != 20*time.Millisecond {
		t.Errorf("in the lab: %+v", c)
	}
	if c := build(t, flags("lan=a wan=b")); c.InLab() || c.Up.Rate != 0 || c.Down.Delay != 0 || c.Up.RTT != 0 || c.Proxy != "lan" {
		t.Errorf("on ports: %+v", c)
	}
}

func TestFlagsWinOverTheFileAndOneWayOverBoth(t *testing.T) {
	c := build(t, flags("rate-up=1mbit delay-up=1ms"), flags("rate-down=3mbit rate=2mbit"))
	if c.Up.Rate != 2e6 || c.Down.Rate != 3e6 || c.Up.Delay != time.Millisecond || c.Down.Delay != 20*time.Millisecond {
		t.Errorf("%+v", c)
	}
}

func TestAPathInAFileIsRelativeToIt(t *testing.T) {
	c := build(t, []Value{{Name: "trace", Text: "lte.up", Origin: "/etc/a:b/x.yaml:3"}}, flags("trace-down=lte.down packet-log=log"))
	if c.Up.Trace != "/etc/a:b/lte.up" || c.Down.Trace != "lte.down" || c.File != "/etc/a:b/x.yaml" || c.Up.PacketLog != "log" || c.Down.PacketLog != "log.down" {
		t.Errorf("%+v", c)
	}
}

func TestMbpsWarnsOnce(t *testing.T) {
	if c := build(t, flags("rate=10mbps")); len(c.Warnings) != 1 || c.Up.Rate != 10e6 {
		t.Errorf("%+v", c)
	}
}

const clean = "lan: eth1\nwan: eth2\nrate: 95mbit\nrate-down: 1gbit\nbuffer: 25%BDP\nrtt: 40ms\nseed: 010\nproxy: off\ncc: aimd:beta_max=0.9\n"

func TestAFileMeansTheSameHoweverItIsSaved(t *testing.T) {
	want := build(t, flags("lan=eth1 wan=eth2 rate=95mbit rate-down=1gbit rtt=40ms seed=10 proxy=off cc=aimd:beta_max=0.9"))
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, contents := range map[string]string{
		"clean":    clean,
		"CRLF":     "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16":   string(wide),
		"comments": "---\n# a site\n\n" + strings.ReplaceAll(clean, "\n", "  # why\n\n"),
		"spelling": strings.NewReplacer("rate-down", "Rate_Down", "95mbit", `"95 Mbit/s"`, "off", "OFF").Replace(clean),
	} {
		if got, err := load(t, contents); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestAMistakeInAFileNamesItsLine(t *testing.T) {
	for contents, want := range map[string]string{
		"rate: 1mbit\nspeed: 3\n": `:2: speed "3": no such setting`,
		"bufer: 20p\n":            "did you mean buffer?",
		"rtae: 1mbit\n":           "did you mean rate?",
		"rate_dwn: 1mbit\n":       "did you mean rate-down?",
		"buffer-size: 20p\n":      "did you mean buffer?",
		"rate: *fast\n":           ":1: anchors, aliases and tags are not read",
		"a:\n b:\n  c:\n   d:\n    e:\n     f:\n      g:\n       h:\n        i: 1\n": ":9: nested more than 8 deep",
		"rate: 1mbit\nRATE: 2mbit\n":        `:2: "rate" is given twice`,
		"\n\nrate: 100\n":                   `:3: rate "100": a bare number`,
		"rate:\n":                           `:1: "rate" needs one plain value`,
		"rate: [1mbit]\n":                   `:1: "rate" needs one plain value`,
		"rate=1mbit\n":                      ":1: not a setting",
		"rate: 1mbit\n---\ndelay: 1ms\n":    ":3: a second document",
		"rate: \"1mbit\n":                   ":1: ",
		"# caf\xe9\n":                       ":1: not UTF-8",
		"lan: eth1\n":                       "only one port",
		"rate: " + strings.Repeat("[", 1e5): ":1: nested more than 8 deep",
		strings.Repeat("#", 256001):         "larger than the limit of 256 kB",
	} {
		if _, err := load(t, contents); !errors.As(err, new(Error)) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", contents, err, want)
		}
	}
}

func TestEveryExampleLoads(t *testing.T) {
	examples, _ := filepath.Glob("../../configs/*.yaml")
	if len(examples) == 0 {
		t.Fatal("no examples")
	}
	for _, path := range examples {
		values, err := ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		c := build(t, values)
		if c.Up.Trace != "" {
			_, err = trace.Read(c.Up.Trace)
		}
		if len(values) == 0 || filepath.Base(path) == "shaperd.yaml" && !c.InLab() || c.Warnings != nil || err != nil {
			t.Errorf("%s: %d values, warnings %q, %v", path, len(values), c.Warnings, err)
		}
	}
}

func TestTheManualListsEverySetting(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range settings {
		if !strings.Contains(string(manual), "`--"+s.Name+" ") && !strings.Contains(string(manual), "`--"+s.Name+"`") {
			t.Errorf("--%s is missing", s.Name)
		}
		if row := regexp.MustCompile("(?m)^\\| [^|]*`--" + s.Name + "[ `].*$").Find(manual); bytes.HasSuffix(row, []byte("| yes |")) != s.Live() {
			t.Errorf("--%s: the manual is wrong on whether it can be changed: %s", s.Name, row)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add(clean)
	f.Add("rules:\n- {port: [1, 2-3], prefix: ::/0, cc: arb, delay: 1ms}\n")
	f.Add("a: &x [1, {b: *x}]\n? - c\n: |\n  d\n")
	f.Fuzz(func(t *testing.T, text string) {
		values, err := parseFile("f", text)
		if err == nil {
			_, err = New(values)
		}
		if err != nil && !errors.As(err, new(Error)) {
			t.Errorf("not reported as the user's mistake: %v", err)
		}
	})
}
