package plan

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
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

func TestAFullLinkNeedsTheBDPTimesOneLessBetaOverBeta(t *testing.T) {
	p := ask(t, 1, "", 1)
	for name, want := range map[string]int{"reno": 1000, "aimd": 250, "aimd-switched": 334, "westwood": leastBuffer} {
		if got := p.of(name); got.BufferPackets != want || got.Utilisation != 1 || math.Abs(got.DelaySeconds-float64(want)/1e4) > 1e-9 {
			t.Errorf("%+v", got)
		}
	}
	if want := "sudo shaperd --lan eth1 --wan eth2 --rate 121120kbit --rtt 100ms --buffer 250p --cc aimd"; p.Command != want {
		t.Error(p.Command)
	}
}

func TestKnownValues(t *testing.T) {
	for what, c := range map[string][2]float64{
		"Reno with no buffer":    {ask(t, 1, "1p", 1).of("reno").Utilisation, 0.7507},
		"Reno at 25%":            {ask(t, 1, "25%BDP", 1).of("reno").Utilisation, 0.8929},
		"aimd with no buffer":    {ask(t, 1, "1p", 1).of("aimd").Utilisation, 0.9009},
		"Reno's 400 flows":       {ask(t, 400, "50p", 1).of("reno").Utilisation, math.Erf(3 * math.Sqrt(3) * 50 * 20 / (2 * math.Sqrt2 * 1050))},
		"Reno's epochs":          {ask(t, 1, "1BDP", 1).of("reno").ConvergenceEpochs, 4.3219},
		"1000 RTTs of 150 ms":    {ask(t, 1, "1BDP", 1).of("reno").ConvergenceSeconds, 4.32193 * 150},
		"aimd's epochs":          {ask(t, 2, "25%BDP", 1).of("aimd").ConvergenceEpochs, 13.4251},
		"312.5 RTTs of 112.5 ms": {ask(t, 2, "25%BDP", 1).of("aimd").ConvergenceSeconds, 13.42513 * 312.5 * 0.1125},
		"an RTT for each epoch":  {ask(t, 1e6, "1BDP", 1).of("reno").ConvergenceSeconds, 4.32193 * 0.1},
		"at least one epoch":     {ask(t, 2, "50BDP", 1).of("westwood").ConvergenceEpochs, 1},
	} {
		if math.Abs(c[0]-c[1]) > 1e-3 {
			t.Errorf("%s: %g, want %g", what, c[0], c[1])
		}
	}
}

func TestSlowStartOverflowsBelowAThirdAndASeventh(t *testing.T) {
	for buffer, want := range map[string]int{"334p": 0, "333p": 2, "144p": 2, "142p": 3} {
		p := ask(t, 1, buffer, 0.9)
		if p.of("reno").SlowStartOverflows != want || p.of("paced-westwood").SlowStartOverflows != 0 || len(p.Warnings) != min(want, 1) {
			t.Errorf("%s: %+v", buffer, p)
		}
	}
}

func TestItWarnsWhereItsAnswerIsOfNoUse(t *testing.T) {
	const bursts, refused = "bursts and timeouts", "shaperd refuses this buffer"
	size := func(text string) *shaper.BufferSize { s, _ := shaper.ParseBufferSize(text); return &s }
	for q, want := range map[Question]string{
		{Rate: 10e6, RTT: 40 * time.Millisecond, Flows: 1, Buffer: size("1p")}:   bursts,
		{Rate: 10e6, RTT: 40 * time.Millisecond, Flows: 1, Buffer: size("8p")}:   "",
		{Rate: 40e6, RTT: 600 * time.Millisecond, Flows: 1, Buffer: size("19p")}: bursts,
		{Rate: 40e6, RTT: 600 * time.Millisecond, Flows: 1, Buffer: size("20p")}: "",
		{Rate: 1e12, RTT: 120 * time.Second, Flows: 1, Target: 1}:                refused,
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
		for i, p := range q.Answer().Controllers {
			less := models[i].utilisation(q.pipe(), float64(p.BufferPackets-1), q.Flows)
			if !(p.Utilisation >= q.Target-1e-9) || p.BufferPackets > leastBuffer && less >= q.Target || !(p.ConvergenceSeconds < math.MaxFloat64) {
				r.Errorf("%+v", p)
			}
		}
	})
}

// The sweep is that of shaperbench paper buffer-sweep.
func TestTheManualHasThePlannersTrueError(t *testing.T) {
	manual, _ := os.ReadFile("../../docs/planning.md")
	file, err := os.Open("../../docs/results/buffer-sweep.csv")
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil || file.Close() != nil {
		t.Fatal(err)
	}
	compared := 0
	for _, row := range rows[1:] {
		cell := func(name string) string { return row[slices.Index(rows[0], name)] }
		if cell("part") != "1" || cell("invalid") != "" || !slices.ContainsFunc(models, func(m model) bool { return m.name == cell("sweep.cc") }) {
			continue
		}
		size, _ := shaper.ParseBufferSize(cell("sweep.buffer"))
		predicted := Question{Rate: 40e6, RTT: 50 * time.Millisecond, Flows: 1, Buffer: &size}.Answer().of(cell("sweep.cc")).Utilisation
		measured, _ := strconv.ParseFloat(cell("up.utilisation"), 64)
		entry := fmt.Sprintf("| %.1f, %.1f ", 100*predicted, 100*measured)
		if !regexp.MustCompile("(?m)^\\| `" + cell("sweep.cc") + "` .*" + regexp.QuoteMeta(entry)).Match(manual) {
			t.Errorf("%s with %s lacks %s", cell("sweep.cc"), size, entry)
		}
		compared++
	}
	if compared < 20 {
		t.Errorf("only %d runs", compared)
	}
}
