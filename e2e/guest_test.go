package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/e2e/internal/guest"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/testenv"
)

// A guestMachine is a guest that the subtests of one test have their rigs on, one at a time.
type guestMachine struct {
	*guest.Guest
	setup
	test string

	inUse     sync.Mutex
	unplugged bool
}

var guests sync.Map // by the guest's namespace

// bootGuest has newRig use a guest in the subtests of t.
func bootGuest(t testing.TB, s setup) {
	testenv.NeedRoot(t)
	parts, err := filepath.Abs("../build/guests")
	check(t, err)
	testenv.NeedFile(t, filepath.Join(parts, s.kernel, "vmlinuz"), "scripts/guests "+s.kernel)
	programs := []string{"sh", "ping", "ip", "tc", "ethtool", "unshare", "nsenter"}
	for _, program := range append(programs, "cpio") {
		testenv.NeedProgram(t, program)
	}
	g, err := guest.Boot(guest.Options{
		Parts: parts, Kernel: s.kernel, LAN: s.lan.Card, WAN: s.wan.Card, Programs: append(programs, shaperd), Lifetime: time.Hour,
	})
	check(t, err)
	m := &guestMachine{Guest: g, setup: s, test: t.Name()}
	guests.Store(g.Namespace, m)
	t.Cleanup(func() {
		if strings.Contains(g.Console(), "Call Trace") {
			t.Error("the guest's kernel has met a fault")
		}
		if t.Failed() {
			t.Log("the guest's console:\n" + g.Console())
		}
		guests.Delete(g.Namespace)
		check(t, g.Close())
	})
}

func guestIn(ns *os.File) *guestMachine {
	found, _ := guests.Load(ns)
	m, _ := found.(*guestMachine)
	return m
}

func guestFor(t testing.TB) (found *guestMachine) {
	for _, value := range guests.Range {
		if m := value.(*guestMachine); strings.HasPrefix(t.Name(), m.test+"/") {
			found = m
		}
	}
	return found
}

// newRig waits until the machine is free. The rig's Gateway stands for the guest.
func (m *guestMachine) newRig(t testing.TB) *rig {
	m.inUse.Lock()
	t.Cleanup(m.inUse.Unlock)
	m.unplugged = false
	check(t, m.Reset())
	var lent []func() error
	l, err := lab.NewWith(func(port string, host *os.File) error {
		giveBack, err := m.Lend(port, host, lab.HostPort)
		lent = append(lent, giveBack)
		return err
	})
	check(t, err)
	t.Cleanup(func() {
		for _, giveBack := range lent {
			check(t, giveBack())
		}
		check(t, l.Close())
	})
	r := &rig{Lab: &lab.Lab{Client: l.Client, Server: l.Server, Gateway: m.Namespace}, t: t, binary: shaperd, socket: socketPath(t), guest: m}
	forwarder, err := m.Forward(r.socket)
	check(t, err)
	r.closeLater(forwarder)
	run(t, r.Gateway, "mkdir -p %s", filepath.Dir(r.socket))
	if m.queues != 0 {
		for port := range r.ports() {
			run(t, r.Gateway, "ethtool -L %s combined %d", port, m.queues)
		}
	}
	return r
}

func (m *guestMachine) spawn(t testing.TB, words []string) *process {
	t.Helper()
	p := &process{t: t, cmd: &exec.Cmd{Args: words}, guest: m.Guest, exited: make(chan struct{})}
	var err error
	p.remote, err = m.Start(words, &p.stdout, &p.stderr)
	check(t, err)
	expiry := time.AfterFunc(lifetime, p.remote.Kill)
	go func() {
		p.exitCode = p.remote.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.send(syscall.SIGKILL) // it may have ended
		expiry.Reset(patience / 4)
		<-p.exited
		expiry.Stop()
		if t.Failed() && words[0] == shaperd {
			t.Logf("%v\n%s%s", words, &p.stdout, &p.stderr)
		}
	})
	return p
}
