// Package testenv skips tests that the machine cannot run. In CI it fails them.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// NeedRoot stops the test unless the process is root's.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		skip(t, "needs root, to make namespaces and load BPF; run make test")
	}
}

// NeedProgram stops the test unless the program is installed.
func NeedProgram(t testing.TB, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		skip(t, "needs "+name+"; run make deps")
	}
}

// NeedFile returns the first file that matches a pattern, or stops the test if the command has yet to make it.
func NeedFile(t testing.TB, pattern, command string) string {
	t.Helper()
	found, _ := filepath.Glob(pattern)
	if found == nil {
		skip(t, "needs "+pattern+"; run "+command)
	}
	return found[0]
}

func skip(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}
