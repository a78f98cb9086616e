// Package web serves the live page, Prometheus metrics and a health check. It only reads.
package web

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/shaperd/shaperd/internal/control"
)

//go:embed page
var page embed.FS

const (
	maxConnections = 64
	timeout        = 10 * time.Second
	// busiest is how many flows, and how many hosts, the page lists.
	busiest = 10
)

// A Gateway is what there is to show.
type Gateway struct {
	Status  func() (control.Status, error)
	Flows   func() []control.Flow
	History func() []control.Sample
	Hosts   func() []control.Host
	// LabelsHosts reports whether the metrics are to have each of those.
	LabelsHosts func() bool
}

// A Server owns a TCP port.
type Server struct {
	listener net.Listener
	server   http.Server
}

// Listen claims the address. Clients wait until Serve is called.
func Listen(address netip.AddrPort) (*Server, error) {
	var plain net.ListenConfig
	plain.SetMultipathTCP(false)
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := plain.Listen(context.Background(), network, address.String())
	if err != nil {
		return nil, fmt.Errorf("%w; give another address with --listen", err)
	}
	return &Server{listener: netutil.LimitListener(listener, maxConnections), server: http.Server{
		ReadHeaderTimeout: timeout / 2, ReadTimeout: timeout, WriteTimeout: timeout, IdleTimeout: timeout, MaxHeaderBytes: 8 << 10,
		ErrorLog: log.New(io.Discard, "", 0), // a client's mistakes are not ours
	}}, nil
}

// Serve answers in the background until Close. Names are those by which it may be asked for,
// besides any address and the machine's own.
func (s *Server) Serve(g Gateway, names []string) {
	own, _ := os.Hostname() // it may have none
	s.server.Handler = handler(g, append([]string{"localhost", strings.ToLower(own)}, names...))
	go func() { _ = s.server.Serve(s.listener) }() // it ends with the listener
}

// Close ends every connection.
func (s *Server) Close() error {
	_ = s.listener.Close() // Serve's end may have closed it
	_ = s.server.Close()
	return nil
}

// live is what the page asks for each second.
type live struct {
	Status  control.Status   `json:"status"`
	History []control.Sample `json:"history"`
	Flows   []control.Flow   `json:"flows"`
	Hosts   []control.Host   `json:"hosts"`
}

func handler(g Gateway, names []string) http.Handler {
	status := cached(250*time.Millisecond, g.Status)
	hosts := cached(control.SamplePeriod/2, func() ([]control.Host, error) { return g.Hosts(), nil })
	snapshot := cached(control.SamplePeriod/2, func() ([]byte, error) {
		s, err := status()
		if err != nil {
			return nil, err
		}
		flows := g.Flows()
		hosts, err := hosts()
		if err != nil {
			return nil, err
		}
		return json.Marshal(live{s, g.History(), flows[:min(len(flows), busiest)], hosts[:min(len(hosts), busiest)]})
	})
	files, _ := fs.Sub(page, "page") // it is there
	routes := http.NewServeMux()
	routes.Handle("GET /", http.FileServerFS(files))
	routes.Handle("GET /metrics", metrics(status, hostCollector{hosts, g.LabelsHosts}))
	routes.HandleFunc("GET /healthz", respond("text/plain; charset=utf-8", func() ([]byte, error) { return health(status()) }))
	routes.HandleFunc("GET /live.json", respond("application/json", snapshot))
	return guard(routes, names)
}

func respond(kind string, get func() ([]byte, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		body, err := get()
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", kind)
		_, _ = w.Write(body) // the client has gone
	}
}

// health is an error unless frames can cross the link.
func health(s control.Status, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	for _, p := range []control.Port{s.LAN, s.WAN} {
		if p.State != "up" {
			return nil, fmt.Errorf("port %q: %s", p.Name, p.State)
		}
	}
	if s.Draining {
		return nil, errors.New("stopping")
	}
	return []byte("ok\n"), nil
}

// guard refuses a request for another host's name, as a web page elsewhere makes one by rebinding its own.
func guard(next http.Handler, names []string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		name := r.Host
		if host, _, err := net.SplitHostPort(name); err == nil {
			name = host
		}
		name = strings.TrimSuffix(strings.ToLower(strings.Trim(name, "[]")), ".")
		if _, err := netip.ParseAddr(name); err != nil && name != "" && !slices.Contains(names, name) {
			http.Error(w, "shaperd is not known by that name; use its address, or add the name to --listen-names", http.StatusMisdirectedRequest)
			return
		}
		next.ServeHTTP(w, r)
	})
}
