package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/testenv"
)

const (
	siteFile = "/etc/shaperd/shaperd.yaml"
	// sitePorts is the least that the service's file needs, and siteLink adds a link that starts and ends quickly.
	sitePorts = "lan: lan\nwan: wan\n"
	siteLink  = "rate: 190mbit\nrtt: 40ms\ndrain: 0s\nspare-memory: 0B\n"
)

// A machine is a Debian under systemd, in a container that has the rig's two ports and no other network.
type machine struct {
	*rig
	root    string
	running *process
	// init is the process ID of its systemd.
	init string
}

func newMachine(t *testing.T) *machine {
	m := &machine{rig: newRig(t)}
	m.root = filepath.Join(filepath.Dir(socketPath(t)), "root")
	t.Cleanup(func() { check(t, os.RemoveAll(m.root)) })
	run(t, nil, "cp -r %s %s", testenv.NeedFile(t, "../build/machine", "make deps"), m.root)
	run(t, nil, "cp %s %s/shaperd.deb", packaged(t, ".deb"), m.root)
	m.boot()
	return m
}

// boot returns when systemd can start services, which may be before it has started all.
func (m *machine) boot() {
	m.t.Helper()
	m.running = spawn(m.t, m.Gateway, "../scripts/machine boot %s", m.root)
	eventually(m.t, "systemd listens", func() bool {
		if !m.running.runs() {
			m.t.Fatalf("the machine has ended:\n%s%s", &m.running.stdout, &m.running.stderr)
		}
		m.init = findInit(fmt.Sprint(m.running.cmd.Process.Pid))
		return m.init != ""
	})
	m.sh("systemctl start basic.target")
	m.socket = m.path("/run/shaperd/control.sock")
}

// findInit returns the descendant of a process that is a systemd and listens, if there is one.
func findInit(pid string) string {
	if name, _ := os.ReadFile("/proc/" + pid + "/comm"); string(name) == "systemd\n" {
		if _, err := os.Stat("/proc/" + pid + "/root/run/dbus/system_bus_socket"); err != nil {
			return ""
		}
		return pid
	}
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%s/task/%[1]s/children", pid))
	for child := range strings.FieldsSeq(string(children)) {
		if found := findInit(child); found != "" {
			return found
		}
	}
	return ""
}

func (m *machine) reboot() {
	m.t.Helper()
	m.try("systemctl start --no-block poweroff.target").wait() // it may be ended before it can return
	m.running.succeed()
	m.boot()
}

// path returns the name by which the test reaches one of the machine's files.
func (m *machine) path(name string) string { return "/proc/" + m.init + "/root" + name }

func (m *machine) put(name, text string) {
	m.t.Helper()
	check(m.t, os.MkdirAll(filepath.Dir(m.path(name)), 0o755))
	check(m.t, os.WriteFile(m.path(name), []byte(text), 0o644))
}

// try starts a shell script in the machine.
func (m *machine) try(script string) *process {
	m.t.Helper()
	file, err := os.CreateTemp(m.path("/run"), "script")
	check(m.t, err)
	_, err = file.WriteString(script)
	check(m.t, err)
	check(m.t, file.Close())
	const environment = "env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin"
	return spawn(m.t, nil, "nsenter --all --target %s %s sh -e /run/%s", m.init, environment, filepath.Base(file.Name()))
}

// sh runs a script that must succeed, and returns its output.
func (m *machine) sh(script string) string {
	m.t.Helper()
	p := m.try(script)
	if code := p.wait(); code != 0 {
		m.t.Fatalf("%s: exit code %d\n%s%s%s", script, code, &p.stdout, &p.stderr, m.journal())
	}
	return strings.TrimSpace(p.stdout.String())
}

// says checks a script's exit code, and that its output has every given part.
func (m *machine) says(script string, code int, parts ...string) {
	m.t.Helper()
	p := m.try(script)
	got := p.wait()
	text := strings.Join(strings.Fields(p.stdout.String()+p.stderr.String()), " ")
	if got != code {
		m.t.Errorf("%s: exit code %d, not %d: %s", script, got, code, text)
	}
	for _, part := range parts {
		if !strings.Contains(text, part) {
			m.t.Errorf("%s: %q is missing from: %s", script, part, text)
		}
	}
}

func (m *machine) journal() string {
	p := m.try("journalctl --sync; journalctl --unit shaperd --output cat --lines 25")
	p.wait()
	return p.stdout.String()
}

// property returns one of the service's.
func (m *machine) property(name string) string {
	m.t.Helper()
	return m.sh("systemctl show shaperd --value --property " + name)
}

func (m *machine) awaitProperty(name, value string) {
	m.t.Helper()
	eventually(m.t, "the service has "+name+"="+value, func() bool { return m.property(name) == value })
}

// dropIn replaces the unit's drop-in.
func (m *machine) dropIn(lines string) {
	m.t.Helper()
	m.put("/etc/systemd/system/shaperd.service.d/override.conf", "[Service]\n"+lines+"\n")
	m.sh("systemctl daemon-reload")
}

func (m *machine) install() *machine {
	m.t.Helper()
	m.sh("dpkg --install /shaperd.deb")
	return m
}
