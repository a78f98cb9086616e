package e2e

import (
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket/pcapgo"
)

// BenchmarkCardsFailover measures the longest silence at the server around a hang and a kill, under
// ten frames a millisecond. A guest's clock runs with this machine's, so that is guest time too.
func BenchmarkCardsFailover(b *testing.B) {
	for _, s := range setups {
		if s.kernel != "newest" || s.xdp != "auto" || s.lan != s.wan || s.lan == fixedVirtio {
			continue
		}
		b.Run(s.String(), func(b *testing.B) {
			bootGuest(b, s)
			b.Run("silence", func(b *testing.B) {
				r := newRig(b).hush()
				var hangs, kills []float64
				for range 5 {
					r.start(failOpen + "--proxy off")
					hangs = append(hangs, r.silenceAround(syscall.SIGSTOP))
					r.gateway.signal(syscall.SIGCONT)
					kills = append(kills, r.silenceAround(syscall.SIGKILL))
				}
				b.ReportMetric(median(hangs), "ms-hang")
				b.ReportMetric(slices.Max(hangs), "ms-hang-most")
				b.ReportMetric(median(kills), "ms-kill")
				b.ReportMetric(slices.Max(kills), "ms-kill-most")
			})
		})
	}
}

// silenceAround returns milliseconds.
func (r *rig) silenceAround(signal syscall.Signal) float64 {
	stop := r.load(10)
	time.Sleep(time.Second)
	tcpdump := spawn(r.t, r.Server.Namespace, "tcpdump -Z root -i eth0 -Q in --immediate-mode -s 14 -B 16384 -w -").await("listening on")
	began := time.Now()
	time.Sleep(200 * time.Millisecond)
	r.gateway.signal(signal)
	time.Sleep(3 * time.Second)
	end := time.Now()
	file, err := pcapgo.NewReader(strings.NewReader(tcpdump.signal(syscall.SIGINT).succeed()))
	check(r.t, err)
	stop()
	var longest time.Duration
	last := began
	for _, frame, err := file.ReadPacketData(); err == nil; _, frame, err = file.ReadPacketData() {
		longest = max(longest, frame.Timestamp.Sub(last))
		last = frame.Timestamp
	}
	return max(longest, end.Sub(last)).Seconds() * 1e3
}
