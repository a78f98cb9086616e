package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/bench/linerate"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/testenv"
)

// These tests check that each figure is there and makes sense, and not how good it is.

func measured(t *testing.T, ns *os.File, flags string) (report linerate.Report, figures map[string]float64) {
	t.Helper()
	testenv.NeedRoot(t)
	check(t, json.Unmarshal([]byte(run(t, ns, "%s linerate --json --repeats 1 %s", shaperbench, flags)), &report))
	figures = map[string]float64{}
	for _, row := range report.Rows {
		for _, f := range row.Figures {
			figures[row.Title+": "+f.Device] = f.Median
		}
	}
	return report, figures
}

func wantBetween(t *testing.T, figures map[string]float64, least, most float64, names ...string) {
	t.Helper()
	for _, name := range names {
		if value, ok := figures[name]; !ok || value < least || value > most {
			t.Errorf("%s is not between %g and %g: %v", name, least, most, figures)
		}
	}
}

// Not parallel: it takes the whole machine.
func TestLinerateMeasuresAllThatItLists(t *testing.T) {
	testenv.NeedProgram(t, "haproxy")
	report, figures := measured(t, nil, "--trial 100ms --sizes 64,IMIX --peers bridge,tbf,htb,netem,haproxy")
	for _, device := range []string{"shaperd", "bridge", "tbf", "htb"} {
		wantBetween(t, figures, 0, 200, "lossless rate, 64 bytes: "+device, "lossless rate, IMIX: "+device) // one stall loses frames at any rate
		wantBetween(t, figures, 1e-6, 200, "rate under full load, 64 bytes: "+device, "one TCP flow, unsplit, host offloads off: "+device)
		median := figures["lateness at half of 100 Mbit/s, p50: "+device]
		wantBetween(t, figures, max(median, 0.3), 1e6, "lateness at half of 100 Mbit/s, p50: "+device, "lateness at half of 100 Mbit/s, p99: "+device)
	}
	wantBetween(t, figures, 0, 100, "rate error at 100 Mbit/s: shaperd", "rate error at 100 Mbit/s: tbf", "rate error at 100 Mbit/s: htb")
	wantBetween(t, figures, 1, 1e7, "connections through a proxy: shaperd", "connections through a proxy: haproxy", "round trip of a byte through a proxy: no proxy")
	for _, device := range []string{"shaperd", "with linkpaced"} {
		used := "utilisation of 1 Gbit/s by four proxied flows: " + device
		wantBetween(t, figures, 1e-6, 100.0001, used)
		wantBetween(t, figures, -100, figures[used]*1448/1514+0.0001, "goodput meanwhile: "+device)
	}
	wantBetween(t, figures, 10, 1e6, "time per packet with a delay of 100 ms against 10: 10×", "CPU time per frame under full load, 64 bytes: shaperd")
	for _, measure := range linerate.Measures() {
		if !slices.ContainsFunc(report.Rows, func(row *linerate.Row) bool { return row.Measure == measure }) {
			t.Errorf("no row is of %s", measure)
		}
	}
	if _, ran := figures["lossless rate, 64 bytes: netem"]; ran == strings.Contains(fmt.Sprint(report.LeftOut), "netem") {
		t.Errorf("netem must be measured or said to be left out: %v", report.LeftOut)
	}
}

func TestLinerateOnNamedPorts(t *testing.T) {
	r := newRig(t)
	for _, step := range []string{"delete lan", "delete wan", "add from up type veth peer lan", "add to up type veth peer wan", "set lan up", "set wan up", "add dark type veth"} {
		run(t, r.Gateway, "ip link %s", step)
	}
	const ports, quick = "--from from --to to --lan lan --wan wan ", "--repeats 1 --trial 50ms --measures lossless --sizes 512 --peers tbf "
	before := r.snapshot()
	if table := run(t, r.Gateway, "%s linerate %s", shaperbench, ports+quick); !strings.Contains(table, "from to to") || !strings.Contains(table, "lossless rate, 512 bytes (Mpps)") || !strings.Contains(table, "\n  tbf ") {
		t.Error(table)
	}
	r.unchanged(before)
	interrupted := spawn(t, r.Gateway, "%s linerate %s --trial 60s --measures rate", shaperbench, ports+quick).await("rate: shaperd")
	time.Sleep(2 * time.Second)
	if interrupted.signal(syscall.SIGINT).await("interrupted").wait() != 1 {
		t.Error("it did not fail")
	}
	r.unchanged(before)

	for flags, parts := range map[string][]string{
		"--from from": {"--to"}, ports + "--to eth9": {`"eth9"`, "choose"}, ports + "--to from": {"twice"}, ports + "--to dark": {"no link", "ip link set"},
		ports + "--measures tcp": {"lab's hosts"}, "--measures speed": {`"speed"`, "lossless"}, "--peers cake": {"tbf"}, "--measures=": {"lossless"}, "--from from --to to --measures rate": {"--lan"}, "--sizes 9000": {"imix"},
		"--generator trex": {"pktgen or builtin"}, "--trial 5": {"bare number"}, "--trial 1ms": {"50ms"}, "--repeats 0": {"1 to 100"}, "--shaperd /nowhere": {"--shaperd"},
	} {
		refused(t, spawn(t, r.Gateway, "%s linerate %s", shaperbench, flags), 2, parts...)
	}

	r.start("--rate 10mbit --buffer 20p --delay 2ms --proxy off") // a device that is not shaperbench's
	_, figures := measured(t, r.Gateway, "--from from --to to --trial 300ms --measures lossless --sizes 1518")
	wantBetween(t, figures, 0.0003, 0.001, "lossless rate, 1518 bytes: outside") // 826 frames a second, and the buffer
	if s := r.status().Up; s.Drops.Buffer == 0 {
		t.Errorf("%+v", s)
	}
}

func TestOnAnyKernelPktgenIsUsedIfItIsThere(t *testing.T) {
	testenv.NeedRoot(t)
	if _, err := os.Stat("/proc/net/pktgen"); err != nil {
		refused(t, spawn(t, nil, "%s linerate --generator pktgen", shaperbench), 2, "modprobe pktgen")
		return
	}
	report, figures := measured(t, nil, "--trial 100ms --measures lossless,lateness --sizes 64,imix --peers bridge,netem")
	if report.Generator != "pktgen" || len(report.LeftOut) != 0 {
		t.Errorf("%+v", report)
	}
	for _, device := range []string{"bridge", "netem", "shaperd"} {
		wantBetween(t, figures, 0.0001, 200, "rate under full load, 64 bytes: "+device, "rate under full load, IMIX: "+device)
	}
	wantBetween(t, figures, 0.3, 9000, "lateness at half of 100 Mbit/s, p50: bridge") // so the sink reads pktgen's time
}

func TestPollAndCPUsReachTheForwardingThread(t *testing.T) {
	t.Parallel()
	cpus := host.CPUs()
	last := fmt.Sprint(cpus[len(cpus)-1])
	for poll, spins := range map[string]bool{"sleep": false, "hybrid": false, "busy": true} {
		r := newRig(t).hush().start(quickLink + "--poll " + poll + " --cpus " + last)
		r.carriesTCPAndUDP(r.Server.IPv4)
		if load := r.gateway.load(func() { time.Sleep(300 * time.Millisecond) }); load > 0.2 != spins {
			t.Errorf("idle with %s, it uses %.0f%% of a core", poll, 100*load)
		}
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", r.gateway.cmd.Process.Pid))
		pinned := slices.DeleteFunc(threads, func(path string) bool {
			status, _ := os.ReadFile(path)
			return !strings.Contains(string(status), "Cpus_allowed_list:\t"+last+"\n")
		})
		if s := r.status(); len(pinned) != 1 && len(cpus) > 1 || s.Poll != poll || s.CPUs != last || s.BusySeconds <= 0 || s.Up.LatenessSeconds.P999 <= 0 {
			t.Errorf("%d threads are pinned: %+v", len(pinned), s)
		}
		r.stop()
	}
}

func TestStayAwakeHoldsItsRequestOrRefuses(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	device := testenv.NeedFile(t, "/dev/cpu_dma_latency", "this outside a container")
	for flags, holds := range map[string]bool{"": false, "--stay-awake": true} {
		open := run(t, nil, "ls -l /proc/%d/fd", r.start(quickLink+flags).gateway.cmd.Process.Pid)
		if strings.Contains(open, device) != holds || holds && run(t, nil, "head -c 4 %s", device) != "\x00\x00\x00\x00" {
			t.Errorf("with %q:\n%s", flags, open)
		}
		r.stop()
	}
	before := r.snapshot()
	denied := "unshare --mount sh " + r.write("deny", "mount --bind -o ro $0 "+device+` && exec "$@" --config /dev/null --lan lan --wan wan --stay-awake`)
	refused(t, spawn(t, r.Gateway, "%s %s --control %s", denied, shaperd, r.socket), 1, "--stay-awake", device)
	if p := spawn(t, r.Gateway, "%s %s check", denied, shaperd); p.wait() != 1 || !strings.Contains(p.stdout.String(), device) {
		t.Error(&p.stdout, &p.stderr)
	}
	r.unchanged(before)
}

func TestAMachineThatFallsBehindSaysSo(t *testing.T) {
	t.Parallel()
	for frames, how := range map[int]string{100: "of packets over 1 ms late", 6000: "frames dropped as overload"} {
		r := newRig(t).hush().start("--rate 1gbit --buffer 10000p --proxy off")
		if behind := r.status().Behind; behind != "" {
			t.Error(behind)
		}
		sender, _ := r.udp(r.Server.IPv4)
		r.freeze(syscall.SIGSTOP)
		for range frames {
			write(t, sender, nil)
		}
		time.Sleep(10 * time.Millisecond)
		r.gateway.signal(syscall.SIGCONT)
		eventually(t, "status says so", func() bool {
			text := run(t, nil, "%s status --control %s", shaperd, r.socket)
			return strings.Contains(text, "NOT KEEPING UP") && strings.Contains(text, how)
		})
		r.stop()
		r.gateway.await(how)
	}
}
