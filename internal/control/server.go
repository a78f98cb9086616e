// Package control is how commands talk to a running gateway: JSON over HTTP on
// a Unix socket that only its owner can open.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/undo"
)

const timeout = 10 * time.Second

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
}

// Serve answers requests in the background until Close.
func (s *Server) Serve(g Gateway) {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /status", answer(g.Status))
	routes.HandleFunc("GET /flows", answer(func() ([]Flow, error) { return g.Flows(), nil }))
	server := &http.Server{Handler: routes, ReadTimeout: timeout, WriteTimeout: timeout, MaxHeaderBytes: 4096}
	go func() { _ = server.Serve(s.listener) }() // it ends with the listener
	s.release.Push(server.Close)
}

func answer[T any](get func() (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		value, err := get()
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(value) // the client has gone
	}
}

// Close removes the socket.
func (s *Server) Close() error { return s.release.Run() }
