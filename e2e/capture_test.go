package e2e

import (
	"errors"
	"io"
	"strings"

	"github.com/google/gopacket/pcapgo"

	"github.com/shaperd/shaperd/internal/lab"
)

// capture has tcpdump record the next n frames that a host receives. The
// returned function waits for them.
func (r *rig) capture(h lab.Host, n int, filter string) (frames func() [][]byte) {
	tcpdump := spawn(r.t, h.Namespace, "tcpdump -Z root -i eth0 -Q in --immediate-mode -s 4096 -B 16384 -c %d -w - %s", n, filter).await("listening on")
	return func() (frames [][]byte) {
		file, err := pcapgo.NewReader(strings.NewReader(tcpdump.succeed()))
		check(r.t, err)
		for {
			f, _, err := file.ReadPacketData()
			if errors.Is(err, io.EOF) {
				return frames
			}
			check(r.t, err)
			frames = append(frames, f)
		}
	}
}
