// Package host asks what this machine allows the process to do.
package host

import (
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// A Capability is one of the privileges that root has.
type Capability struct {
	bit  uint
	name string
}

// The capabilities that shaperd uses.
var (
	NetAdmin = Capability{unix.CAP_NET_ADMIN, "CAP_NET_ADMIN"}
	NetRaw   = Capability{unix.CAP_NET_RAW, "CAP_NET_RAW"}
	SysAdmin = Capability{unix.CAP_SYS_ADMIN, "CAP_SYS_ADMIN"}
	IPCLock  = Capability{unix.CAP_IPC_LOCK, "CAP_IPC_LOCK"}
	BPF      = Capability{unix.CAP_BPF, "CAP_BPF"}
)

// Has reports whether the process has the capability.
func Has(c Capability) bool {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if unix.Capget(&header, &sets[0]) != nil {
		return false
	}
	return sets[c.bit/32].Effective&(1<<(c.bit%32)) != 0 || c == BPF && Has(SysAdmin)
}

// Require returns an error that names those of the capabilities that are missing.
func Require(capabilities ...Capability) error {
	var missing []string
	for _, c := range capabilities {
		if !Has(c) {
			missing = append(missing, c.name)
		}
	}
	if missing != nil {
		return fmt.Errorf("missing privilege: this process lacks %s; run it with sudo", strings.Join(missing, ", "))
	}
	return nil
}
