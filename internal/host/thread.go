package host

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// GoOnThread starts f locked to a thread that it may alter. The thread ends with f, unless f unlocks it.
//
// It is never the main thread. That one cannot end, and the kernel shows its CPUs, priority
// and namespaces as those of the process.
func GoOnThread(f func()) {
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			f()
			return
		}
		defer runtime.UnlockOSThread()
		elsewhere := make(chan struct{})
		GoOnThread(func() { close(elsewhere); f() })
		<-elsewhere
	}()
}

// OnThread is [GoOnThread], and waits for f.
func OnThread(f func() error) error {
	result := make(chan error, 1)
	GoOnThread(func() { result <- f() })
	return <-result
}
