package e2e

import (
	"encoding/binary"
	"fmt"
	"io"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// BenchmarkByteBehindBulk measures how long a byte takes that is written behind an upload on the same
// connection, split and unsplit. The sender has the default buffer, or keeps little in it.
func BenchmarkByteBehindBulk(b *testing.B) {
	for _, link := range [][2]string{{"256kbit", "1p"}, {"256kbit", "10p"}, {"1mbit", "10p"}, {"10mbit", "10p"}, {"100mbit", "10p"}} {
		b.Run(link[0]+"/"+link[1], func(b *testing.B) {
			ages := map[string]func() []float64{}
			for sender, unsent := range map[string]int{"default": 0, "lowat": 4096} {
				for name, proxy := range map[string]string{"unsplit": "off", "split": "lan", "64kB": "lan --split-after 64kB"} {
					r := newRig(b).hush().start(fmt.Sprintf("--delay 20ms --rate %s --buffer %s --proxy %s", link[0], link[1], proxy))
					ages["s-"+sender+"-"+name] = r.timeRecords(unsent)
				}
			}
			for unit, wait := range ages {
				b.ReportMetric(median(wait()), unit)
			}
		})
	}
}

// timeRecords uploads records that say when they were written. The returned function gives their ages on arrival, over 30 s.
func (r *rig) timeRecords(unsent int) (ages func() []float64) {
	const size = 1000
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	onDescriptor(r.t, client, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_NOTSENT_LOWAT, unsent) })
	began, done := time.Now(), make(chan []float64, 1)
	go func() {
		for record, err := make([]byte, size), error(nil); err == nil; { // until it is closed
			binary.BigEndian.PutUint64(record, uint64(time.Since(began)))
			_, err = client.Write(record)
		}
	}()
	go func() {
		var seconds []float64
		for record := make([]byte, size); time.Since(began) < 30*time.Second; {
			if _, err := io.ReadFull(server, record); err != nil {
				r.t.Error(err)
				break
			}
			seconds = append(seconds, (time.Since(began) - time.Duration(binary.BigEndian.Uint64(record))).Seconds())
		}
		abort(client)
		done <- seconds
	}()
	return func() []float64 { return <-done }
}

// BenchmarkSplitAfter shows what a take-over with data in flight costs: the time of an upload, as a ratio
// to an unsplit one, and then how full linkpaced keeps a link with five packets of buffer.
func BenchmarkSplitAfter(b *testing.B) {
	const link = "--rate 40mbit --delay 37.5ms "
	for _, size := range []int{100e3, 300e3, 2e6} {
		for _, buffer := range []string{"5p", "1BDP"} {
			b.Run(fmt.Sprint(size/1e3, "kB/", buffer), func(b *testing.B) {
				upload := func(flags string) float64 {
					r := newRig(b).hush().start(link + "--buffer " + buffer + " " + flags)
					defer r.stop()
					var seconds []float64
					for range 3 {
						client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
						began := time.Now()
						transfer(b, client, server, size)
						seconds = append(seconds, time.Since(began).Seconds())
					}
					return median(seconds)
				}
				plain := upload("--proxy off")
				b.ReportMetric(plain, "s-unsplit")
				b.ReportMetric(upload("--split-after 64kB")/plain, "ratio-aimd")
				b.ReportMetric(upload("--split-after 64kB --cc linkpaced")/plain, "ratio-linkpaced")
			})
		}
	}
	b.Run("utilisation", func(b *testing.B) {
		for name, flags := range map[string]string{"%-unsplit": "--proxy off", "%-0B": "--split-after 0B", "%-64kB": "--split-after 64kB"} {
			r := newRig(b).hush().start(link + "--buffer 5p --cc linkpaced " + flags)
			upload := r.upload(0)
			time.Sleep(3 * time.Second)
			up, _ := r.usage(7 * time.Second)
			b.ReportMetric(up.utilisation, name)
			upload.stop()
			r.stop()
		}
	})
}
