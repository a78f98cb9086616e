package e2e

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/testenv"
)

func packaged(t *testing.T, extension string) string {
	return testenv.NeedFile(t, "../build/dist/shaperd_*_"+runtime.GOARCH+extension, "make package")
}

// install has dpkg install the package in a directory of its own.
func install(t *testing.T) (root string) {
	testenv.NeedRoot(t)
	root = filepath.Dir(socketPath(t))
	check(t, os.MkdirAll(root+"/var/lib/dpkg", 0o755))
	if said := run(t, nil, "dpkg --root %s --log /dev/null --force-script-chrootless --install %s", root, packaged(t, ".deb")); !strings.Contains(said, "shaperd check") {
		t.Error(said)
	}
	return root
}

func TestThePackageInstallsAllThatItShould(t *testing.T) {
	t.Parallel()
	root := install(t)
	binary := "env --chdir / PATH=/nowhere " + root + "/usr/bin/shaperd"
	version := strings.TrimSpace(strings.TrimPrefix(run(t, nil, "%s --version", binary), "shaperd "))
	if demo := run(t, nil, "%s demo --duration 1s --rate 10mbit --cc aimd", binary); !strings.Contains(demo, "utilisation") || !strings.Contains(packaged(t, ".deb"), "_"+version+"_") {
		t.Error(version, demo)
	}
	for page, want := range map[string]string{"shaperd": "--buffer", "shaperd-set": "10%BDP", "shaperbench-paper": "--quick"} {
		if text := run(t, nil, "man -M %s/usr/share/man %s", root, page); !strings.Contains(text, want) {
			t.Error(text)
		}
	}
	run(t, nil, "bash -n %s/usr/share/bash-completion/completions/shaperd", root)
	if offered := run(t, nil, "%s __complete set --cc a", binary); !strings.Contains(offered, "arb\n") {
		t.Error(offered)
	}
	listed := run(t, nil, "tar -tf %s", packaged(t, ".tar.gz"))
	for _, file := range []string{"bin/shaperbench", "lib/systemd/system/shaperd.service", "share/zsh/vendor-completions/_shaperd", "share/doc/shaperd/configs/site.yaml"} {
		if _, err := os.Stat(root + "/usr/" + file); err != nil || !strings.Contains(listed, file+"\n") {
			t.Errorf("%s is missing: %v", file, err)
		}
	}

	unit, err := os.ReadFile(root + "/usr/lib/systemd/system/shaperd.service")
	check(t, err)
	check(t, os.WriteFile(root+"/shaperd.service", []byte(strings.ReplaceAll(string(unit), "/usr/bin/", root+"/usr/bin/")), 0o644))
	p := spawn(t, nil, "env MANPATH=%s/usr/share/man systemd-analyze verify --recursive-errors no %[1]s/shaperd.service", root)
	if p.succeed(); strings.Contains(p.stderr.String(), "shaperd.service:") {
		t.Error(&p.stderr)
	}
	run(t, nil, "dpkg --root %s --log /dev/null --force-script-chrootless --purge shaperd", root)
	if left, _ := filepath.Glob(root + "/*/*/shaperd*"); left != nil {
		t.Errorf("%v is left", left)
	}
}

// A service stands in for systemd. It runs the unit's own commands with the unit's capabilities.
type service struct {
	*rig
	unit, file string
	notices    *net.UnixConn
}

func (s service) key(name string) string {
	return regexp.MustCompile(`(?m)^` + name + `=(.*)$`).FindStringSubmatch(s.unit)[1]
}

func (s service) exec(name string) *process {
	capabilities := strings.NewReplacer("cap_", ",+", " ", "").Replace(strings.ToLower(s.key("CapabilityBoundingSet")))
	command := strings.NewReplacer("/usr/bin/shaperd", shaperd, "/etc/shaperd/shaperd.yaml", s.file).Replace(s.key(name))
	return spawn(s.t, s.Gateway, "env NOTIFY_SOCKET=%s WATCHDOG_USEC=400000 setpriv --no-new-privs --inh-caps -all --bounding-set -all%s %s", s.notices.LocalAddr(), capabilities, command)
}

func (s service) await(notice string) {
	s.t.Helper()
	check(s.t, s.notices.SetDeadline(time.Now().Add(patience/4)))
	for got, n := make([]byte, 100), 0; string(got[:n]) != notice; {
		var err error
		if n, err = s.notices.Read(got); err != nil {
			s.t.Fatal(notice, err, &s.gateway.stderr)
		}
	}
}

func TestTheServiceRunsWithJustItsCapabilities(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	unit, err := os.ReadFile("../configs/shaperd.service")
	check(t, err)
	example, err := os.ReadFile("../configs/shaperd.yaml")
	check(t, err)
	s := service{rig: r, unit: string(unit), file: r.write("shaperd.yaml", string(example))}
	s.notices, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: r.socket + ".notify"})
	check(t, err)
	r.closeLater(s.notices)
	refused(t, s.exec("ExecStart"), 2, "give lan and wan")

	run(t, r.Gateway, "ip link set lo up")
	edited := strings.NewReplacer("#lan: eth1", "lan: lan", "#wan: eth2", "wan: wan", "#rate", "rate", "#listen", "listen").Replace(string(example)) + "drain: 0s\ncontrol: " + r.socket + "\n"
	r.write("shaperd.yaml", edited)
	r.gateway = s.exec("ExecStart")
	s.await("READY=1")
	s.await("WATCHDOG=1")
	server := r.listenAt(r.Server, netip.AddrPortFrom(r.Server.IPv4, 80))
	_, err = r.dial(r.Client, net.Dialer{LocalAddr: &net.TCPAddr{Port: 700}}, server.Addr().String())
	check(t, err)
	r.write("shaperd.yaml", edited+"cc: arb\n")
	s.exec("ExecReload").succeed()
	if f := r.flow(r.upload(0)); f.Controller != "arb" || r.status().Proxy.FlowsTotal != 2 {
		t.Errorf("%+v, %+v", f, r.status().Proxy)
	}

	r.gateway.signal(syscall.SIGTERM)
	s.await("STOPPING=1")
	s.await("EXTEND_TIMEOUT_USEC=60000000")
	if r.gateway.succeed(); !r.isLit() {
		t.Error("nothing crosses between a stop and the next start")
	}
	r.gateway = s.exec("ExecStart")
	s.await("READY=1")
	r.carriesTCPAndUDP(r.Server.IPv4)
}

// The commands run as they stand, but that they are kept short, and apart from the machine's own
// gateway. Those that would install or start anything on the machine are only checked.
func TestTheREADMEsCommandsWork(t *testing.T) {
	t.Parallel()
	readme, err := os.ReadFile("../README.md")
	check(t, err)
	r := newRig(t)
	for _, step := range []string{"set lo up", "property add dev lan altname eth1", "property add dev wan altname eth2"} {
		run(t, r.Gateway, "ip link %s", step)
	}
	ran := 0
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(readme), -1) {
		for line := range strings.Lines(block[1]) {
			command, _, _ := strings.Cut(strings.TrimPrefix(line, "sudo "), "#")
			r.tryFromREADME(strings.Fields(command))
			ran++
		}
	}
	if ran < 10 {
		t.Errorf("only %d commands", ran)
	}
}

func (r *rig) tryFromREADME(words []string) {
	t, rest, apart := r.t, strings.Join(words[1:], " "), " --config /dev/null --control "+r.socket
	switch program := filepath.Base(words[0]); {
	case program == "make":
		run(t, nil, "grep -q ^%s: ../Makefile", words[1])
	case program == "apt":
		testenv.NeedFile(t, "../"+strings.Replace(words[len(words)-1], "amd64", runtime.GOARCH, 1), "make package")
	case program == "systemctl":
		testenv.NeedFile(t, "../configs/"+words[len(words)-1]+".service", "git checkout")
	case program == "sudoedit":
		run(t, nil, "grep -q %s ../configs/shaperd.service", words[1])
	case program == "shaperbench":
		run(t, nil, "%s %s --check", shaperbench, rest)
	case program != "shaperd":
		t.Errorf("no way to try: %v", words)
	case words[1] == "demo":
		run(t, nil, "%s %s --duration 1s --rate 10mbit", shaperd, rest)
	case words[1] == "plan":
		run(t, nil, asNobody+"%s %s", shaperd, rest)
	case strings.HasPrefix(words[1], "--"):
		if r.gateway != nil {
			r.stop()
		}
		r.gateway = spawn(t, r.Gateway, "%s %s %s", shaperd, rest, apart).await(" status --control")
	case strings.Contains(rest, "--watch"):
		spawn(t, nil, "%s %s %s", shaperd, rest, apart).await("utilisation").signal(syscall.SIGINT).succeed()
	default:
		run(t, r.Gateway, "%s %s %s", shaperd, rest, apart)
	}
}
