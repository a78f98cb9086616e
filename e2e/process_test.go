package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/e2e/internal/guest"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/testenv"
)

// patience bounds every wait. Nothing is expected to come near it.
const patience = 2 * time.Minute

// lifetime bounds every process.
var lifetime = 3 * patience

// These are the paths of the binaries under test, where any user can run shaperd.
var shaperd, shaperbench string

func TestMain(m *testing.M) {
	guest.ServeIfInside()
	dir, err := os.MkdirTemp("", "shaperd-e2e")
	if err != nil {
		panic(err)
	}
	shaperd, shaperbench = filepath.Join(dir, "shaperd"), filepath.Join(dir, "shaperbench")
	build := exec.Command("go", "build", "-o", dir, "../cmd/...")
	if built := os.Getenv("SHAPERD"); built != "" {
		build = exec.Command("cp", built, filepath.Join(filepath.Dir(built), "shaperbench"), dir)
	}
	build.Stderr = os.Stderr
	code := 1
	if err := errors.Join(build.Run(), os.Chmod(dir, 0o755), os.Chmod(shaperd, 0o755)); err != nil {
		fmt.Println("prepare the binary:", err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits for a condition.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience / 4); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

// sideBySide runs subtests that mostly wait. Together they take one place among the parallel tests.
func sideBySide[T any](t *testing.T, cases map[string]T, test func(*testing.T, T)) {
	t.Parallel()
	allAtOnce(t, cases, test)
}

// allAtOnce is sideBySide inside a test that has such a place.
func allAtOnce[T any](t *testing.T, cases map[string]T, test func(*testing.T, T)) {
	var all sync.WaitGroup
	for name, c := range cases {
		all.Go(func() { t.Run(name, func(t *testing.T) { test(t, c) }) })
	}
	all.Wait()
}

// An output collects what a process writes.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// A process is a child that ends with its test at the latest.
type process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
	exitCode       int
	// These are nil unless it runs in a guest. Then cmd is never started.
	guest  *guest.Guest
	remote *guest.Process
}

// spawn starts a command line, which is split at spaces, in a namespace or in the guest that that stands for.
func spawn(t testing.TB, ns *os.File, format string, args ...any) *process {
	t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	if m := guestIn(ns); m != nil {
		return m.spawn(t, words)
	}
	testenv.NeedProgram(t, words[0])
	ctx, cancel := context.WithTimeout(context.Background(), lifetime)
	p := &process{t: t, cmd: exec.CommandContext(ctx, words[0], words[1:]...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	p.cmd.Cancel = func() error { return p.cmd.Process.Signal(syscall.SIGTERM) }
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM} // even if the tests crash
	p.cmd.WaitDelay = 10 * time.Second
	t.Cleanup(cancel)
	check(t, namespace.Do(ns, p.cmd.Start))
	go func() {
		_ = p.cmd.Wait()
		p.exitCode = p.cmd.ProcessState.ExitCode()
		close(p.exited)
	}()
	t.Cleanup(func() {
		cancel()
		if <-p.exited; strings.Contains(p.stderr.String(), "DATA RACE") {
			t.Error(&p.stderr)
		}
	})
	return p
}

// run runs a command that must succeed, and returns its output.
func run(t testing.TB, ns *os.File, format string, args ...any) string {
	t.Helper()
	return spawn(t, ns, format, args...).succeed()
}

func (p *process) wait() (exitCode int) {
	<-p.exited
	return p.exitCode
}

func (p *process) succeed() string {
	p.t.Helper()
	if code := p.wait(); code != 0 {
		p.t.Fatalf("%v: exit code %d\n%s%s", p.cmd.Args, code, &p.stdout, &p.stderr)
	}
	return p.stdout.String()
}

func (p *process) signal(s syscall.Signal) *process {
	p.t.Helper()
	check(p.t, p.send(s))
	return p
}

func (p *process) send(s syscall.Signal) error {
	if p.remote != nil {
		return p.remote.Signal(s)
	}
	return p.cmd.Process.Signal(s)
}

func (p *process) pid() int {
	if p.remote != nil {
		return p.remote.PID
	}
	return p.cmd.Process.Pid
}

// ofThreads returns a file of one line from each thread's directory in /proc.
func (p *process) ofThreads(file string) (lines []string) {
	if p.remote != nil {
		all, err := p.guest.Shell("cat /proc/%d/task/*/%s || true", p.remote.PID, file)
		check(p.t, err)
		return slices.Collect(strings.Lines(all))
	}
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/%s", p.cmd.Process.Pid, file))
	for _, path := range paths {
		line, _ := os.ReadFile(path) // the thread may have ended
		lines = append(lines, string(line))
	}
	return lines
}

// await waits until the process has printed text.
func (p *process) await(text string) *process {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("%v prints %q", p.cmd.Args, text), func() bool {
		printed := func() bool { return strings.Contains(p.stdout.String()+p.stderr.String(), text) }
		select {
		case <-p.exited:
			if !printed() {
				p.t.Fatalf("%v ended early\n%s%s", p.cmd.Args, &p.stdout, &p.stderr)
			}
		default:
		}
		return printed()
	})
	return p
}

// pathOf returns a name by which a child can open one of our files.
func pathOf(file *os.File) string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), file.Fd()) }

// namespaces returns the network namespaces that the process holds open.
func (p *process) namespaces() (open []*os.File) {
	descriptors, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.cmd.Process.Pid))
	check(p.t, err)
	own, _ := os.Readlink(fmt.Sprintf("/proc/%d/ns/net", p.cmd.Process.Pid))
	for _, path := range descriptors {
		if target, _ := os.Readlink(path); strings.HasPrefix(target, "net:") && target != own {
			ns, err := os.Open(path)
			check(p.t, err)
			p.t.Cleanup(func() { _ = ns.Close() })
			open = append(open, ns)
		}
	}
	return open
}

// runs reports whether any thread of the process is neither stopped nor dead.
func (p *process) runs() bool {
	return slices.ContainsFunc(p.ofThreads("stat"), func(stat string) bool {
		_, state, found := strings.Cut(stat, ") ")
		return found && !strings.ContainsAny(state[:1], "TZX")
	})
}
