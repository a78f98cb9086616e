package host

import (
	"os"
	"regexp"
	"runtime"

	"golang.org/x/sys/unix"
)

// Kernel returns the release of the running kernel.
func Kernel() string {
	var name unix.Utsname
	_ = unix.Uname(&name) // it cannot fail
	return unix.ByteSliceToString(name.Release[:])
}

var modelName = regexp.MustCompile(`(?m)^model name\s*: (.*)$`)

// Processor returns the processor's model, or else its architecture.
func Processor() string {
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	if model := modelName.FindSubmatch(cpus); model != nil {
		return string(model[1])
	}
	return runtime.GOARCH
}
