package e2e

import (
	"errors"
	"io"
	"strings"
	"syscall"
	"time"

	"github.com/google/gopacket/pcapgo"

	"github.com/shaperd/shaperd/internal/lab"
)

// capture has tcpdump record the next n frames that a host receives. The
// returned function waits for them.
func (r *rig) capture(h lab.Host, n int, filter string) (frames func() [][]byte) {
	return r.captureWay(h, "in", n, filter)
}

func (r *rig) captureWay(h lab.Host, way string, n int, filter string) (frames func() [][]byte) {
	tcpdump := spawn(r.t, h.Namespace, "tcpdump -Z root -i eth0 -Q %s --immediate-mode -s 10000 -B 16384 -c %d -w - %s", way, n, filter).await("listening on")
	return func() (frames [][]byte) {
		defer time.AfterFunc(patience/4, func() { _ = tcpdump.send(syscall.SIGINT) }).Stop()
		file, err := pcapgo.NewReader(strings.NewReader(tcpdump.succeed()))
		check(r.t, err)
		for {
			f, _, err := file.ReadPacketData()
			if errors.Is(err, io.EOF) {
				if len(frames) < n {
					r.t.Errorf("only %d of %d frames have come", len(frames), n)
				}
				return frames
			}
			check(r.t, err)
			frames = append(frames, f)
		}
	}
}
