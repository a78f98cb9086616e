package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/testenv"
)

// A study is a scenario's file, and the directory for its results.
type study struct {
	t   *testing.T
	dir string
}

func newStudy(t *testing.T, scenario string) study {
	testenv.NeedRoot(t)
	s := study{t, filepath.Dir(socketPath(t))}
	check(t, os.WriteFile(filepath.Join(s.dir, "s.yaml"), []byte(scenario), 0o600))
	return s
}

func (s study) launch(flags string) *process {
	return spawn(s.t, nil, "%s run %s/s.yaml --out %[2]s/out %s", shaperbench, s.dir, flags)
}

func (s study) read(name string) string {
	text, _ := os.ReadFile(filepath.Join(s.dir, "out", name))
	return string(text)
}

type studyRun struct {
	Kernel, Build, Seed, Started, Invalid string
	Beside, CPUs                          int
	Measures                              map[string]float64
	Series                                []struct {
		Name   string
		Values []float64
	}
}

func (s study) runs() (runs []studyRun) {
	var e struct {
		Parts []struct{ Cases []struct{ Runs []studyRun } }
	}
	_ = json.Unmarshal([]byte(s.read("s.json")), &e) // there may be none yet
	for _, p := range e.Parts {
		for _, c := range p.Cases {
			runs = append(runs, c.Runs...)
		}
	}
	return runs
}

// lenient keeps the other tests' load from making a run invalid.
const lenient = "max-lateness: 10s\nmax-paused: 100%\n"

func TestAScenarioMeasuresEveryKindOfTraffic(t *testing.T) {
	t.Parallel()
	s := newStudy(t, lenient+`
duration: 4s
warmup: 1s
links: [{rate: 20mbit, delay: 5ms, buffer: 100p}, {rate: 10mbit, rate-down: 4mbit, delay: 5ms, buffer: 40p}]
flows:
  - {name: capped, cc: aimd, split: $split, window: 10p, rtt: 100ms}
  - {name: back, cc: cubic, split: $split, direction: down, count: 2, links: 2}
  - {name: file, traffic: fixed, size: 500kB, split: $split, count: 2, links: 1}
  - {name: web, traffic: web, size: 5kB, think: 50ms, split: $split, links: 1}
  - {name: voice, traffic: udp, rate: 800kbit, size: 1000B, rtt: 60ms, stop: 3s}
sweep: {split: [true, false]}
`)
	printed := s.launch("--seed 42 --load 10 --plots").succeed()
	runs := s.runs()
	if len(runs) != 2 || !strings.Contains(printed, "2 of 2 runs finished") || strings.Count(s.read("s.csv"), "\n") != 3 ||
		!strings.Contains(s.read("report.html"), "<svg") || !strings.HasPrefix(s.read("plots/s-1-1.svg"), "<svg") {
		t.Fatal(printed)
	}
	for _, r := range runs {
		if r.Kernel == "" || r.Build == "" || r.Seed != "42" || r.Invalid != "" || r.Beside != 1 || len(r.Series) < 10 {
			t.Errorf("%+v", r)
		}
		// Each bound follows from the settings, however slow the machine.
		for name, want := range map[string][2]float64{
			"up.rate_bps": {19e6, 21e6}, "down2.rate_bps": {3.8e6, 4.2e6}, "up2.buffer_packets": {40, 40},
			"capped.goodput_bps": {1e5, 10 * 1448 * 8 / 0.1 * 1.1}, "back.share": {0.3, 1}, "back.jain": {0.5, 1}, "back.peak_window_packets": {4, 100},
			"down2.queue_packets": {1, 40}, "down2.loss": {1e-4, 0.3}, "file.transfers": {2, 2}, "file.completion_p95_seconds": {0.4, 4},
			"web.transfers": {3, 500}, "web.completion_p50_seconds": {0.015, 2}, "voice.goodput_bps": {6e5, 9e5}, "voice.delay_seconds": {0.03, 0.5},
		} {
			if got, ok := r.Measures[name]; !ok || got < want[0] || got > want[1] {
				t.Errorf("%s = %g, want %v", name, got, want)
			}
		}
	}
}

// BBR loses much here, so its receivers' counts jump. A ping waits in the provider's queue.
func TestAProviderIsFullAndNoMore(t *testing.T) {
	t.Parallel()
	s := newStudy(t, lenient+`
duration: 3s
warmup: 1s
sack: $sack
links: {rate: 20mbit}
provider: {rate: 4mbit, buffer: 30p}
flows:
  - {name: bulk, cc: bbr, count: 4, rtt: 40ms, direction: down}
  - {name: ping, traffic: ping, direction: down}
sweep: {sack: [true, false]}
`)
	printed := s.launch("--load 10").succeed()
	if len(s.runs()) != 2 {
		t.Fatal(printed)
	}
	for _, r := range s.runs() {
		m := r.Measures
		const aFrame = 0.002 // of what the link sends in 2 s
		if r.CPUs != 1 || r.Invalid != "" || m["down2.utilisation"] > 1.00001 || m["down2.share"] > m["down2.utilisation"]*1448/1514+aFrame || m["down2.share"] < 0.3 {
			t.Errorf("%d CPUs, %q: %v", r.CPUs, r.Invalid, m)
		}
		if m["ping.rtt_p50_seconds"] < 0.04 || m["ping.rise_p95_seconds"] < 0.01 || m["down2.whole_delay_p99_seconds"] < 0.01 || m["down2.whole_delay_p99_seconds"] > 0.11 {
			t.Error(m)
		}
	}
}

func TestAnInterruptKeepsWhatIsFinished(t *testing.T) {
	t.Parallel()
	s := newStudy(t, lenient+"duration: 1s\nrepeats: 3\nlinks: {rate: 5mbit}\nflows: {cc: reno, split: false}\n")
	p := s.launch("--load 0").await("s left")
	eventually(t, "a run is stored", func() bool { return s.runs() != nil })
	if p.signal(syscall.SIGINT).wait() != 1 || !strings.Contains(p.stderr.String(), "--resume") || !strings.Contains(s.read("report.html"), " of 3") {
		t.Fatal(&p.stdout, &p.stderr)
	}
	kept := s.runs()[0]
	refused(t, s.launch(""), 2, "has results already", "--resume")
	refused(t, s.launch("--resume --seed 18446744073709551615"), 2, "has the seed "+kept.Seed)
	if said := s.launch("--resume --check").succeed(); !strings.Contains(said, fmt.Sprintf(": %d run", 3-len(s.runs()))) {
		t.Error(said)
	}
	s.launch("--resume").succeed()
	if runs := s.runs(); len(runs) != 3 || runs[0].Started != kept.Started || runs[0].Seed != kept.Seed || runs[1].Seed == kept.Seed {
		t.Errorf("%+v", runs)
	}
}

func TestARunThatTheMachineSpoilsIsInvalid(t *testing.T) {
	t.Parallel()
	for pause, want := range map[string]string{"never": "1% of packets over", "1ms": "stalls held up link 1"} {
		s := newStudy(t, "duration: 1500ms\nwarmup: 0s\nlinks: {rate: 5mbit, delay: 50ms, pause-after: "+pause+"}\nflows: {traffic: udp, rate: 4mbit}\n")
		p := s.launch("").await("s left")
		// There is no telling how long the lab takes to build, so the stalls go on to the end.
		eventually(t, "the run ends", func() bool {
			time.Sleep(300 * time.Millisecond)
			_ = p.send(syscall.SIGSTOP) // it may have ended
			time.Sleep(150 * time.Millisecond)
			return p.send(syscall.SIGCONT) != nil
		})
		if printed := p.succeed(); !strings.Contains(printed, want) || !strings.Contains(printed, "0 of 1\n") || !strings.Contains(s.runs()[0].Invalid, want) {
			t.Error(printed)
		}
	}
}

func TestAMistakeInAScenarioStopsAllOfIt(t *testing.T) {
	s := newStudy(t, "links: {rate: 5mbit}\nflows: {cc: $cc}\nsweep:\n  cc:\n  - reno\n  - ranbo\n")
	refused(t, s.launch(""), 2, `s.yaml:6: cc "ranbo"`)
	refused(t, spawn(t, nil, "%s paper tabel1", shaperbench), 2, "did you mean table1?")
	if _, err := os.Stat(s.dir + "/out"); err == nil {
		t.Error("the directory was made")
	}
}

const asNobody = "setpriv --reuid 65534 --regid 65534 --clear-groups "

func TestThePapersAreOrdinaryFiles(t *testing.T) {
	s := newStudy(t, run(t, nil, "%s paper --print sawtooth", shaperbench))
	if listed := run(t, nil, "%s paper --list", shaperbench); strings.Count(listed, "\n") != 20 || !strings.Contains(s.launch("--check").succeed(), "6 runs") {
		t.Error(listed)
	}
}

func TestThePlansCommandRuns(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var plan struct{ Command string }
	check(t, json.Unmarshal([]byte(run(t, nil, asNobody+"%s plan --rate 40mbit --rtt 75ms --target 100%% --json", shaperd)), &plan))
	_, flags, _ := strings.Cut(plan.Command, "eth2")
	if s := r.start(flags).status(); s.Up.BufferFrames != 70 || s.Up.RateBPS != 40e6 || s.Proxy.Controller != "aimd" {
		t.Errorf("%s gives %+v", plan.Command, s.Up)
	}
	if text := run(t, nil, "%s plan --rate 40mbit --rtt 75ms --buffer 25%%BDP", shaperd); !strings.Contains(text, "88.0%") || !strings.Contains(text, "linkpaced") || !strings.Contains(text, "overflows the advised buffer twice") {
		t.Error(text)
	}
	if text := run(t, nil, "%s plan --rate 1tbit --rtt 100s", shaperd); !strings.Contains(text, "over a day") {
		t.Error(text)
	}
	refused(t, spawn(t, nil, "%s plan --rate 40mbit", shaperd), 2, "--rtt 40ms")
}
