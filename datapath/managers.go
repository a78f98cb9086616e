package datapath

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/shaperd/shaperd/internal/shell"
)

// A manager is a daemon that configures ports. It takes one down when DHCP fails, or the carrier goes.
type manager struct {
	name string
	// process is the daemon's name as the kernel has it, cut to 15 bytes.
	process string
	// states is a directory with a file for each interface, by its index.
	states  string
	manages func(state []string) bool
	// It leaves a port alone once a file has these lines, and it is reloaded. Both name the port with %[1]s.
	file, lines, reload string
}

var managers = []manager{
	{
		name: "NetworkManager", process: "NetworkManager", states: "/run/NetworkManager/devices",
		manages: func(state []string) bool {
			return slices.ContainsFunc(state, func(line string) bool {
				return line == "managed=true" || strings.HasPrefix(line, "connection-uuid=")
			})
		},
		file:   "/etc/NetworkManager/conf.d/shaperd-%[1]s.conf",
		lines:  "[keyfile] unmanaged-devices+=interface-name:=%[1]s",
		reload: "nmcli general reload conf",
	},
	{
		name: "systemd-networkd", process: "systemd-network", states: "/run/systemd/netif/links",
		manages: func(state []string) bool {
			return slices.ContainsFunc(state, func(line string) bool { return strings.HasPrefix(line, "NETWORK_FILE=") })
		},
		file:   "/etc/systemd/network/00-shaperd-%[1]s.network",
		lines:  "[Match] Name=%[1]s [Link] Unmanaged=yes",
		reload: "networkctl reload",
	},
}

// doubtsOfManagers must be called in the port's namespace.
func (p *Port) doubtsOfManagers() (doubts []string) {
	for _, m := range managers {
		state, _ := os.ReadFile(fmt.Sprint(m.states, "/", p.index()))
		if m.manages(strings.Split(string(state), "\n")) && runsHere(m.process) {
			doubts = append(doubts, fmt.Sprintf("%s is managed by %s, which may take it down; run: %s", p.name, m.name, m.release(p.name)))
		}
	}
	return doubts
}

// release returns a command for root's shell.
func (m manager) release(port string) string {
	command := `printf '%s\n'`
	for line := range strings.FieldsSeq(fmt.Sprintf(m.lines, port)) { // a port's name has no space
		command += " " + shell.Word(line)
	}
	return fmt.Sprintf("%s >%s && %s", command, shell.Word(fmt.Sprintf(m.file, port)), m.reload)
}

// runsHere reports whether a process of that name is in the caller's network namespace. The
// daemon's files may be stale, or about another namespace's interface with the same index.
func runsHere(process string) bool {
	here, _ := os.Readlink("/proc/thread-self/ns/net")
	names, _ := filepath.Glob("/proc/[0-9]*/comm")
	return slices.ContainsFunc(names, func(path string) bool {
		if name, _ := os.ReadFile(path); string(name) != process+"\n" {
			return false
		}
		there, _ := os.Readlink(filepath.Dir(path) + "/ns/net")
		return there == here
	})
}
