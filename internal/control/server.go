// Package control is how commands talk to a running gateway: JSON over HTTP on
// a Unix socket that only its owner can open.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/undo"
)

const (
	timeout = 10 * time.Second
	// changeTimeout allows for reading the longest trace.
	changeTimeout = 2 * time.Minute
	maxRequest    = 64 << 10
)

// A Change is the answer to one that was made.
type Change struct {
	Status   Status   `json:"status"`
	Warnings []string `json:"warnings"`
}

// ErrInUse is returned for a socket that another gateway serves.
var ErrInUse = errors.New("another gateway uses it")

// A Server owns a control socket.
type Server struct {
	listener net.Listener
	release  undo.Stack
}

// Listen claims the path, and replaces a socket that a dead gateway left there.
// Clients wait until Serve is called.
func Listen(path string) (_ *Server, err error) {
	s := &Server{}
	defer s.release.RunIfFailed(&err)
	if err := s.listen(path); err != nil {
		if errors.Is(err, fs.ErrPermission) {
			return nil, fmt.Errorf("missing privilege: cannot create the control socket %q; run shaperd with sudo", path)
		}
		return nil, fmt.Errorf("control socket %q: %w; give another path with --control", path, err)
	}
	return s, nil
}

func (s *Server) listen(path string) (err error) {
	dir := filepath.Dir(path)
	if os.Mkdir(dir, 0o755) == nil { // if it is needed and missing, bind says so
		s.release.Push(func() error { _ = os.Remove(dir); return nil }) // it stays while others use it
	}
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return errors.New("the path exists and is not a socket")
		}
		conn, err := dial(context.Background(), path)
		if err == nil {
			return errors.Join(ErrInUse, conn.Close())
		}
		if !errors.Is(err, unix.ECONNREFUSED) {
			return err
		}
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	// The file takes the socket's mode, so it is never open to others.
	private := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) (err error) {
		return errors.Join(c.Control(func(fd uintptr) { err = unix.Fchmod(int(fd), 0o600) }), err)
	}}
	if s.listener, err = private.Listen(context.Background(), "unix", path); errors.Is(err, unix.EADDRINUSE) {
		return ErrInUse
	}
	if err == nil {
		s.release.Push(func() error { _ = s.listener.Close(); return nil }) // Serve's end may have closed it
	}
	return err
}

// A Gateway answers the requests.
type Gateway struct {
	Status func() (Status, error)
	Flows  func() []Flow
	Hosts  func() []Host
	// Set changes some settings, and Reload reads the file again.
	Set    func([]config.Value) (Change, error)
	Reload func() (Change, error)
}

// Serve answers requests in the background until Close.
func (s *Server) Serve(g Gateway) {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /status", answer(func(*http.Request) (Status, error) { return g.Status() }))
	routes.HandleFunc("GET /flows", answer(func(*http.Request) ([]Flow, error) { return g.Flows(), nil }))
	routes.HandleFunc("GET /hosts", answer(func(*http.Request) ([]Host, error) { return g.Hosts(), nil }))
	routes.HandleFunc("POST /reload", answer(func(*http.Request) (Change, error) { return g.Reload() }))
	routes.HandleFunc("POST /set", answer(func(r *http.Request) (Change, error) {
		var settings map[string]string
		if err := json.NewDecoder(io.LimitReader(r.Body, maxRequest)).Decode(&settings); err != nil {
			return Change{}, config.Errorf("read the request: %w; send a JSON object of settings and their texts, of at most %d bytes", err, maxRequest)
		}
		var values []config.Value
		for _, name := range slices.Sorted(maps.Keys(settings)) {
			values = append(values, config.Value{Name: name, Text: settings[name]})
		}
		return g.Set(values)
	}))
	server := &http.Server{Handler: routes, ReadTimeout: timeout, WriteTimeout: changeTimeout, MaxHeaderBytes: 4096}
	go func() { _ = server.Serve(s.listener) }() // it ends with the listener
	s.release.Push(server.Close)
}

func answer[T any](get func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		value, err := get(r)
		if err != nil {
			code := http.StatusServiceUnavailable
			if errors.As(err, new(config.Error)) {
				code = http.StatusUnprocessableEntity
			}
			http.Error(w, err.Error(), code)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(value) // the client has gone
	}
}

// Close removes the socket.
func (s *Server) Close() error { return s.release.Run() }
