package plan

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/shaper"
)

// The pipe of this link holds 1000 packets, and one leaves every 100 µs.
func ask(t testing.TB, flows int, buffer string, target float64) Plan {
	q := Question{Rate: 1514 * 8 * 10000, RTT: 100 * time.Millisecond, Flows: flows, Target: target}
	if buffer != "" {
		size, err := shaper.ParseBufferSize(buffer)
		if q.Buffer = &size; err != nil {
			t.Fatal(err)
		}
	}
	return q.Answer()
}

func (p Plan) of(name string) Prediction {
	return p.Controllers[slices.IndexFunc(p.Controllers, func(c Prediction) bool { return c.Name == name })]
}

// Bursts add three packets, and then a fifteenth, to BDP·(1 − β)/β.
func TestAFullLinkNeedsTheBDPTimesOneLessBetaOverBeta(t *testing.T) {
	p := ask(t, 1, "", 1)
	for name, want := range map[string]int{"reno": 1070, "aimd": 270, "aimd-switched": 359, "westwood": 122} {
		if got := p.of(name); got.BufferPackets != want || got.Utilisation != 1 || math.Abs(got.DelaySeconds-float64(want)/1e4) > 1e-9 {
			t.Errorf("%+v", got)
		}
	}
	if want := "sudo shaperd --lan eth1 --wan eth2 --rate 121120kbit --rtt 100ms --buffer 270p --cc aimd"; p.Command != want {
		t.Error(p.Command)
	}
}

func TestKnownValues(t *testing.T) {
	for what, c := range map[string][2]float64{
		"Reno with no buffer":    {ask(t, 1, "1p", 1).of("reno").Utilisation, 0.75},
		"Reno at 25%":            {ask(t, 1, "270p", 1).of("reno").Utilisation, 0.8929},
		"aimd with no buffer":    {ask(t, 1, "1p", 1).of("aimd").Utilisation, 0.9},
		"Reno's 400 flows":       {ask(t, 400, "112p", 1).of("reno").Utilisation, math.Erf(3 * math.Sqrt(3) * 45 * 20 / (2 * math.Sqrt2 * 1045))},
		"Reno's epochs":          {ask(t, 1, "1BDP", 1).of("reno").ConvergenceEpochs, 4.3219},
		"1000 RTTs of 150 ms":    {ask(t, 1, "1BDP", 1).of("reno").ConvergenceSeconds, 4.32193 * 150},
		"aimd's epochs":          {ask(t, 2, "25%BDP", 1).of("aimd").ConvergenceEpochs, 13.4251},
		"312.5 RTTs of 112.5 ms": {ask(t, 2, "25%BDP", 1).of("aimd").ConvergenceSeconds, 13.42513 * 312.5 * 0.1125},
		"an RTT for each epoch":  {ask(t, 1e6, "1BDP", 1).of("reno").ConvergenceSeconds, 4.32193 * 0.1},
	} {
		if math.Abs(c[0]-c[1]) > 1e-3 {
			t.Errorf("%s: %g, want %g", what, c[0], c[1])
		}
	}
}

func TestSlowStartOverflowsBelowAThirdAndASeventh(t *testing.T) {
	for buffer, want := range map[string]int{"334p": 0, "333p": 2, "144p": 2, "142p": 3} {
		p := ask(t, 1, buffer, 0.9)
		if p.of("reno").SlowStartOverflows != want || p.of("aimd").SlowStartOverflows != 0 || len(p.Warnings) != min(want, 1) {
			t.Errorf("%s: %+v", buffer, p)
		}
	}
}

func TestABufferThatIsTooSmallForAIMDGetsLinkpaced(t *testing.T) {
	for buffer, want := range map[string]string{"5p": "--buffer 5p --cc linkpaced", "270p": "--buffer 270p --cc aimd"} {
		if p := ask(t, 1, buffer, 0.98); !strings.HasSuffix(p.Command, want) {
			t.Error(p.Command)
		}
	}
	if delay := ask(t, 1, "", 0.98).of(linkpaced).DelaySeconds; math.Abs(delay-0.0035) > 1e-9 {
		t.Errorf("five packets and the pacer add %g s", delay)
	}
}

func TestItWarnsWhereItsAnswerIsOfNoUse(t *testing.T) {
	const bursts, refused = "bursts and timeouts", "shaperd refuses this buffer"
	for q, want := range map[Question]string{
		{Rate: 10e6, RTT: 40 * time.Millisecond, Flows: 10, Target: 0.98}: bursts,
		{Rate: 10e6, RTT: 40 * time.Millisecond, Flows: 1, Target: 0.98}:  "",
		{Rate: 1e12, RTT: 120 * time.Second, Flows: 1, Target: 1}:         refused,
	} {
		said := fmt.Sprint(q.Answer().Warnings)
		if got := regexp.MustCompile(bursts + "|" + refused).FindString(said); got != want {
			t.Errorf("%+v: %s", q, said)
		}
	}
}

func TestTheBufferIsTheSmallestThatReachesTheTarget(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		q := Question{
			Rate: units.Rate(rapid.Int64Range(1e3, 1e12).Draw(r, "rate")), RTT: time.Duration(rapid.Int64Range(1e3, 120e9).Draw(r, "rtt")),
			Flows: rapid.IntRange(1, 1e6).Draw(r, "flows"), Target: rapid.Float64Range(0, 1).Draw(r, "target"),
		}
		for i, p := range q.Answer().Controllers[:len(models)] {
			less := models[i].utilisation(q.pipe(), float64(p.BufferPackets-1), q.Flows)
			if !(p.Utilisation >= q.Target-1e-9) || p.BufferPackets > leastBuffer && less >= q.Target || !(p.ConvergenceSeconds < math.MaxFloat64) {
				r.Errorf("%+v", p)
			}
		}
	})
}

// runs returns the valid rows of a committed CSV, each as its cells by name.
func runs(t *testing.T, name string) (valid []map[string]string) {
	text, err := os.ReadFile("../../docs/results/" + name + ".csv")
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows[1:] {
		cells := map[string]string{}
		for i, name := range rows[0] {
			cells[name] = row[i]
		}
		if cells["invalid"] == "" {
			valid = append(valid, cells)
		}
	}
	return valid
}

func TestTheManualHasThePlannersTrueError(t *testing.T) {
	manual, _ := os.ReadFile("../../docs/planning.md")
	compared := 0
	for _, run := range runs(t, "buffer-sweep") {
		controller := run["sweep.cc"]
		if run["part"] != "1" || !slices.ContainsFunc(models, func(m model) bool { return m.name == controller }) {
			continue
		}
		size, _ := shaper.ParseBufferSize(run["sweep.buffer"])
		predicted := Question{Rate: 40e6, RTT: 50 * time.Millisecond, Flows: 1, Buffer: &size}.Answer().of(controller).Utilisation
		measured, _ := strconv.ParseFloat(run["up.utilisation"], 64)
		entry := fmt.Sprintf("| %.1f, %.1f ", 100*predicted, 100*measured)
		if !regexp.MustCompile("(?m)^\\| `" + controller + "` .*" + regexp.QuoteMeta(entry)).Match(manual) {
			t.Errorf("%s with %s lacks %s", controller, size, entry)
		}
		compared++
	}
	if compared < 20 {
		t.Errorf("only %d runs", compared)
	}
}

// A change to the model needs new runs of shaperbench paper planner.
func TestTheAdviceIsWhatWasMeasured(t *testing.T) {
	measured := runs(t, "planner")
	for _, run := range measured {
		q := Question{Target: 0.98}
		q.Rate, _, _ = units.ParseRate(run["sweep.rate"])
		q.RTT, _ = time.ParseDuration(run["sweep.rtt"])
		q.Flows, _ = strconv.Atoi(run["sweep.flows"])
		if command := q.Answer().Command; !strings.HasSuffix(command, "--buffer "+run["sweep.buffer"]+" --cc aimd") {
			t.Errorf("%s was run with %s", command, run["sweep.buffer"])
		}
	}
	if len(measured) < 8 {
		t.Errorf("only %d runs", len(measured))
	}
}
