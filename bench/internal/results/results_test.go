package results

import (
	"bytes"
	"os"
	"reflect"
	"strings"
	"testing"
)

func example() *Experiment {
	run := func(repeat int, utilisation float64, invalid string) *Run {
		return &Run{
			Repeat: repeat, Seed: 1<<64 - 1, Machine: Machine{Kernel: "6.18", Build: "1.0"}, Invalid: invalid,
			Measures: map[string]float64{"web.transfers": 3, "up.loss": 0.25, "up.utilisation": utilisation},
			Seconds:  []float32{0, 1}, Series: []Series{{Name: "up.queue_packets", Values: []float32{0, 2}}},
		}
	}
	return &Experiment{Version: Version, Name: "=cmd", Parts: []*Part{{
		Repeats: 4, Axes: []Axis{{Variables: []string{"overhead"}, Steps: [][]string{{"-14"}}}},
		Cases: []*Case{{Steps: []int{0}, Runs: []*Run{run(1, 0.5, ""), run(2, 1, ""), run(3, 0, `late, "very"`)}}},
	}}}
}

func TestAnInvalidRunIsNotAveragedIn(t *testing.T) {
	e := example()
	finished, invalid, planned := e.Count()
	if s := e.Parts[0].Cases[0].Summarise("up.utilisation"); s != (Summary{0.75, 0.5, 1, 2}) || finished != 3 || invalid != 1 || planned != 4 {
		t.Errorf("%+v of %d, %d and %d", s, finished, invalid, planned)
	}
}

func TestTheCSVKeepsTextAsText(t *testing.T) {
	const want = `version,experiment,part,sweep.overhead,repeat,invalid,up.utilisation,up.loss,web.transfers,kernel,build,seed
1,'=cmd,1,'-14,1,,0.5,0.25,3,6.18,1.0,18446744073709551615
1,'=cmd,1,'-14,2,,1,0.25,3,6.18,1.0,18446744073709551615
1,'=cmd,1,'-14,3,"late, ""very""",0,0.25,3,6.18,1.0,18446744073709551615
`
	var got strings.Builder
	if err := example().WriteCSV(&got); err != nil || got.String() != want {
		t.Errorf("%v:\n%s", err, &got)
	}
}

func encoded(t testing.TB, e *Experiment) []byte {
	var b bytes.Buffer
	if err := e.WriteJSON(&b); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestJSONComesBackWhole(t *testing.T) {
	if got, err := parse(encoded(t, example())); err != nil || !reflect.DeepEqual(got, example()) {
		t.Errorf("%+v, %v", got, err)
	}
}

// The file is as version 1 wrote it, and is never to be changed.
func TestResultsOfVersion1Open(t *testing.T) {
	const path = "testdata/version1.json"
	e, err := Read(path)
	if err != nil {
		t.Fatal(err)
	}
	if stored, _ := os.ReadFile(path); !bytes.Equal(encoded(t, e), stored) {
		t.Error("something is lost in reading it")
	}
}

func TestDamagedResultsAreRefused(t *testing.T) {
	whole := string(encoded(t, example()))
	for text, want := range map[string]string{
		whole[:200]: "move the file away",
		"{}":        "move the file away",
		strings.Replace(whole, `"steps":[0]`, `"steps":[1]`, 1):       "move the file away",
		strings.Replace(whole, `"values":[0,2]`, `"values":[0]`, 1):   "move the file away",
		strings.Replace(whole, `"version":1`, `"version":2,"x":1`, 1): "use a newer one",
	} {
		if _, err := parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: %v", text, err)
		}
	}
}

func TestFormatKeepsThreeDigits(t *testing.T) {
	for want, c := range map[string]struct {
		name  string
		value float64
	}{
		"98.8": {"up.utilisation", 0.98765}, "100.0": {"up.utilisation", 1}, "0.00123": {"up.loss", 0.0000123}, "0": {"up.loss", 0},
		"62": {"up.buffer_packets", 62}, "1.00": {"a.jain", 1}, "1234": {"a.goodput_bps", 1.2341e9}, "7": {"a.of_a_later_release", 7},
	} {
		if _, q := Describe(c.name); q.Format(c.value) != want {
			t.Errorf("%v: %s, want %s", c, q.Format(c.value), want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(encoded(f, example()))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if e, err := parse(raw); err == nil {
			if err := e.WriteCSV(new(bytes.Buffer)); err != nil {
				t.Error(err)
			}
		}
	})
}
