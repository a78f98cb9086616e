package e2e

import (
	"debug/buildinfo"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/testenv"
)

func TestLintianFindsNothing(t *testing.T) {
	t.Parallel()
	p := spawn(t, nil, "lintian --no-cfg --allow-root --fail-on error,warning %s", packaged(t, ".deb"))
	p.succeed()
}

func TestEveryLinkedModuleHasItsLicence(t *testing.T) {
	t.Parallel()
	deb, tarball := t.TempDir(), t.TempDir()
	run(t, nil, "dpkg-deb --extract %s %s", packaged(t, ".deb"), deb)
	run(t, nil, "tar -C %s --strip-components 1 -xf %s", tarball, packaged(t, ".tar.gz"))
	for _, prefix := range []string{deb + "/usr", tarball} {
		modules := []string{"go"}
		for _, program := range []string{"shaperd", "shaperbench"} {
			info, err := buildinfo.ReadFile(prefix + "/bin/" + program)
			check(t, err)
			for _, module := range info.Deps {
				modules = append(modules, module.Path)
			}
		}
		if len(modules) < 20 {
			t.Fatal(modules)
		}
		for _, module := range modules {
			found, _ := filepath.Glob(prefix + "/share/doc/shaperd/licenses/" + module + "/[LlCc][IiOo][CcPp]*")
			if found == nil {
				t.Errorf("%s has no licence for %s", prefix, module)
			}
		}
	}
}

func (m *machine) installRelease() {
	m.t.Helper()
	release := testenv.NeedFile(m.t, "../build/released/*/build/dist/shaperd_*_"+runtime.GOARCH+".deb", "make released")
	run(m.t, nil, "cp %s %s/release.deb", release, m.root)
	m.sh("dpkg --install /release.deb")
}

// isPurged checks that nothing of the package is left but the journal.
func (m *machine) isPurged() {
	m.t.Helper()
	if left := m.sh("find /etc /usr /var /run -name '*shaperd*' -not -path '/run/systemd/*'"); left != "" {
		m.t.Errorf("a purge leaves:\n%s", left)
	}
	if units := m.sh("systemctl list-units --all --no-legend 'shaperd*'"); units != "" {
		m.t.Errorf("a purge leaves: %s", units)
	}
}

func TestThePackageFromTheReleaseToAPurge(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	before := m.snapshot()
	m.installRelease()
	const site = sitePorts + siteLink + "pcap: /var/log/shaperd/x"
	m.put(siteFile, site)
	m.sh("systemctl enable --now shaperd")
	runsInstalledBinary := func(when string) {
		t.Helper()
		m.sh("systemctl is-enabled shaperd; test /proc/" + m.property("MainPID") + "/exe -ef /usr/bin/shaperd")
		if file := m.sh("cat " + siteFile); file != site {
			t.Errorf("%s the file holds:\n%s", when, file)
		}
		m.carriesTCPAndUDP(m.Server.IPv4)
	}

	// Nothing could answer a question about the edited file.
	m.install()
	runsInstalledBinary("after an upgrade")

	m.sh("dpkg --remove shaperd")
	m.unchanged(before)
	m.install()
	runsInstalledBinary("after a reinstallation")

	m.sh("systemctl stop shaperd")
	if state := m.install().property("ActiveState"); state != "inactive" {
		t.Errorf("after an upgrade a stopped service is %s", state)
	}

	m.put(siteFile, "lan: [")
	m.staysDown("shaperd.yaml:")
	m.sh("dpkg --purge shaperd")
	m.unchanged(before)
	m.isPurged()
	m.install().says("systemctl is-enabled shaperd", 1, "disabled")
}

func TestAnUpgradeReplacesOnlyAnUneditedFile(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	m.installRelease()
	m.install().sh("cmp /usr/share/shaperd/shaperd.yaml " + siteFile)
	m.sh("rm " + siteFile)
	m.install().sh("test ! -e " + siteFile)
	m.sh("dpkg --purge shaperd")
	m.isPurged()
}

func TestThePackageHonoursPolicyRCD(t *testing.T) {
	t.Parallel()
	m := newMachine(t).install()
	m.put(siteFile, sitePorts+siteLink)
	m.sh("systemctl enable --now shaperd")
	pid := m.property("MainPID")
	m.put("/usr/sbin/policy-rc.d", "#!/bin/sh\nexit 101\n")
	m.sh("chmod +x /usr/sbin/policy-rc.d")
	for _, action := range []string{"--install /shaperd.deb", "--remove shaperd"} {
		m.sh("dpkg " + action)
		if now := m.property("MainPID"); now != pid {
			t.Errorf("after dpkg %s the gateway is process %s, not %s", action, now, pid)
		}
		m.carriesTCPAndUDP(m.Server.IPv4)
	}
	m.sh("systemctl stop shaperd")
	if state := m.install().property("ActiveState"); state != "inactive" {
		t.Errorf("after a reinstallation the service is %s", state)
	}
}

func TestTheManualsCommandsInstallTheTarball(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../docs/deploy.md")
	check(t, err)
	block := regexp.MustCompile("(?s)```sh\n(sudo tar .*?)```").FindSubmatch(manual)
	if block == nil {
		t.Fatal("the manual does not unpack the tarball")
	}
	commands := strings.NewReplacer("sudo ", "", "amd64", runtime.GOARCH).Replace(string(block[1]))
	m := newMachine(t)
	run(t, nil, "cp %s %s", packaged(t, ".tar.gz"), m.root)
	m.sh(commands)
	m.says("shaperd check", 2, "give lan and wan in "+siteFile)
	m.put(siteFile, sitePorts+siteLink+"pcap: /var/log/shaperd/x")
	m.sh(commands) // as for an upgrade, which must keep the file
	m.sh("shaperd check && systemctl enable --now shaperd")
	m.carriesTCPAndUDP(m.Server.IPv4)
}
