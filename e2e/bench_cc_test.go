package e2e

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// BenchmarkSlowStart sends 2 MB into a buffer of four packets, three times.
func BenchmarkSlowStart(b *testing.B) {
	for _, controller := range []string{"reno", "westwood:pacing=off", "aimd", "paced-reno", "paced-westwood", "paced-westwood:alpha=1"} {
		b.Run(controller, func(b *testing.B) {
			r := newRig(b).hush().start(fewPackets + controller)
			var windows, thresholds, times []float64
			for range 3 {
				transfer, start := r.send(r.Client, r.Server, 0, 2e6), time.Now()
				<-transfer.done
				times = append(times, time.Since(start).Seconds())
				if !strings.HasSuffix(controller, "alpha=1") { // which never leaves it
					long := r.upload(0)
					window, ssthresh := r.leaveSlowStart(long)
					windows, thresholds = append(windows, float64(window)), append(thresholds, float64(ssthresh))
					long.stop()
					time.Sleep(time.Second)
				}
			}
			if b.ReportMetric(median(times), "s-for-2MB"); windows != nil {
				b.ReportMetric(median(windows), "window")
				b.ReportMetric(median(thresholds), "ssthresh")
			}
		})
	}
}

// BenchmarkStalls stops the gateway for 9 ms in every 700, which is longer than its buffer of 6 ms.
func BenchmarkStalls(b *testing.B) {
	const stall, period = 9 * time.Millisecond, 700 * time.Millisecond
	for _, controller := range []string{"aimd", "aimd:pacing=off", "paced-reno:gain=1.2", "paced-westwood", "arb", "linkpaced", "cubic"} {
		b.Run(controller, func(b *testing.B) {
			r := newRig(b).hush().start("--rate 80mbit --delay 12ms --buffer 25%BDP --cc " + controller)
			r.upload(0)
			r.upload(0)
			ctx, stop := context.WithCancel(b.Context())
			var stalls sync.WaitGroup
			stalls.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(period - stall) {
					r.gateway.signal(syscall.SIGSTOP)
					time.Sleep(stall)
					r.gateway.signal(syscall.SIGCONT)
				}
			})
			time.Sleep(3 * time.Second)
			up, _ := r.usage(21 * time.Second)
			stop()
			stalls.Wait()
			b.ReportMetric(up.utilisation, "%-used")
			b.ReportMetric(up.loss, "%-lost")
		})
	}
}

// BenchmarkARB runs flows one way and both ways, beside Reno.
func BenchmarkARB(b *testing.B) {
	for _, ways := range []int{1, 2} {
		for _, flows := range []int{1, 3, 10} {
			b.Run(fmt.Sprintf("%d-way-%d-flows", ways, flows), func(b *testing.B) {
				start := func(controller string) *rig {
					r := newRig(b).hush().start("--rate 40mbit --delay 37.5ms --buffer 25%BDP --proxy both --cc " + controller)
					for range flows {
						if r.upload(0); ways == 2 {
							r.send(r.Server, r.Client, 0, endless)
						}
					}
					return r
				}
				ours, peer, theirs := start("arb"), start("reno"), make(chan usage)
				time.Sleep(10 * time.Second)
				go func() { up, _ := peer.usage(25 * time.Second); theirs <- up }()
				up, down := ours.usage(25 * time.Second)
				if ways == 2 { // the worse of the two
					up = usage{min(up.utilisation, down.utilisation), max(up.loss, down.loss), max(up.queue, down.queue)}
				}
				b.ReportMetric(up.utilisation, "%-used")
				b.ReportMetric(up.loss, "%-lost")
				b.ReportMetric(up.queue, "%-of-buffer")
				b.ReportMetric((<-theirs).utilisation, "%-reno")
			})
		}
	}
}

// BenchmarkRTTFairness gives Jain's index for two flows with round trips of 25 and 100 ms.
func BenchmarkRTTFairness(b *testing.B) {
	index := func(controller, rtt string, ports ...uint16) float64 {
		r := newRig(b).hush()
		r.start("--rate 40mbit --delay 12.5ms --rtt " + rtt + " --cc " + controller + r.file("rules: [{port: 100, delay: 37.5ms}]"))
		defer r.stop()
		first := r.upload(ports[0])
		time.Sleep(time.Second)
		second := r.upload(ports[1])
		time.Sleep(20 * time.Second)
		x, y := first.received.Load(), second.received.Load()
		time.Sleep(20 * time.Second)
		p, q := float64(first.received.Load()-x), float64(second.received.Load()-y)
		return (p + q) * (p + q) / 2 / (p*p + q*q)
	}
	for _, rtt := range []string{"25ms", "100ms"} {
		b.ReportMetric(index("arb", rtt, 25, 100), "arb-short-first-"+rtt)
		b.ReportMetric(index("arb", rtt, 100, 25), "arb-long-first-"+rtt)
		b.ReportMetric(index("reno", rtt, 25, 100), "reno-"+rtt)
	}
}

// follow samples flows for a while. It calls event when any of them starts an epoch.
func (r *rig) follow(flows []*bulk, d time.Duration, event func(counters []epochCounter)) []epochCounter {
	counters := make([]epochCounter, len(flows))
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
		for i, f := range flows {
			before := len(counters[i].epochs)
			if counters[i].add(r.flow(f)); len(counters[i].epochs) > before && event != nil {
				event(counters)
			}
		}
	}
	return counters
}

// BenchmarkConvergence starts a second flow beside a settled one, many times. It
// counts the congestion epochs until the newcomer's window, on average over the
// runs, is within 10% of half the sum.
func BenchmarkConvergence(b *testing.B) {
	const labs, runs, rtt = 3, 4, 40 * time.Millisecond
	for _, controller := range []string{"aimd", "aimd:beta_max=0.75", "aimd-switched"} {
		results := make(chan []float64)
		for range labs {
			r := newRig(b).hush().start("--rate 20mbit --delay 20ms --buffer 25%BDP --cc " + controller)
			go func() {
				for range runs {
					old := r.upload(0)
					time.Sleep(8 * time.Second)
					newcomer := r.upload(0)
					var shares []float64
					var last time.Time
					r.follow([]*bulk{old, newcomer}, 22*time.Second, func(c []epochCounter) {
						if time.Since(last) > 4*rtt { // closer losses are one event
							x, y := c[0].top(), c[1].top()
							shares, last = append(shares, y/(x+y)), time.Now()
						}
					})
					old.stop()
					newcomer.stop()
					results <- shares
				}
			}()
		}
		mean, shortest := make([]float64, 1000), math.MaxInt
		for range labs * runs {
			shares := <-results
			for i, share := range shares {
				mean[i] += share / (labs * runs)
			}
			shortest = min(shortest, len(shares))
		}
		b.Logf("%s: %.2f", controller, mean[:shortest])
		b.ReportMetric(float64(slices.IndexFunc(mean[:shortest], func(share float64) bool { return share >= 0.45 })), "epochs-"+controller)
	}
}

// top returns the window that the flow has, or had before it began to fall.
func (c *epochCounter) top() float64 {
	if n := len(c.epochs); c.peak == 0 && n > 0 {
		return float64(c.epochs[n-1].peak)
	}
	return float64(c.last.WindowPackets)
}
