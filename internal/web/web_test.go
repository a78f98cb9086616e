package web

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/shaperd/shaperd/internal/control"
)

func healthy() control.Status {
	port := control.Port{Name: "eth\xff", State: "up"}
	return control.Status{LAN: port, WAN: port, Up: control.Direction{RateBPS: 8e6, Drops: control.Drops{AQM: 7}, Auto: &control.AutoRate{EstimateBPS: 16e6, Found: true, Evidence: "tcp", Cause: "queue"}}, Proxy: control.Proxy{Bypassed: map[string]uint64{"rule": 3}}}
}

func serve(s control.Status, err error) http.Handler {
	return handler(Gateway{
		Status: func() (control.Status, error) { return s, err }, Flows: func() []control.Flow { return make([]control.Flow, 50) }, History: func() []control.Sample { return nil },
		Hosts: func() []control.Host {
			return []control.Host{{Addresses: []netip.Addr{netip.MustParseAddr("192.0.2.1")}, Up: control.HostTraffic{Bytes: 9}}, {}}
		},
		LabelsHosts: func() bool { return true },
	}, []string{"gateway.example"})
}

func ask(h http.Handler, method, host, path string) *httptest.ResponseRecorder {
	request, answer := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
	request.Host = host
	h.ServeHTTP(answer, request)
	return answer
}

func TestOnlyReadsAndOnlyByItsOwnNames(t *testing.T) {
	h := serve(healthy(), nil)
	for request, want := range map[string]int{
		"GET 127.0.0.1:9420 /": 200, "GET [::1]:9420 /page.js": 200, "HEAD Gateway.Example. /healthz": 200, "GET 192.0.2.1 /metrics": 200,
		"GET other.example /live.json": 421, "GET 127.0.0.1.other.example:9420 /": 421,
		"POST 127.0.0.1 /set": 405, "PUT 127.0.0.1 /metrics": 405, "GET 127.0.0.1 /set": 404,
	} {
		if words := strings.Fields(request); ask(h, words[0], words[1], words[2]).Code != want {
			t.Errorf("%s: %d, want %d", request, ask(h, words[0], words[1], words[2]).Code, want)
		}
	}
	if body := ask(h, "GET", "[::1]", "/live.json").Body.String(); strings.Count(body, `"window_packets"`) != busiest {
		t.Error(body)
	}
}

func TestHealthNamesWhatIsWrong(t *testing.T) {
	dark, draining := healthy(), healthy()
	dark.WAN.State, draining.Draining = "gone", true
	for want, h := range map[string]http.Handler{": gone": serve(dark, nil), "stopping": serve(draining, nil), "stopped": serve(healthy(), errors.New("stopped"))} {
		if answer := ask(h, "GET", "[::1]", "/healthz"); answer.Code != 503 || !strings.Contains(answer.Body.String(), want) {
			t.Errorf("%d %s, want %s", answer.Code, answer.Body, want)
		}
	}
}

func TestTheManualListsEveryMetric(t *testing.T) {
	text := ask(serve(healthy(), nil), "GET", "[::1]", "/metrics").Body.String()
	for _, line := range []string{
		`shaperd_link_rate_bytes_per_second{direction="up"} 1e+06`, `shaperd_link_dropped_packets_total{cause="aqm",direction="up"} 7`, `shaperd_proxy_unsplit_flows_total{reason="rule"} 3`,
		`shaperd_link_estimate_bytes_per_second{direction="up"} 2e+06`, `shaperd_link_estimate_found{cause="queue",direction="up",evidence="tcp"} 1`,
	} {
		if !strings.Contains(text, line+"\n") {
			t.Errorf("%s is missing from\n%s", line, text)
		}
	}
	manual, _ := os.ReadFile("../../docs/monitoring.md")
	for _, name := range regexp.MustCompile(`# TYPE shaperd_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(string(manual), "`"+name[1]+"`") {
			t.Errorf("%s is missing", name[1])
		}
	}
}

func TestAnyNumberOfClientsCostsTheGatewayTheSame(t *testing.T) {
	for took, want := range map[time.Duration]int64{time.Millisecond: 40, 100 * time.Millisecond: 5} {
		synctest.Test(t, func(t *testing.T) {
			var calls atomic.Int64
			get := cached(250*time.Millisecond, func() (int64, error) { time.Sleep(took); return calls.Add(1), nil })
			var clients sync.WaitGroup
			for range 20 {
				clients.Go(func() {
					for began := time.Now(); time.Since(began) < 10*time.Second; time.Sleep(time.Millisecond) {
						_, _ = get()
					}
				})
			}
			if clients.Wait(); calls.Load() != want {
				t.Errorf("%d calls of %v, want %d", calls.Load(), took, want)
			}
		})
	}
}

func TestAHungGatewayIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hung := make(chan struct{})
		defer close(hung)
		if _, err := cached(time.Second, func() (int, error) { <-hung; return 0, nil })(); !errors.Is(err, errHung) {
			t.Error(err)
		}
	})
}
