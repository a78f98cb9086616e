package scenario

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/config"
)

const ms = time.Millisecond

const sample = `title: Two links
duration: 20s
seed: 7
links:
  - {rate: 40mbit, delay: 5ms, buffer: $buffer}
  - {rate: 100mbit, rate-down: 10mbit, delay: 10ms}
flows:
  - {name: long, cc: "aimd:beta_max=${beta}", count: $n, rtt: 40ms..80ms, start: 1s..2s, stop: 15s}
  - {name: web, traffic: web, links: 2, direction: down, split: false}
  - {traffic: udp, rate: 1mbit, size: 125B, links: 1..1}
sweep:
  buffer: [10p, 25%BDP, 1ms]
  mix: [{beta: 0.7, n: 3}, {n: 0, beta: 0.9}]
repeats: 2
quick: {duration: 5s, repeats: 1, sweep: {buffer: 10p}}
`

func parse(t *testing.T, text string, quick bool) *Scenario {
	t.Helper()
	s, err := Parse("dir/mine.yaml", text, quick)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestASweepSpellsOutEveryCase(t *testing.T) {
	s := parse(t, sample, false)
	cases := s.Parts[0].Cases
	if s.Name != "mine" || s.Title != "Two links" || *s.Seed != 7 || s.Runs() != 12 {
		t.Fatalf("%+v", s)
	}
	c := cases[2]
	long, web, udp := c.Groups[0], c.Groups[1], c.Groups[2]
	if !slices.Equal(c.Steps, []int{1, 0}) || c.Links[0].Config.Up.Buffer.String() != "25%BDP" || c.Warmup != 4*time.Second || c.Sample != 50*ms {
		t.Errorf("%+v", c)
	}
	if long.Controller.String() != "aimd:beta_max=0.7" || long.Count != 3 || long.PathRTT != 30*ms || long.RTT != (Span{40 * ms, 80 * ms}) || !long.Split || long.Stop != 15*time.Second {
		t.Errorf("%+v", long)
	}
	if from, to := web.Ends(); from != 2 || to != 1 || web.Entry() != 1 || web.RTT.Most != 20*ms || web.Controller.String() != "reno" || c.Bottleneck(web) != 10e6 {
		t.Errorf("%+v", web)
	}
	if udp.Name != "flows3" || udp.Last != 0 || c.Links[0].Config.Up.RTT != 60*ms || c.Links[1].Config.Up.RTT != 50*ms {
		t.Errorf("%+v on %+v", udp, c.Links[1].Config)
	}
	if got, want := c.PacketRate(), (40e6+40e6+10e6)/8/1514+1000; int(got) != int(want) {
		t.Errorf("%g packets a second, want %g", got, want)
	}
	if len(cases[3].Groups) != 2 || cases[3].Digest == c.Digest {
		t.Errorf("with no long flows: %+v", cases[3])
	}
}

func TestTheQuickFormReplacesOnlyWhatItNames(t *testing.T) {
	if s := parse(t, sample, true); s.Runs() != 2 || s.Parts[0].Cases[0].Duration != 5*time.Second || len(s.Parts[0].Axes) != 2 {
		t.Errorf("%+v", s.Parts[0])
	}
}

func TestAPartKeepsWhatTheTopSays(t *testing.T) {
	s := parse(t, "title: All\nduration: 9s\nlinks: {rate: 1mbit}\nflows: {cc: arb, rtt: 30ms}\nparts:\n- {title: A}\n- {duration: 3s}\n", false)
	a, b := s.Parts[0], s.Parts[1]
	if a.Title != "A" || b.Title != "" || a.Cases[0].Duration != 9*time.Second || b.Cases[0].Duration != 3*time.Second || b.Cases[0].Links[0].Config.Down.Delay != 15*ms {
		t.Errorf("%+v, %+v", a.Cases[0], b.Cases[0])
	}
}

func TestTheMarginIsHalfTheBufferOrATenthOfTheRoundTrip(t *testing.T) {
	for link, want := range map[string]time.Duration{
		"buffer: 4ms": 2 * ms, "buffer: 1BDP": 10 * ms, "buffer: 6p": 3 * ms, "buffer: 1p": 750 * time.Microsecond,
	} {
		c := parse(t, "links: {rate: 12112kbit, delay: 50ms, "+link+"}\nflows: {}\n", false).Parts[0].Cases[0]
		if c.Margin(0) != want || c.Links[0].Config.PauseAfter != want/2 {
			t.Errorf("%s: %v, and a pause after %v", link, c.Margin(0), c.Links[0].Config.PauseAfter)
		}
	}
}

func TestAMistakeNamesItsLine(t *testing.T) {
	const link, flow = "links: [{rate: 10mbit, delay: 5ms}]\n", "flows: [{}]\n"
	for text, want := range map[string]string{
		"":                                                                                ":1: there is no link",
		link:                                                                              ":1: there is no traffic",
		"version: 2\n":                                                                    `:1: version "2": this shaperbench reads version 1`,
		link + flow + "warm-up: 1s\n":                                                     `:3: a scenario has no key "warm-up"; did you mean warmup?`,
		link + flow + "warmup: 30s\n":                                                     ":3: warmup \"30s\": leaves nothing to measure",
		link + flow + "duration: 30\n":                                                    ":3: duration \"30\": a bare number",
		link + flow + "repeats: 101\n":                                                    "from 1 to 100",
		link + flow + "quick: {duration: 1}\n":                                            ":3: duration \"1\"",
		link + flow + "sweep: {cc: [reno]}\n":                                             ":3: the sweep sets cc, which nothing uses",
		link + flow + "quick: {sweep: {a: [1]}}\n":                                        `:3: the full sweep has no "a"`,
		flow + "links: []\n":                                                              `:2: "links" is empty`,
		flow + "links: [{delay: 1ms}]\n":                                                  ":2: this link lacks a rate",
		flow + "links: [{rate: unlimited}]\n":                                             ":1: nothing limits these flows",
		flow + "links: {rate: auto}\n":                                                    ":1: nothing limits these flows",
		flow + "links: {schedule: [1]}\n":                                                 ":2: a schedule is text",
		flow + "links: {schedule: \"time,rate\\n0s,fast\"}\n":                             ":2: schedule:2:",
		flow + "links: {schedule: \"1\", trace-up: x}\n":                                  ":2: this link has both",
		flow + "links: {schedule: \"1\", rate: auto}\n":                                   "play the trace in a second gateway",
		flow + "links: [{lan: eth0}]\n":                                                   `:2: a link has no key "lan"`,
		flow + "links: [{trace: missing}]\n":                                              ":2: ",
		flow + "links:\n- rate: 1mbit\n  bufer: 5p\n":                                     `:4: a link has no key "bufer"; did you mean buffer?`,
		flow + "links: {rate: $r}\nsweep:\n  r:\n  - 1mbit\n  - 2\n":                      `:6: rate "2": a bare number`,
		flow + "links: {rate: $rat}\nsweep: {rate: 1mbit}\n":                              ":2: the sweep has no $rat; did you mean $rate?",
		flow + "links: {rate: $r}\nsweep: {r: [1mbit, 1mbit]}\n":                          `:3: this step of "r" is there twice`,
		flow + "links: {rate: $r}\nsweep: {a: [{r: 1mbit}, {s: 2}]}\n":                    ":3: this step differs from the first",
		flow + "links: {rate: $r}\nsweep: {a: [{r: 1mbit}], r: 2mbit}\n":                  ":3: two lists of the sweep set r",
		link + "flows: [{rtt: 9ms}]\n":                                                    ":2: a round trip of 9 ms, but the links' delays alone make 10 ms",
		link + "flows: [{rtt: 90ms..20ms}]\n":                                             "a falling range",
		link + "flows: [{cc: renoo}]\n":                                                   `:2: cc "renoo": no such controller`,
		link + "flows: [{cc: arb:burst=2,theta=0.9}]\n":                                   "put quotes round",
		link + "flows: [{cc: $c}]\nsweep: {c: [aimd:beta_max=0.9,fade=0.5]}\n":            `:3: "fade=0.5" is cut off by a comma`,
		link + "flows:\n- {count: ${n}}\nsweep: {n: [1]}\n":                               "put quotes round a value that has ${name}",
		link + "flows:\n\t- count: 1\n":                                                   "replace the tab",
		"name:\u00a0a\n" + link + flow:                                                    "no-break space",
		link + "flows: [{cc: linkpaced, split: no}]\n":                                    "runs only in the proxy",
		link + "flows: [{links: 2}]\n":                                                    "from 1 to 1",
		link + "flows: [{count: 0}]\n":                                                    ":2: 0 flows in all",
		link + "flows: [{start: 5s, stop: 5s}]\n":                                         "not before the flows' end",
		link + "flows: [{name: up2}]\n":                                                   "not a name for flows",
		link + "flows: [{name: a}, {name: A}]\n":                                          "two groups are named a",
		link + "flows: [{size: 1MB}]\n":                                                   ":2: bulk traffic has no size",
		link + "flows: [{traffic: fixed}]\n":                                              "needs a size",
		link + "flows: [{traffic: udp}]\n":                                                "needs a rate",
		link + "flows: [{traffic: udp, rate: 9gbit}]\n":                                   "packets a second",
		link + "flows: [{traffic: web, shape: .nan}]\n":                                   "from 1.05 to 10",
		link + "flows: [{count: 2000}]\nsample: 5ms\n":                                    ":3: more than 10000000 readings",
		link + flow + "repeats: 100\nsweep: {a: " + upTo(11) + ", b: " + upTo(10) + "}\n": "more than 10000 runs",
	} {
		if _, err := Parse("f.yaml", text, false); !errors.As(err, new(config.Error)) || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "f.yaml:") {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func upTo(n int) string {
	return "[" + strings.Join(strings.Split("abcdefghijklmnop"[:n], ""), ", ") + "]"
}

func TestATraceIsFoundBesideTheScenario(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{"s.yaml": "\ufeffLinks: {Trace: t}\r\nflows: {}\r\n", "t": "1\n2\n"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s, err := Read(filepath.Join(dir, "s.yaml"), false)
	if err != nil || s.Parts[0].Cases[0].Links[0].Rates[Up] != 12032000 || os.WriteFile(filepath.Join(dir, "t"), []byte("2\n2\n"), 0o600) != nil {
		t.Fatalf("%+v, %v", s, err)
	}
	if edited, err := Read(filepath.Join(dir, "s.yaml"), false); err != nil || edited.Parts[0].Cases[0].Digest == s.Parts[0].Cases[0].Digest {
		t.Errorf("another trace gives the same digest, or %v", err)
	}
}

func TestTheManualListsEveryKey(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/experiments.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range slices.Concat(topKeys, groupKeys, linkMeasures, transferMeasures, groupMeasures[Bulk], groupMeasures[UDP]) {
		if !strings.Contains(string(manual), "`"+key+"`") {
			t.Errorf("%s is missing", key)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("links: {rate: 1mbit}\nflows: {traffic: fixed, size: 1MB, think: 0}\nparts: [{}, {quick: {}}]\n")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToLower(text), "trace") {
			return // it would read any file
		}
		s, err := Parse("f", text, false)
		if err != nil && !errors.As(err, new(config.Error)) || err == nil && (s.Runs() == 0 || !(s.Parts[0].Cases[0].PacketRate() > 0)) {
			t.Errorf("%+v, %v", s, err)
		}
	})
}

func TestOnlyALinkWithFlowsThatACKsClockPauses(t *testing.T) {
	for flows, want := range map[string]bool{
		"{cc: aimd}": true, "{cc: reno}": true, "{cc: arb}": false, "{cc: linkpaced}": false, "[{name: a, cc: arb}, {name: b, cc: tahoe}]": true,
	} {
		c := parse(t, "links: {rate: 10mbit, delay: 10ms}\nflows: "+flows+"\n", false).Parts[0].Cases[0]
		if got := c.Links[0].Config.PauseAfter; (got != 0) != want {
			t.Errorf("%s: a pause after %v", flows, got)
		}
	}
}
