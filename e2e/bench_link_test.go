package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// BenchmarkOverload offers 1.2 times the rate in UDP to a buffer of 50 ms.
func BenchmarkOverload(b *testing.B) {
	for _, megabits := range []float64{1, 10, 100, 1000} {
		b.Run(fmt.Sprintf("%gmbit", megabits), func(b *testing.B) {
			r := newRig(b).hush().start(fmt.Sprintf("--rate %gmbit --buffer 50ms --proxy off", megabits))
			sender, _ := r.udp(r.Server.IPv4)
			go flood(sender, 1.2e6*megabits, 18*time.Second)
			time.Sleep(time.Second)
			bits, _ := r.receiving(r.Server, 10*time.Second)
			b.ReportMetric(100*bits/1e6/megabits, "%-of-rate")
			b.ReportMetric(median(r.ping("-c 40 -i 0.1 -W 1 -s 1472")), "ms-ping")
			b.ReportMetric(float64(r.status().Up.Drops.Overload), "overload-drops")
			time.Sleep(3 * time.Second)
		})
	}
}

// BenchmarkIdle measures what an idle link adds to a ping beyond its delay, and
// the processor time of an idle gateway.
func BenchmarkIdle(b *testing.B) {
	r := newRig(b).hush().start("--rate 1gbit --delay 2ms")
	times := r.ping("-c 200 -i 0.05")
	b.ReportMetric(median(times)-4, "ms-added-median")
	b.ReportMetric(times[len(times)*99/100]-4, "ms-added-p99")
	b.ReportMetric(100*r.gateway.load(func() { time.Sleep(10 * time.Second) }), "%-of-a-core")
}

// load returns the share of one core that the process uses while f runs.
func (p *process) load(f func()) float64 {
	used := func() (total time.Duration) {
		for _, text := range p.ofThreads("schedstat") {
			ns, _ := strconv.ParseInt(strings.Split(text, " ")[0], 10, 64)
			total += time.Duration(ns)
		}
		return total
	}
	before, start := used(), time.Now()
	f()
	return float64(used()-before) / float64(time.Since(start))
}

// BenchmarkPacketRate sends minimum-size frames as fast as one trafgen process
// can, in turn through a peer and through shaperd. The peer is a bridge with tbf,
// or another build of shaperd that PEER names.
func BenchmarkPacketRate(b *testing.B) {
	measure := func(r *rig) float64 {
		recipe := filepath.Join(b.TempDir(), "frame")
		frame := "{ eth(da=02:00:00:00:00:02, sa=02:00:00:00:00:01), ipv4(sa=192.0.2.1, da=192.0.2.2), udp(sp=9, dp=9), fill(0, 18) }"
		check(b, os.WriteFile(recipe, []byte(frame), 0o600))
		// The last two flags keep trafgen from tuning the machine.
		generator := spawn(b, r.Client.Namespace, "timeout 20 trafgen --dev eth0 --conf %s --cpus 1 --no-sock-mem --notouch-irq", recipe)
		generator.await("packets to schedule")
		time.Sleep(time.Second)
		_, frames := r.receiving(r.Server, 3*time.Second)
		generator.signal(syscall.SIGINT).wait()
		return frames
	}
	var peers, shaped, ratios []float64
	var in, overload uint64
	for range 5 {
		const flags = "--rate unlimited --proxy off"
		peer := newRig(b).hush()
		if build := os.Getenv("PEER"); build != "" {
			peer.binary = build
			peer.start(flags)
		} else {
			run(b, peer.bridge().Gateway, "tc qdisc add dev wan root tbf rate 100gbit burst 10mb limit 10mb")
		}
		r := newRig(b).hush().start(flags)
		theirs, ours := measure(peer), measure(r)
		peers, shaped, ratios = append(peers, theirs), append(shaped, ours), append(ratios, ours/theirs)
		up := r.status().Up
		in, overload = in+up.PacketsIn, overload+up.Drops.Overload
		r.stop()
	}
	b.ReportMetric(median(peers)/1e6, "Mpps-peer")
	b.ReportMetric(median(shaped)/1e6, "Mpps-shaperd")
	b.ReportMetric(median(ratios), "ratio")
	b.ReportMetric(slices.Min(ratios), "least-ratio")
	b.ReportMetric(100*float64(overload)/float64(in), "%-overload")
}

// BenchmarkScraping compares how full a link is with and without clients that ask as fast as they can.
func BenchmarkScraping(b *testing.B) {
	var busy [2][]float64
	for round := range 6 {
		r := newRig(b).hush()
		run(b, r.Gateway, "ip link set lo up")
		r.start("--rate 100mbit --delay 10ms --buffer 1BDP --listen 9420")
		flow := r.upload(0)
		time.Sleep(time.Second)
		if round%2 == 1 {
			spawn(b, r.Gateway, "wrk -t 1 -c 8 -d 4s http://127.0.0.1:9420/metrics")
		}
		up, _ := r.usage(4 * time.Second)
		busy[round%2] = append(busy[round%2], up.utilisation)
		flow.stop()
		r.stop()
	}
	b.ReportMetric(median(busy[1])/median(busy[0]), "utilisation-ratio")
}
