package guest

import (
	"encoding/gob"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
)

// The agent runs inside the guest. Each connection to it starts with one request.

const agentPath, agentAddress, hostAddress = "/usr/bin/agent", "203.0.113.2", "203.0.113.1"

// A request has a command to run, a Unix socket to join the connection to, or a file to write.
type request struct {
	Command []string
	Socket  string
	Path    string
	Content []byte
}

// An event is news of a command. The first has the PID, and the last is Ended. Signals go the other way.
type event struct {
	PID            int
	Stdout, Stderr []byte
	Ended          bool
	ExitCode       int
}

// ServeIfInside never returns in a guest, where the calling program is the agent.
func ServeIfInside() {
	if os.Args[0] != agentPath {
		return
	}
	listener, err := net.Listen("tcp", agentAddress+":1")
	for err == nil {
		var conn net.Conn
		if conn, err = listener.Accept(); err == nil {
			go serve(conn)
		}
	}
	panic(err)
}

// serve tells of any failure by closing the connection early.
func serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	var r request
	in, out := gob.NewDecoder(conn), &reporter{to: gob.NewEncoder(conn)}
	switch {
	case in.Decode(&r) != nil:
	case r.Command != nil:
		execute(r.Command, in, out)
	case r.Socket != "":
		if socket, err := net.Dial("unix", r.Socket); err == nil {
			_, _ = conn.Write([]byte{0}) // the request has been read, and more may follow
			splice(conn, socket)
		}
	case os.MkdirAll(filepath.Dir(r.Path), 0o755) == nil && os.WriteFile(r.Path, r.Content, 0o600) == nil:
		out.report(event{Ended: true})
	}
}

func execute(words []string, in *gob.Decoder, out *reporter) {
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Stdout = writerFunc(func(p []byte) { out.report(event{Stdout: p}) })
	cmd.Stderr = writerFunc(func(p []byte) { out.report(event{Stderr: p}) })
	out.mu.Lock()
	if cmd.Start() != nil {
		return
	}
	_ = out.to.Encode(event{PID: cmd.Process.Pid})
	out.mu.Unlock()
	go func() {
		for signal := syscall.Signal(0); in.Decode(&signal) == nil; {
			_ = cmd.Process.Signal(signal)
		}
		_ = cmd.Process.Kill()
	}()
	_ = cmd.Wait()
	out.report(event{Ended: true, ExitCode: cmd.ProcessState.ExitCode()})
}

type reporter struct {
	mu sync.Mutex
	to *gob.Encoder
}

func (r *reporter) report(e event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_ = r.to.Encode(e)
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}

// splice joins two connections until either ends, and closes both.
func splice(a, b net.Conn) {
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go pass(a, b)
	pass(b, a)
}
