package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/testenv"
)

// watched starts a gateway with a web server and an upload, and waits for its first figures.
func watched(t *testing.T) *rig {
	r := newRig(t).hush()
	run(t, r.Gateway, "ip link set lo up")
	r.start("--rate 10mbit --delay 5ms --buffer 20p --listen 9420").upload(0)
	eventually(t, "the link has been busy", func() bool { s := r.status(); return s.Latest.Up.Utilisation > 0.3 && s.Up.Drops.Buffer > 0 })
	return r
}

func (r *rig) get(flags string) string { return run(r.t, r.Gateway, "curl -s --noproxy * %s", flags) }

func TestMetricsAndHealth(t *testing.T) {
	t.Parallel()
	testenv.NeedProgram(t, "promtool")
	r := watched(t)
	metrics := r.get("127.0.0.1:9420/metrics")
	promtool := exec.Command("promtool", "check", "metrics")
	promtool.Stdin = strings.NewReader(metrics)
	if said, err := promtool.CombinedOutput(); err != nil || len(said) > 0 {
		t.Errorf("%v: %s", err, said)
	}
	if !regexp.MustCompile(`\nshaperd_link_dropped_packets_total\{cause="buffer",direction="up"\} [1-9]`).MatchString(metrics) ||
		!strings.Contains(metrics, "\nshaperd_proxy_open_flows 1\n") || strings.Contains(metrics, "192.0.2.") {
		t.Error(metrics)
	}
	if said := r.get("-H Host:other.example 127.0.0.1:9420/metrics") + r.get("127.0.0.1:9420/healthz"); !strings.HasSuffix(said, "--listen-names\nok\n") {
		t.Error(said)
	}
	if sockets := run(t, r.Gateway, "ss -Hltn"); strings.Count(sockets, "\n") != 1 || !strings.Contains(sockets, "127.0.0.1:9420") {
		t.Error(sockets)
	}
	run(t, r.Server.Namespace, "ip link set eth0 down")
	eventually(t, "health says so", func() bool { return r.get("-w %{http_code} 127.0.0.1:9420/healthz") == "port \"wan\": down\n503" })
}

// browse returns a page as Chromium has it after a few seconds, and what it has logged. The
// namespace has no way out, so nothing can come from elsewhere.
func browse(t *testing.T, ns *os.File, url string) (page, log string) {
	profile := filepath.Dir(socketPath(t))
	p := spawn(t, ns, "env HOME=%s chromium --headless --no-sandbox --disable-gpu --no-first-run --no-proxy-server --disable-background-networking "+ // it runs as root
		"--disable-component-update --user-data-dir=%[1]s --enable-logging=stderr --virtual-time-budget=2500 --dump-dom %s", profile, url)
	return p.succeed(), p.stderr.String()
}

func TestThePagePlotsTheLink(t *testing.T) {
	t.Parallel()
	r := watched(t)
	page, log := browse(t, r.Gateway, "http://127.0.0.1:9420/")
	for _, want := range []string{
		`id="utilisation-now">[0-9.]+% · [0-9.]+ Mbit/s`, `id="queue-now">[0-9.]+ k?B of 30.3 kB`, `id="delay-now">[0-9.]+ ms`, `id="drops-now">[0-9.]+% of packets`,
		`10 Mbit/s · buffer 20p`, `<td>192.0.2.1:\d+</td><td>→ 192.0.2.2:\d+</td>`, `(?s)(<polyline points="[0-9.]+,[0-9.].*){8}`,
	} {
		if !regexp.MustCompile(want).MatchString(page) {
			t.Errorf("%s is missing", want)
		}
	}
	if t.Failed() || strings.Contains(page, "NaN") || strings.Contains(log, "CONSOLE") {
		t.Error(page, log)
	}
}

func TestStatusAndFlowsCanBeWatched(t *testing.T) {
	t.Parallel()
	r := watched(t)
	for command, want := range map[string]string{"status": "█", "flows": "aimd", "status --json": `"packets_in"`} {
		p := r.tell(command + " --watch --interval 100ms")
		eventually(t, command+" repeats", func() bool {
			return len(regexp.MustCompile("(?m)^.*"+want).FindAllString(p.stdout.String(), -1)) >= 3
		})
		first, _, _ := strings.Cut(p.signal(syscall.SIGINT).succeed(), "\n")
		if strings.HasSuffix(command, "json") {
			check(t, json.Unmarshal([]byte(first), new(control.Status)))
		}
	}
}

func TestTheLogCanBeJSON(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.gateway = r.launch("--rate 10mbps --log-format json").await(`"forwarding"`)
	r.stop()
	var messages []string
	for line := range strings.Lines(r.gateway.stdout.String() + r.gateway.stderr.String()) {
		var entry struct{ Time, Level, Message string }
		check(t, json.Unmarshal([]byte(line), &entry))
		messages = append(messages, entry.Level+" "+entry.Message)
	}
	if all := strings.Join(messages, "\n"); !strings.Contains(all, "warn a setting may not be") || !strings.Contains(all, "info stopping") {
		t.Error(all)
	}
}
