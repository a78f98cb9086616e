package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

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

	run(t, nil, "cmp ../configs/shaperd.yaml %s/etc/shaperd/shaperd.yaml", root)
	run(t, nil, "dpkg --root %s --log /dev/null --force-script-chrootless --purge shaperd", root)
	if left, _ := filepath.Glob(root + "/*/*/shaperd*"); left != nil {
		t.Errorf("%v is left", left)
	}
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
