package guest

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"

	"github.com/shaperd/shaperd/internal/namespace"
)

func (g *Guest) ask(r request) (conn net.Conn, out *gob.Encoder, err error) {
	err = namespace.Do(g.Namespace, func() (err error) {
		conn, err = net.DialTimeout("tcp", agentAddress+":1", 20*time.Second)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	out = gob.NewEncoder(conn)
	if err := out.Encode(r); err != nil {
		return nil, nil, errors.Join(err, conn.Close())
	}
	return conn, out, nil
}

// A Process runs in the guest.
type Process struct {
	PID            int
	conn           net.Conn
	in             *gob.Decoder
	out            *gob.Encoder
	stdout, stderr io.Writer
}

// Start starts a command, whose output Wait copies.
func (g *Guest) Start(words []string, stdout, stderr io.Writer) (*Process, error) {
	conn, out, err := g.ask(request{Command: words})
	if err != nil {
		return nil, err
	}
	p := &Process{conn: conn, in: gob.NewDecoder(conn), out: out, stdout: stdout, stderr: stderr}
	var started event
	if err := p.in.Decode(&started); err != nil {
		return nil, errors.Join(fmt.Errorf("start %v in the guest: %w", words, err), conn.Close())
	}
	p.PID = started.PID
	return p, nil
}

// Signal returns before the signal has acted.
func (p *Process) Signal(s syscall.Signal) error { return p.out.Encode(s) }

// Kill also ends Wait if the guest no longer answers.
func (p *Process) Kill() { _ = p.conn.Close() }

// Wait returns the exit code, or -1 after a signal.
func (p *Process) Wait() int {
	defer p.Kill()
	for {
		var e event
		if p.in.Decode(&e) != nil {
			return -1
		}
		if e.Ended {
			return e.ExitCode
		}
		_, _ = p.stdout.Write(e.Stdout)
		_, _ = p.stderr.Write(e.Stderr)
	}
}

// Shell runs a script that must succeed within a minute, and returns its output.
func (g *Guest) Shell(format string, args ...any) (string, error) {
	var stdout, stderr bytes.Buffer
	script := fmt.Sprintf(format, args...)
	p, err := g.Start([]string{"sh", "-ec", script}, &stdout, &stderr)
	if err != nil {
		return "", err
	}
	defer time.AfterFunc(time.Minute, p.Kill).Stop()
	if code := p.Wait(); code != 0 {
		return "", fmt.Errorf("%s: exit code %d in the guest: %s", script, code, &stderr)
	}
	return stdout.String(), nil
}

// WriteFile also makes the file's directory.
func (g *Guest) WriteFile(path string, content []byte) error {
	conn, _, err := g.ask(request{Path: path, Content: content})
	if err != nil {
		return err
	}
	return errors.Join(gob.NewDecoder(conn).Decode(new(event)), conn.Close())
}

// Forward makes a Unix socket here that leads to the one with the same path in the guest.
func (g *Guest) Forward(path string) (io.Closer, error) {
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	go func() {
		for {
			here, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer func() { _ = here.Close() }()
				if there, _, err := g.ask(request{Socket: path}); err == nil {
					_, _ = there.Read(make([]byte, 1))
					splice(here, there)
				}
			}()
		}
	}()
	return listener, nil
}
