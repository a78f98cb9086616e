package host

import "os"

// StayAwake asks the kernel to poll on idle CPUs, and not halt them, until the returned function is
// called or the process ends. A halted CPU can take milliseconds to wake, above all a virtual one.
// Where the kernel has no such request, nothing changes.
func StayAwake() (release func()) {
	request, err := os.OpenFile("/dev/cpu_dma_latency", os.O_WRONLY, 0)
	if err != nil {
		return func() {}
	}
	_, _ = request.Write(make([]byte, 4)) // no latency at all
	return func() { _ = request.Close() }
}
