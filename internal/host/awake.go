package host

import (
	"errors"
	"os"
)

// StayAwake asks the kernel to poll on every idle CPU, and not halt it, until the returned function is
// called or the process ends. A halted CPU can take milliseconds to wake, above all a virtual one.
func StayAwake() (release func() error, err error) {
	request, err := os.OpenFile("/dev/cpu_dma_latency", os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	if _, err := request.Write(make([]byte, 4)); err != nil { // no latency at all
		return nil, errors.Join(err, request.Close())
	}
	return request.Close, nil
}
