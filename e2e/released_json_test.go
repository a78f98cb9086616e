package e2e

import (
	"regexp"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/testenv"
)

func TestReleasedPlanKeepsItsKeys(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		for _, flags := range []string{"--rate 100mbit --rtt 40ms", "--rate 1gbit --rtt 80ms --flows 50 --buffer 10p"} {
			plan := func(binary string) facts { return jsonTypes(t, run(t, nil, "%s plan --json %s", binary, flags)) }
			stillHold(t, "plan "+flags, plan(old.shaperd()), plan(shaperd))
		}
	})
}

func TestReleasedCheckKeepsItsKeysAndExitCodes(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		r := newRig(t)
		levels := regexp.MustCompile(`"level": *"(\w+)"`)
		for _, flags := range []string{
			"--lan lan --wan wan --rate 10mbit --rtt 40ms",
			"--proxy off --listen 203.0.113.9:80",
			"--rate fast",
		} {
			examine := func(binary string) facts {
				p := spawn(t, r.Gateway, "%s check --json --config /dev/null %s", binary, flags)
				code := p.wait()
				found := jsonTypes(t, p.stdout.String())
				found.add("the exit code is %d", code)
				for _, level := range levels.FindAllStringSubmatch(p.stdout.String(), -1) {
					found.add("a level is %s", level[1])
				}
				return found
			}
			stillHold(t, "check "+flags, examine(old.shaperd()), examine(shaperd))
		}
	})
}

// Not parallel: it takes the whole machine.
func TestReleasedLinerateKeepsItsKeys(t *testing.T) {
	testenv.NeedRoot(t)
	eachRelease(t, func(t *testing.T, old release) {
		const flags = "--json --measures rate --peers none --generator builtin --repeats 1 --trial 50ms"
		measure := func(binary string) facts { return jsonTypes(t, run(t, nil, "%s linerate %s", binary, flags)) }
		stillHold(t, "linerate", measure(old.shaperbench()), measure(shaperbench))
	})
}

// logFacts states what every line of a gateway's JSON log has.
func logFacts(t *testing.T, binary string) facts {
	r := newRigOf(t, binary)
	r.gateway = r.launch(quickLink + "--log-format json").await("}\n")
	eventually(t, "the gateway answers", func() bool {
		return spawn(t, nil, "%s status --control %s", binary, r.socket).wait() == 0
	})
	r.overSocket("POST /set", `{"rate": "10mbps"}`) // a warning
	r.overSocket("POST /set", `{"rate": "fast"}`)   // an error
	r.stop()

	var common facts
	levels := map[any]bool{}
	for line := range strings.Lines(r.gateway.stdout.String() + r.gateway.stderr.String()) {
		entry, _ := decodeJSON(t, line).(map[string]any)
		levels[entry["level"]] = true
		found := jsonTypes(t, line)
		stamp, _ := entry["time"].(string)
		found.add("the time is like %s", regexp.MustCompile(`\d`).ReplaceAllString(stamp, "0"))
		if common == nil {
			common = found
		}
		common = common.where(func(fact string) bool { return found[fact] })
	}
	for level := range levels {
		common.add("a level is %v", level)
	}
	return common
}

func TestReleasedLogKeepsItsKeys(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		stillHold(t, "the JSON log", logFacts(t, old.shaperd()), logFacts(t, shaperd))
	})
}
