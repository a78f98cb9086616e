package e2e

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// BenchmarkTrace overloads each Mahimahi trace that the pattern in TRACES names, and
// compares what the server gets with the trace's own lines for the same time.
func BenchmarkTrace(b *testing.B) {
	paths, _ := filepath.Glob(os.Getenv("TRACES"))
	if paths == nil {
		b.Skip("set TRACES to a pattern that names Mahimahi traces")
	}
	for _, path := range paths {
		b.Run(filepath.Base(path), func(b *testing.B) {
			text, err := os.ReadFile(path)
			check(b, err)
			r := newRig(b).hush().start("--proxy off --buffer 1000p --trace-up " + path + " --rate-down unlimited")
			sender, _ := r.udp(r.Server.IPv4)
			go flood(sender, 50e6, 103*time.Second)
			time.Sleep(time.Second)
			from := r.status().UptimeSeconds
			before, _ := r.counters(r.Server)
			time.Sleep(100 * time.Second)
			to := r.status().UptimeSeconds
			after, _ := r.counters(r.Server)

			lines, offered := strings.Fields(string(text)), 0.0
			period, _ := strconv.ParseFloat(lines[len(lines)-1], 64)
			for start := 0.0; start < to*1e3; start += period {
				for _, line := range lines {
					if ms, _ := strconv.ParseFloat(line, 64); start+ms >= from*1e3 && start+ms < to*1e3 {
						offered++
					}
				}
			}
			b.ReportMetric(100*float64(after.RxPackets-before.RxPackets)/offered, "%-of-capacity")
			time.Sleep(2 * time.Second)
		})
	}
}

// BenchmarkAQM runs one Reno flow through a buffer of 4 BDP under each queue.
func BenchmarkAQM(b *testing.B) {
	for _, queue := range []string{"droptail", "red", "codel", "fq_codel", "pie"} {
		b.Run(queue, func(b *testing.B) {
			r := newRig(b).hush().start("--rate 40mbit --delay 10ms --buffer 4BDP --proxy off --queue " + queue)
			r.upload(0)
			time.Sleep(5 * time.Second)
			up, _ := r.usage(20 * time.Second)
			b.ReportMetric(up.utilisation, "%-used")
			b.ReportMetric(up.queue/100*80, "ms-queued")
		})
	}
}

// BenchmarkRTTAuto gives the estimate, after 10 s of one flow, of a delay that a second gateway adds.
func BenchmarkRTTAuto(b *testing.B) {
	for _, rtt := range []time.Duration{4, 40, 400} {
		rtt *= time.Millisecond
		r := newRig(b).hush().inLine("--rate 40mbit", "--rate unlimited --proxy off --delay "+(rtt/2).String())
		flow := r.upload(0)
		time.Sleep(10 * time.Second)
		b.ReportMetric(r.status().Up.RTTSeconds*1e3, "ms-for-"+rtt.String())
		flow.stop()
	}
}
