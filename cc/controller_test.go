package cc

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/testenv"
)

func TestTheKernelTakesEveryControllerAtTheEndsOfItsRanges(t *testing.T) {
	testenv.NeedRoot(t)
	for _, a := range table {
		var least, greatest []string
		for _, o := range a.options {
			least = append(least, o.Name+"="+o.Format(o.Min))
			greatest = append(greatest, o.Name+"="+o.Format(max(o.Max, float64(len(o.Words)-1))))
		}
		for _, options := range [][]string{nil, least, greatest} {
			choice, err := Parse(a.name + ":" + strings.Join(options, ","))
			check(t, err)
			c, err := New(Options{Choice: choice})
			check(t, err)
			if shown := c.states.read(make([]byte, c.states.storage.ValueSize())); len(shown) != len(a.readings) {
				t.Errorf("%s shows %v", a.name, shown)
			}
			check(t, c.Close())
		}
	}
}

func TestAWrongChoiceIsRefusedWithTheRightOnes(t *testing.T) {
	for text, want := range map[string]string{
		"westwod":                  "use aimd, aimd-switched, westwood, paced-westwood, arb, tahoe, paced-reno, linkpaced, newreno, ",
		"paced-westwood:beta=1":    "use alpha, gain, tau_max, tau_start, samples, beta_min, pacing, ",
		"paced-westwood:alpha=0.9": "use a number from 1 to 10",
		"arb:burst=1.5":            "use a whole number from 1 to 32",
		"arb:theta=nan":            "use a number from 0.5 to 0.99",
		"aimd:estimator=guess":     "use rtt, throughput or buffer",
		"reno:beta=0.7":            "reno has no options",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestTheManualListsEveryOptionAsItIs(t *testing.T) {
	manual, err := os.ReadFile("../docs/controllers.md")
	check(t, err)
	for _, a := range table {
		for _, o := range a.options {
			if row := o.Row(); !strings.Contains(string(manual), row) {
				t.Errorf("%s lacks: %s", a.name, row)
			}
		}
	}
}

func TestALoadedControllerLearnsOfANewLink(t *testing.T) {
	testenv.NeedRoot(t)
	choice, err := Parse("arb")
	check(t, err)
	c, err := New(Options{Choice: choice, Link: Link{Rate: 1e6, Buffer: 5000}})
	check(t, err)
	var before, after, rate uint64
	buffer := c.variables["link_buffer"]
	check(t, errors.Join(buffer.Get(&before), c.SetLink(Link{Rate: 16e6}), c.SetBuffer(7000), buffer.Get(&after), c.variables["link_rate"].Get(&rate), c.Close()))
	if before != 5000 || after != 7000 || rate != 2e6 {
		t.Errorf("%d, and then %d at %d bytes a second", before, after, rate)
	}
}
