package host

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// ForwardingNice is the priority of a forwarding thread.
const ForwardingNice = -15

// RaisePriority gives that to every thread of the process, until the returned function is called. Among
// several forwarding threads, an ordinary one can wait long while it holds a socket's lock.
func RaisePriority() (restore func()) {
	before, err := unix.Getpriority(unix.PRIO_PROCESS, 0)
	if err != nil {
		return func() {}
	}
	setPriority(ForwardingNice)
	return func() { setPriority(20 - before) } // the system call counts from the other end
}

func setPriority(nice int) {
	threads, _ := os.ReadDir("/proc/self/task") // without them timing is only worse
	for _, thread := range threads {
		if id, err := strconv.Atoi(thread.Name()); err == nil {
			_ = unix.Setpriority(unix.PRIO_PROCESS, id, nice)
		}
	}
}
