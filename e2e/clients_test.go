package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func hash(from io.Reader) string {
	sum := sha256.New()
	_, _ = io.Copy(sum, from) // a short copy has another hash
	return fmt.Sprintf("%x", sum.Sum(nil))
}

func TestCurlFetchesAndSendsAGigabyte(t *testing.T) {
	const size = 1e9
	r := newRig(t).start("--rate unlimited --proxy lan")
	original := func() io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }
	server := http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if request.Method == http.MethodGet {
			_, _ = io.Copy(w, original())
		} else {
			_, _ = fmt.Fprint(w, hash(request.Body), " ", request.RemoteAddr)
		}
	})}
	listener := r.listen(r.Server, r.Server.IPv4)
	go func() { _ = server.Serve(listener) }()

	file := filepath.Join(t.TempDir(), "fetched")
	curl := "curl --disable --noproxy * --silent --show-error --fail http://" + listener.Addr().String()
	run(t, r.Client.Namespace, "%s --output %s", curl, file)
	fetched, err := os.Open(file)
	check(t, err)
	r.closeLater(fetched)
	want := hash(original())
	if got := hash(fetched); got != want {
		t.Errorf("fetched %s, want %s", got, want)
	}
	answer := run(t, r.Client.Namespace, "%s/up --upload-file %s --local-port 40123", curl, file)
	if answer != want+" 192.0.2.1:40123" || r.status().Proxy.FlowsTotal != 2 {
		t.Errorf("the server saw %s, want %s; %+v", answer, want, r.status().Proxy)
	}
}

func TestIperf3RunsThroughTheProxy(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink + "--proxy both")
	for i, flags := range []string{"", "--reverse", "--parallel 4"} {
		if got := received(r.iperf3(r.Server, r.Client.Namespace, 5201+i, "--time 1 "+flags)); got == 0 {
			t.Errorf("iperf3 %s carried nothing", flags)
		}
	}
	if s := r.status().Proxy; s.FlowsTotal != 2*(2+2+5) || s.BypassedTotal != 0 {
		t.Errorf("%+v", s)
	}
	if log := r.gateway.stderr.String(); strings.Contains(log, "ERROR") {
		t.Error(log)
	}
}
