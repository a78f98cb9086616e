package e2e

import (
	"context"
	"io"
	"mime"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/namespace"
)

// An httpAnswer is what a route returns.
type httpAnswer struct {
	code       int
	kind, body string
}

// overSocket sends a request such as "GET /status" to the control socket.
func (r *rig) overSocket(route, body string) httpAnswer {
	return r.roundTrip("unix", r.socket, route, body)
}

// overHTTP sends one to a gateway that has --listen 9420.
func (r *rig) overHTTP(route, body string) httpAnswer {
	return r.roundTrip("tcp", "127.0.0.1:9420", route, body)
}

func (r *rig) roundTrip(network, address, route, body string) httpAnswer {
	r.t.Helper()
	dial := func(context.Context, string, string) (conn net.Conn, err error) {
		err = namespace.Do(r.Gateway, func() (err error) {
			conn, err = net.Dial(network, address)
			return err
		})
		return conn, err
	}
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(r.t.Context(), method, "http://localhost"+path, strings.NewReader(body))
	check(r.t, err)
	response, err := client.Do(request)
	check(r.t, err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	check(r.t, err)
	kind, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type")) // none is compared as none
	return httpAnswer{code: response.StatusCode, kind: kind, body: string(text)}
}

// facts states the answer's code and type, and the keys or metrics in it.
func (a httpAnswer) facts(t *testing.T) facts {
	found := metricFacts(a.body)
	if a.kind == "application/json" {
		found = jsonTypes(t, a.body)
	}
	found.add("the code is %d", a.code)
	found.add("the content is %s", a.kind)
	return found
}

var (
	metricType   = regexp.MustCompile(`(?m)^# TYPE (\w+) (\w+)$`)
	metricSample = regexp.MustCompile(`(?m)^(\w+)(?:\{(.*)\})? [-+\d.eNaIf]+$`)
	metricLabel  = regexp.MustCompile(`(\w+)="([^"]*)"`)
)

// metricFacts states the names, types and labels in Prometheus's text format.
func metricFacts(text string) facts {
	found := facts{}
	for _, line := range metricType.FindAllStringSubmatch(text, -1) {
		found.add("%s is a %s", line[1], line[2])
	}
	for _, sample := range metricSample.FindAllStringSubmatch(text, -1) {
		found.add("%s has a sample", sample[1])
		for _, label := range metricLabel.FindAllStringSubmatch(sample[2], -1) {
			found.add("%s has the label %s", sample[1], label[1])
			if label[1] != "version" {
				found.add("%s has %s", sample[1], label[0])
			}
		}
	}
	return found
}

var routePattern = regexp.MustCompile(`\.Handle(?:Func)?\("([A-Z]+ /[^"]*)"`)

// routes returns those that the release's source registers.
func (r release) routes(t *testing.T) (routes []string) {
	for _, path := range filesLike(t, string(r)+"/internal/*/*.go") {
		for _, found := range routePattern.FindAllStringSubmatch(fileText(t, path), -1) {
			routes = append(routes, found[1])
		}
	}
	return routes
}

// busyGateway starts one that has something in every list: a recording, a history, and a
// connection under each controller.
func busyGateway(t *testing.T, binary string, controllers []string) *rig {
	r := newRigOf(t, binary)
	run(t, r.Gateway, "ip link set lo up")
	r.start(quickLink + "--listen 9420 --pcap-snaplen 64 --pcap " + r.write("capture.pcapng", ""))
	for _, name := range controllers {
		run(t, nil, "%s set --control %s --cc %s", binary, r.socket, name)
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		write(t, client, noise(1, 20e3))
		_, err := io.CopyN(io.Discard, server, 20e3)
		check(t, err)
	}
	run(t, nil, "%s reload --control %s", binary, r.socket)
	eventually(t, "the gateway has a history", func() bool {
		s, err := control.GetStatus(t.Context(), r.socket)
		check(t, err)
		return s.Latest.UptimeSeconds > 0
	})
	return r
}

// ownControllers returns the release's controllers, less the kernel's.
func (r release) ownControllers(t *testing.T) (names []string) {
	help := readHelp(t, r.shaperd()).flags["--cc"].help
	for _, name := range completions(t, r.shaperd(), "--cc=") {
		if strings.Contains(help, " "+name+",") {
			names = append(names, name)
		}
	}
	if len(names) < 8 {
		t.Fatalf("the controllers were not found: %v", names)
	}
	return names
}

func TestReleasedClientsStillUnderstandAGateway(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		controllers := old.ownControllers(t)
		before := busyGateway(t, old.shaperd(), controllers)
		after := busyGateway(t, shaperd, controllers)
		compareRoutes(t, old, before, after)
		for _, command := range []string{"status", "flows", "set --delay-up 3ms", "reload"} {
			ask := func(client string, r *rig) facts {
				return jsonTypes(t, run(t, nil, "%s %s --json --control %s", client, command, r.socket))
			}
			released := ask(old.shaperd(), before)
			stillHold(t, command+" --json", released, ask(shaperd, after))
			stillHold(t, "the release's "+command+" with a new gateway", released, ask(old.shaperd(), after))
		}
		refusal := spawn(t, nil, "%s set --rate fast --control %s", old.shaperd(), after.socket)
		refused(t, refusal, 2, "nothing is changed")
		for _, command := range []string{"status", "flows"} {
			stillHold(t, command+" --watch --json", before.firstWatched(command), after.firstWatched(command))
		}
	})
}

func compareRoutes(t *testing.T, old release, before, after *rig) {
	seen := facts{}
	servers := map[string]func(*rig, string, string) httpAnswer{"socket": (*rig).overSocket, "HTTP": (*rig).overHTTP}
	for _, route := range old.routes(t) {
		body := ""
		if !strings.HasPrefix(route, "GET ") {
			body = `{"delay": "3ms"}`
		}
		for server, ask := range servers {
			released := ask(before, route, body)
			if released.code == http.StatusNotFound || released.code == http.StatusMethodNotAllowed {
				continue // it is the other server's
			}
			promised := released.facts(t)
			stillHold(t, server+" "+route, promised, ask(after, route, body).facts(t))
			for fact := range promised {
				seen.add("%s: %s", route, fact)
			}
		}
	}
	stillHold(t, "what this test must reach", facts{
		"GET /metrics: shaperd_link_sent_bytes_total is a counter":          true,
		`GET /metrics: shaperd_link_dropped_packets_total has cause="loss"`: true,
		"GET /live.json: .history[].up.rate_bps is a number":                true,
		"GET /flows: [arb].state.region is a string":                        true,
		"POST /set: .status.recordings[pcap].written is a number":           true,
	}, seen)
}

// firstWatched states the keys in the first line that a command prints under --watch.
func (r *rig) firstWatched(command string) facts {
	p := spawn(r.t, nil, "%s %s --watch --json --control %s", r.binary, command, r.socket).await("\n")
	line, _, _ := strings.Cut(p.stdout.String(), "\n")
	return jsonTypes(r.t, line)
}
