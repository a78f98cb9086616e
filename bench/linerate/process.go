package linerate

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"github.com/shaperd/shaperd/internal/namespace"
)

// spawn runs a program in a namespace until the bed is released, and waits until it is ready.
func (b *bed) spawn(ctx context.Context, ns *os.File, ready func() bool, words ...string) error {
	const startUp, shutDown = time.Minute, 20 * time.Second
	output, err := os.CreateTemp(b.dir, "log")
	if err != nil {
		return err
	}
	b.release.Push(output.Close)
	alive, stop := context.WithCancel(context.Background())
	cmd := exec.CommandContext(alive, words[0], words[1:]...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = output, output, shutDown
	cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+b.dir) // for DPDK
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	// That signal comes when the parent thread ends, so the thread is held.
	started, exited := make(chan error, 1), make(chan struct{})
	go func() {
		defer close(exited)
		err := namespace.Do(ns, func() error {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			if err := cmd.Start(); err != nil {
				return err
			}
			close(started)
			_ = cmd.Wait() // what matters is whether it ends before we end it
			return nil
		})
		if err != nil {
			started <- err
		}
	}()
	failure := func(how string) error {
		text, _ := os.ReadFile(output.Name())
		return fmt.Errorf("%s %s; it said %q", words[0], how, bytes.TrimSpace(text[max(len(text)-400, 0):]))
	}
	if err := <-started; err != nil {
		stop()
		return fmt.Errorf("%w; check that the program can be run", err)
	}
	running := false
	b.release.Push(func() (err error) {
		select {
		case <-exited:
			if running {
				err = failure("ended early")
			}
		default:
		}
		stop()
		<-exited
		return err
	})
	for limit := time.After(startUp); !running; running = ready() {
		select {
		case <-exited:
			return failure("did not start")
		case <-limit:
			return failure("did not become ready")
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
	return nil
}

// lookPath finds a peer's program.
func lookPath(program, debianPackage string) (string, error) {
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is %w: it is not installed (in Debian: %s)", program, errAbsent, debianPackage)
}
