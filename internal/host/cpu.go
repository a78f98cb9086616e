package host

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// maxCPUs is the size of the kernel's usual mask.
const maxCPUs = 1024

// CPUs returns those on which the process may run, in order.
func CPUs() (cpus []int) {
	var set unix.CPUSet
	_ = unix.SchedGetaffinity(os.Getpid(), &set) // a process may always ask about itself
	for cpu := range maxCPUs {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

func setOf(cpus []int) (set unix.CPUSet) {
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	return set
}

// Pin keeps the calling thread, which must be from [GoOnThread], on the given CPUs.
func Pin(cpus []int) error {
	set := setOf(cpus)
	// The kernel would drop those that cannot be had without a word, if any can.
	var got unix.CPUSet
	if err := errors.Join(unix.SchedSetaffinity(0, &set), unix.SchedGetaffinity(0, &got)); err != nil || got != set {
		return fmt.Errorf("cannot run on every CPU of %s; choose from %s", FormatCPUs(cpus), FormatCPUs(CPUs()))
	}
	return nil
}

// CheckCPUs returns an error if Pin would.
func CheckCPUs(cpus []int) error {
	if cpus == nil {
		return nil
	}
	return OnThread(func() error { return Pin(cpus) })
}

// ParseCPUs reads a list such as 1,4-7.
func ParseCPUs(text string) (cpus []int, err error) {
	const longest = 256
	bad := fmt.Errorf("not a list of CPUs; write numbers below %d, as in 3 or 2,4-7, in at most %d bytes", maxCPUs, longest)
	if len(text) > longest {
		return nil, bad
	}
	for item := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, err1 := strconv.Atoi(strings.TrimSpace(from))
		last, err2 := strconv.Atoi(strings.TrimSpace(to))
		if err1 != nil || err2 != nil || first > last || last >= maxCPUs {
			return nil, bad
		}
		for ; first <= last; first++ {
			cpus = append(cpus, first)
		}
	}
	slices.Sort(cpus)
	return slices.Compact(cpus), nil
}

// FormatCPUs writes a sorted list as ParseCPUs reads it.
func FormatCPUs(cpus []int) string {
	var items []string
	for len(cpus) > 0 {
		run := 1
		for run < len(cpus) && cpus[run] == cpus[0]+run {
			run++
		}
		item := strconv.Itoa(cpus[0])
		if run > 1 {
			item += "-" + strconv.Itoa(cpus[run-1])
		}
		items, cpus = append(items, item), cpus[run:]
	}
	return strings.Join(items, ",")
}

// Confine keeps every thread of the process on some CPUs, until release is called. A thread may still [Pin] itself elsewhere.
func Confine(cpus []int) (release func() error, err error) {
	all, some := setOf(CPUs()), setOf(cpus)
	return func() error { return pinThreads(&all) }, pinThreads(&some)
}

// pinThreads goes on until it finds no new thread. One that starts later inherits its CPUs.
func pinThreads(set *unix.CPUSet) error {
	pinned := map[int]bool{}
	for known := -1; known != len(pinned); {
		known = len(pinned)
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		for _, thread := range threads {
			id, _ := strconv.Atoi(thread.Name()) // each is a number
			if err := unix.SchedSetaffinity(id, set); err != nil && !errors.Is(err, unix.ESRCH) {
				return os.NewSyscallError("sched_setaffinity", err)
			}
			pinned[id] = true
		}
	}
	return nil
}
