package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/testenv"
)

func hash(from io.Reader) string {
	sum := sha256.New()
	_, _ = io.Copy(sum, from) // a short copy has another hash
	return fmt.Sprintf("%x", sum.Sum(nil))
}

func TestCurlFetchesAndSendsAGigabyte(t *testing.T) {
	newRig(t).start("--rate unlimited --proxy lan").curlBothWays(1e9)
}

func TestCurlCrossesAQuarterOfABDP(t *testing.T) {
	t.Parallel()
	r := newRig(t).start("--rate 100mbit --delay 10ms --buffer 25%BDP")
	if r.guest != nil && r.guest.xdp == "auto" {
		r.curlBothWays(100e6)
	} else {
		r.curlBothWays(10e6)
	}
}

// curlBothWays fetches a file and sends it back, through the proxy, and compares the hashes.
func (r *rig) curlBothWays(size int64) {
	t := r.t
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

const nginxConfiguration = `
daemon off; master_process off; pid DIR/pid; error_log stderr notice;
events { worker_connections 1024; }
http {
	access_log off; root DIR; sendfile on;
	client_body_temp_path DIR; proxy_temp_path DIR; fastcgi_temp_path DIR; uwsgi_temp_path DIR; scgi_temp_path DIR;
	server { listen 80; listen 443 ssl http2; listen [::]:443 ssl http2; ssl_certificate DIR/certificate; ssl_certificate_key DIR/key; }
}`

func TestCurlAndWrkAgainstNginx(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink + "--proxy both")
	page, dir := string(noise(1, 3e6)), filepath.Dir(r.socket)
	r.write("large", page)
	r.write("small", "hello")
	run(t, nil, "openssl req -x509 -newkey ed25519 -nodes -subj /CN=server -addext subjectAltName=IP:%v,IP:%v -keyout %s/key -out %[3]s/certificate",
		r.Server.IPv4, r.Server.IPv6, dir)
	spawn(t, r.Server.Namespace, "nginx -e stderr -c %s", r.write("nginx.conf", strings.ReplaceAll(nginxConfiguration, "DIR", dir)))
	r.awaitListener(443)

	for _, server := range []string{"192.0.2.2", "[2001:db8::2]"} {
		for _, version := range []string{"1.1", "2"} {
			got := run(t, r.Client.Namespace, "curl --disable --noproxy * --silent --show-error --cacert %s/certificate --http%s --write-out %%{http_version} https://%s/large",
				dir, version, server)
			if got != page+version {
				t.Errorf("HTTP/%s from %s: %d bytes that end in %q", version, server, len(got), got[max(len(got)-3, 0):])
			}
		}
	}
	for _, header := range []string{"keep-alive", "close"} {
		script := r.write("wrk.lua", `wrk.headers["Connection"] = "`+header+`"`)
		report := run(t, r.Client.Namespace, "wrk --threads 1 --connections 20 --duration 2s --timeout 60s --script %s http://192.0.2.2/small", script)
		if !regexp.MustCompile(`\b[1-9]\d+ requests in`).MatchString(report) || strings.Contains(report, "errors") || strings.Contains(report, "Non-2xx") {
			t.Errorf("with %s:\n%s", header, report)
		}
	}
	if s := r.status().Proxy; s.FlowsTotal < 2*(4+20+40) || s.BypassedTotal != 0 {
		t.Errorf("%+v", s)
	}
}

func (r *rig) awaitListener(port int) {
	eventually(r.t, "the server listens", func() bool { return run(r.t, r.Server.Namespace, "ss -Hltn sport = %d", port) != "" })
}

// sshd wants a user and a directory of its own. It gets them in a private mount namespace.
const sshdScript = `set -e
mount -t tmpfs tmpfs /run && mkdir /run/sshd
printf 'root:x:0:0::DIR:/bin/sh\nsshd:x:65534:65534::/run/sshd:/bin/false\n' >DIR/passwd && mount --bind DIR/passwd /etc/passwd
exec "$(command -v sshd)" -D -e -f /dev/null -h DIR/key -o AuthorizedKeysFile=DIR/key.pub -o StrictModes=no -o PidFile=none -o 'Subsystem=sftp internal-sftp'
`

func TestSSHAndSCP(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink + "--proxy both")
	testenv.NeedProgram(t, "sshd")
	dir, original := filepath.Dir(r.socket), noise(1, 3e6)
	r.write("original", string(original))
	run(t, nil, "sh %s", r.write("keygen", "ssh-keygen -q -t ed25519 -N '' -f "+dir+"/key"))
	spawn(t, r.Server.Namespace, "unshare --mount sh %s", r.write("sshd", strings.ReplaceAll(sshdScript, "DIR", dir)))
	r.awaitListener(22)
	options := "-F /dev/null -o BatchMode=yes -o IdentitiesOnly=yes -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -i " + dir + "/key"

	if got := run(t, r.Client.Namespace, "ssh %s root@2001:db8::2 printenv SSH_CLIENT", options); !strings.HasPrefix(got, "2001:db8::1 ") {
		t.Errorf("the server saw %q", got)
	}
	run(t, r.Client.Namespace, "scp %s %s/original root@192.0.2.2:%[2]s/there", options, dir)
	run(t, r.Client.Namespace, "scp %s root@192.0.2.2:%s/there %[2]s/back", options, dir)
	if back, err := os.ReadFile(dir + "/back"); !bytes.Equal(back, original) || r.status().Proxy.FlowsTotal != 2*3 {
		t.Errorf("%d bytes came back: %v; %+v", len(back), err, r.status().Proxy)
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
