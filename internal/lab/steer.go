package lab

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
)

// ReceiveOn has the hosts do their receiving on some CPUs. Otherwise a veth runs a host's TCP
// in the call that sends to it, and so on a gateway's forwarding thread.
func (c *Chain) ReceiveOn(cpus []int) (err error) {
	steer := func(node Host, port string) error {
		return namespace.Do(node.Namespace, func() error { return writeSysfs("class/net/"+port+"/queues/rx-0/rps_cpus", cpuMask(cpus)) })
	}
	for gap := range c.Gaps {
		err = errors.Join(err, steer(c.Nodes[gap], nodePorts[1]), steer(c.Nodes[gap+1], nodePorts[0]))
	}
	return err
}

// cpuMask writes CPUs as the kernel reads them: words of 32 bits, the highest first.
func cpuMask(cpus []int) string {
	words := make([]uint32, slices.Max(cpus)/32+1)
	for _, cpu := range cpus {
		words[cpu/32] |= 1 << (cpu % 32)
	}
	var texts []string
	for _, word := range slices.Backward(words) {
		texts = append(texts, fmt.Sprintf("%x", word))
	}
	return strings.Join(texts, ",")
}

// writeSysfs writes to the sysfs of the caller's namespace. It is mounted nowhere, so no other process sees it.
func writeSysfs(path, text string) error {
	context, err := unix.Fsopen("sysfs", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("fsopen", err)
	}
	defer func() { _ = unix.Close(context) }()
	if err := unix.FsconfigCreate(context); err != nil {
		return os.NewSyscallError("fsconfig", err)
	}
	root, err := unix.Fsmount(context, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("fsmount", err)
	}
	defer func() { _ = unix.Close(root) }()
	return os.WriteFile(fmt.Sprintf("/proc/self/fd/%d/%s", root, path), []byte(text), 0)
}
