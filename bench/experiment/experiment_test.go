package experiment

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/scenario"
)

func parse(t *testing.T, text string) *Experiment {
	t.Helper()
	s, err := scenario.Parse("f", text, false)
	e, err := checked(s, false, err)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func TestThePapersHaveCUBICAndBBRAndFitTheirTime(t *testing.T) {
	for quick, limit := range map[bool]time.Duration{false: time.Hour, true: 5 * time.Minute} {
		var jobs []*job
		for _, name := range Papers() {
			e, err := Paper(name, quick)
			if err != nil {
				t.Fatal(err)
			}
			own := e.jobs(e.outline(nil))
			for _, controller := range []string{"cubic", "bbr"} {
				if !quick && name != "planner" && !slices.ContainsFunc(own, func(j *job) bool { return j.into.Groups[0].Controller == controller }) {
					t.Errorf("%s lacks %s", name, controller)
				}
			}
			if name != "downloads" && name != "variable-rate" || quick { // each of its runs has a CPU to itself
				jobs = append(jobs, own...)
			} else if length := lengthOf(schedule(own, 2)); length > limit {
				t.Errorf("%s takes %v", name, length)
			}
		}
		if length := lengthOf(schedule(jobs, 2)); length > limit {
			t.Errorf("on two CPUs they take %v", length)
		}
	}
}

func TestAPlotMustBeOfSomethingMeasured(t *testing.T) {
	s, err := scenario.Parse("f", "links: {rate: 1mbit}\nflows: {}\nplots: [window, up.utilization]\n", false)
	if _, err = checked(s, false, err); err == nil || err.Error() != `f:3: no plot "up.utilization"; did you mean up.utilisation?` {
		t.Error(err)
	}
}

func TestOnlyLightRunsGoSideBySide(t *testing.T) {
	for link, want := range map[string][]int{
		"rate: 1mbit, buffer: 20ms":   {8},
		"rate: 80mbit, buffer: 20ms":  {4, 4},
		"rate: 80mbit, buffer: 2.2ms": {2, 2, 2, 2},
		"rate: 1gbit, buffer: 20ms":   {1, 1, 1, 1, 1, 1, 1, 1},
	} {
		e := parse(t, "repeats: 8\nflows: {}\nlinks: {delay: 50ms, "+link+"}")
		var sizes []int
		for _, w := range schedule(e.jobs(e.outline(nil)), 2) {
			sizes = append(sizes, len(w.jobs))
		}
		if !slices.Equal(sizes, want) {
			t.Errorf("%s: waves of %v", link, sizes)
		}
	}
}

func TestAFastLinkHasACPUToItself(t *testing.T) {
	const split, anywhere = "flows: {cc: aimd, split: true, rtt: 20ms}\n", "[] {[] []}"
	for _, c := range []struct {
		scenario string
		cpus     []int
		want     string
	}{
		{split + "links: {rate: 1gbit}", []int{0, 1}, "[0] {[1] [0]}"},
		{split + "links: [{rate: 1gbit}, {rate: 1gbit}]", []int{0, 2, 4, 6}, "[0 2] {[4 6] [0 2]}"},
		{split + "links: {rate: 1gbit}\nprovider: {rate: 1gbit}", []int{0, 2, 4, 6}, "[6] {[] []}"},
		{split + "links: {rate: 1gbit}", []int{3}, anywhere},
		{split + "links: {rate: 200mbit}", []int{0, 1}, anywhere},
		{"flows: {cc: reno, split: false, rtt: 20ms}\nlinks: {rate: 1gbit}", []int{0, 1}, anywhere},
	} {
		e := parse(t, c.scenario)
		if got := fmt.Sprint(schedule(e.jobs(e.outline(nil)), 2)[0].place(c.cpus)); got != c.want {
			t.Errorf("%s on %v: %s, want %s", c.scenario, c.cpus, got, c.want)
		}
	}
}

func TestResumingKeepsEveryRunAndRepeatsTheInvalid(t *testing.T) {
	const text = "repeats: %d\nflows: {}\nlinks: {rate: $r}\nsweep: {r: [%s]}"
	e := parse(t, fmt.Sprintf(text, 2, "1mbit, 2mbit"))
	earlier := e.outline(nil)
	for i, j := range e.jobs(earlier)[:3] {
		j.keep(&results.Run{Invalid: strings.Repeat("late", i%2)})
	}
	grown := parse(t, fmt.Sprintf(text, 2, "3mbit, 2mbit, 1mbit"))
	outline := grown.outline(nil)
	if err := adopt(outline, earlier); err != nil {
		t.Fatal(err)
	}
	var left []string
	for _, j := range grown.jobs(outline) {
		left = append(left, fmt.Sprint(j.Links[0].Rates[0], " ", j.repeat))
	}
	if want := []string{"3 Mbit/s 1", "2 Mbit/s 1", "3 Mbit/s 2", "2 Mbit/s 2"}; !slices.Equal(left, want) {
		t.Errorf("left: %q", left)
	}
	for _, shrunk := range []string{fmt.Sprintf(text, 1, "1mbit, 2mbit"), fmt.Sprintf(text, 2, "1mbit")} {
		if err := adopt(parse(t, shrunk).outline(nil), earlier); err == nil || !strings.HasPrefix(err.Error(), "1 of its runs") {
			t.Errorf("%q: %v", shrunk, err)
		}
	}
}
