package e2e

import (
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	// settingFact matches the values in a status that follow from the settings alone.
	settingFact = regexp.MustCompile(`^\.(on_failure|poll|cpus|proxy\.(side|controller|rules|max_\w+)|` +
		`(up|down)\.(\w*rate_bps|outage|delay_seconds|rtt_\w+|overhead_bytes|buffer\w*|` +
		`queue|impairments|seed|trace_seconds)) `)
	// tracedFact matches those of them that a trace varies.
	tracedFact = regexp.MustCompile(`^\.(up|down)\.(rate_bps|outage|delay_seconds|buffer\w*|impairments) `)
)

// settingFacts states how the gateway has understood its settings.
func (r *rig) settingFacts() facts {
	r.t.Helper()
	return jsonValues(r.t, r.overSocket("GET /status", "").body).where(settingFact.MatchString)
}

// withoutTraced leaves out what depends on how far a direction's trace has played.
func (f facts) withoutTraced() facts {
	return f.where(func(fact string) bool {
		direction := tracedFact.FindStringSubmatch(fact)
		return direction == nil || f["."+direction[1]+".trace_seconds is 0"]
	})
}

// twins are a released gateway and a new one, which are given the same settings.
type twins struct {
	t             *testing.T
	released, now *rig
}

func newTwins(t *testing.T, old release) twins {
	const flags = "--rate 10mbit --delay 20ms --seed 1"
	return twins{
		t:        t,
		released: newRigOf(t, old.shaperd()).start(flags),
		now:      newRigOf(t, shaperd).start(flags),
	}
}

func (r *rig) setOverSocket(settings map[string]string) httpAnswer {
	body, err := json.Marshal(settings)
	check(r.t, err)
	return r.overSocket("POST /set", string(body))
}

// set returns the release's refusal, or else "". What the release takes, the new gateway must take too.
func (w twins) set(settings map[string]string) (refusal string) {
	w.t.Helper()
	if answer := w.released.setOverSocket(settings); answer.code != http.StatusOK {
		return strings.TrimSpace(answer.body)
	}
	if answer := w.now.setOverSocket(settings); answer.code != http.StatusOK {
		w.t.Fatalf("the release takes %v, but now: %s", settings, answer.body)
	}
	return ""
}

// try also compares the results. It stops the test at a difference, which later settings would repeat.
func (w twins) try(name, text string) (refusal string) {
	w.t.Helper()
	if refusal := w.set(map[string]string{name: text}); refusal != "" {
		return refusal
	}
	stillHold(w.t, name+" "+text, w.released.settingFacts(), w.now.settingFacts())
	if w.t.Failed() {
		w.t.FailNow()
	}
	return ""
}

// must is try for a setting that the release takes.
func (w twins) must(name, text string) {
	w.t.Helper()
	if refusal := w.try(name, text); refusal != "" {
		w.t.Fatalf("the release refuses %s %s: %s", name, text, refusal)
	}
}

func TestReleasedSpellingsKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		w := newTwins(t, old)
		for line := range strings.Lines(fileText(t, releasedData+"/spellings")) {
			name, texts, found := strings.Cut(line, ": ")
			if !found || strings.HasPrefix(line, "#") {
				continue
			}
			for text := range strings.SplitSeq(texts, "|") {
				w.must(name, strings.TrimSpace(text))
			}
		}
	})
}

var offerSeparator = regexp.MustCompile(`, | or |^a [a-z ]+ from | to `)

// offered returns what a refusal suggests: some names, or the two ends of a range.
func offered(refusal string) []string {
	_, cure, _ := strings.Cut(refusal, "; use ")
	return slices.DeleteFunc(offerSeparator.Split(cure, -1), func(word string) bool { return word == "" })
}

// documentedDefaults returns, by an option's name, the defaults that the release's manual gives it.
func (r release) documentedDefaults(t *testing.T) map[string][]string {
	row := regexp.MustCompile("(?m)^\\| `(\\w+)` \\| ([\\w.%]+) \\|")
	defaults := map[string][]string{}
	for _, path := range filesLike(t, string(r)+"/docs/*.md") {
		for _, cells := range row.FindAllStringSubmatch(fileText(t, path), -1) {
			defaults[cells[1]] = append(defaults[cells[1]], cells[2])
		}
	}
	return defaults
}

// The release names its options and their ranges when it refuses a wrong one. A status
// leaves out an option that is at its default, so a default that has moved shows there.
func TestReleasedOptionsKeepTheirRangesAndDefaults(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		w := newTwins(t, old)
		w.must("rate", "100kbit") // the longest delay then fits in memory
		defaults := old.documentedDefaults(t)
		for setting, algorithms := range map[string][]string{
			"queue":   completions(t, old.shaperd(), "--queue="),
			"cc":      old.ownControllers(t),
			"loss":    {"gemodel"},
			"jitter":  {"1ms"},
			"reorder": {"1%"},
		} {
			compared := 0
			for _, algorithm := range algorithms {
				w.must(setting, algorithm)
				for _, option := range offered(w.try(setting, algorithm+":?=?")) {
					w.compareOption(setting, algorithm+":"+option, defaults[option])
					compared++
				}
			}
			if compared == 0 {
				t.Errorf("the options of %s were not found", setting)
			}
		}
	})
}

// compareOption tries an option at its limits and its default. The release may refuse some
// of those, as it does a minimum above the maximum.
func (w twins) compareOption(setting, option string, defaults []string) {
	limits := offered(w.try(setting, option+"=?"))
	if len(limits) < 2 || len(defaults) == 0 {
		w.t.Fatalf("%s: found the limits %q and the defaults %q", option, limits, defaults)
	}
	values := slices.Compact(slices.Sorted(slices.Values(slices.Concat(limits, defaults))))
	taken := 0
	for _, value := range values {
		if w.try(setting, option+"="+value) == "" {
			taken++
		}
	}
	if taken < 2 {
		w.t.Errorf("%s: the release takes only %d of %q", option, taken, values)
	}
}

func TestReleasedTracesKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		w := newTwins(t, old)
		for _, path := range filesLike(t, releasedData+"/traces/*") {
			for _, end := range []string{"loop", "hold"} {
				if refusal := w.set(map[string]string{"trace": path, "trace-end": end}); refusal != "" {
					t.Fatal(refusal)
				}
				time.Sleep(10 * time.Millisecond) // every schedule has reached its last row
				released := w.released.settingFacts()
				if end == "loop" || !strings.Contains(path, ".csv") {
					released = released.withoutTraced()
				}
				stillHold(t, path+", "+end, released, w.now.settingFacts())
			}
		}
	})
}
