package host

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/units"
)

// AvailableMemory returns how much more memory the process can use: what the
// machine has available, or less if a control group limits it.
func AvailableMemory() (units.Bytes, error) { return availableMemory(os.DirFS("/")) }

func availableMemory(root fs.FS) (units.Bytes, error) {
	kibibytes, ok := number(root, "proc/meminfo", "MemAvailable:")
	if !ok {
		return 0, fmt.Errorf("find the available memory: cannot read /proc/meminfo; mount /proc")
	}
	available := kibibytes * 1024
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // absent without control groups
	for line := range strings.Lines(string(groups)) {
		group, unified := strings.CutPrefix(strings.TrimSpace(line), "0::")
		for dir := path.Join("sys/fs/cgroup", group); unified && strings.HasPrefix(dir, "sys/fs/cgroup"); dir = path.Dir(dir) {
			if limit, limited := number(root, dir+"/memory.max", ""); limited {
				used, _ := number(root, dir+"/memory.stat", "anon ") // file pages can be reclaimed
				available = min(available, limit-used)
			}
		}
	}
	return units.Bytes(max(available, 0)), nil
}

// number reads the number after label on the first line of a file that starts with it.
func number(root fs.FS, file, label string) (int64, bool) {
	text, _ := fs.ReadFile(root, file) // an unreadable file has no such line
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(line, label); found {
			digits, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			n, err := strconv.ParseInt(digits, 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}

// LockableMemory returns how much memory the process may pin.
func LockableMemory() units.Bytes {
	var limit unix.Rlimit
	if Has(IPCLock) || unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) != nil {
		return math.MaxInt64
	}
	return units.Bytes(min(limit.Cur, math.MaxInt64))
}

// Usage returns how many descriptors the process has open, and its resident memory.
func Usage() (descriptors int, resident units.Bytes) {
	if info, err := os.Stat("/proc/self/fd"); err == nil {
		descriptors = int(info.Size())
	}
	if descriptors == 0 { // before Linux 6.2
		entries, _ := os.ReadDir("/proc/self/fd")
		descriptors = len(entries)
	}
	kibibytes, _ := number(os.DirFS("/"), "proc/self/status", "VmRSS:")
	return descriptors, units.Bytes(kibibytes * 1024)
}

// TCPMemory returns how much all of the machine's TCP sockets can hold before the kernel squeezes
// them, which is the middle value of net.ipv4.tcp_mem. It is 0 if that cannot be told.
func TCPMemory() units.Bytes { return tcpMemory(os.DirFS("/")) }

func tcpMemory(root fs.FS) units.Bytes {
	var low, pressure int64
	text, _ := fs.ReadFile(root, "proc/sys/net/ipv4/tcp_mem") // only the first network namespace has it
	if _, err := fmt.Sscan(string(text), &low, &pressure); err == nil {
		return units.Bytes(pressure * int64(os.Getpagesize()))
	}
	kibibytes, _ := number(root, "proc/meminfo", "MemTotal:")
	return units.Bytes(kibibytes * 1024 / 16) // the kernel's default
}
