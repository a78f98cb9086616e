package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// BenchmarkQUIC measures a QUIC flow beside TCP, at 19 Mbit/s and 20 ms.
func BenchmarkQUIC(b *testing.B) {
	for _, way := range []string{"up", "down"} {
		for _, c := range []struct {
			fair  string
			flows int
		}{{"hosts", 1}, {"flows", 1}, {"flows", 8}} {
			if way == "down" && c.fair == "flows" { // that way has no scheduler
				continue
			}
			b.Run(fmt.Sprintf("%s/%s/%d", way, c.fair, c.flows), func(b *testing.B) {
				r := newVethRig(b).hush().start("--rate 19mbit --delay 10ms --cc linkpaced --downloads paced --fair " + c.fair)
				tcp, quic := r.flowsOf(r.Client.IPv4, c.flows, way == "up"), []*bulk{r.quic(r.neighbour(1), way == "up")}
				r.shareOf(5e6, quic, tcp)
				share := r.shareOf(12e6, quic, tcp)
				b.ReportMetric(100*share, "%-QUIC")
				b.ReportMetric(share/(1-share)*float64(c.flows), "QUIC/TCP-flow")
			})
		}
	}
}

// BenchmarkCAKE has one upload and a ping beside another host's eight uploads, at 4 Mbit/s in a guest.
func BenchmarkCAKE(b *testing.B) {
	bootGuest(b, pair("newest", plainVirtio, "auto", "generic", 9000, 0))
	for _, peer := range []string{"cake", "unsplit", "linkpaced"} {
		b.Run(peer, func(b *testing.B) {
			r := newRig(b).hush()
			switch peer {
			case "cake":
				run(b, r.bridge().Gateway, "tc qdisc add dev wan root cake bandwidth 4mbit besteffort dual-srchost")
				run(b, r.Gateway, "ip link set lan up")
				run(b, r.Gateway, "ip link set wan up")
			case "unsplit":
				r.start("--rate-up 4mbit --rate-down 100mbit --fair hosts --proxy off")
			default:
				r.start("--rate-up 4mbit --rate-down 100mbit --fair hosts --cc linkpaced")
			}
			r.ping("-c 3 -i 0.2 -w 10")
			idle := median(r.ping("-c 50 -i 0.02"))
			one, many := r.flowsOf(r.neighbour(1).IPv4, 1, true), r.flowsOf(r.Client.IPv4, 8, true)
			r.shareOf(1e6, one, many)
			began, own, others := time.Now(), receivedBy(one), receivedBy(many)
			times := r.ping("-c 300 -i 0.023")
			own, others = receivedBy(one)-own, receivedBy(many)-others
			b.ReportMetric(100*float64(own)/float64(own+others), "%-one")
			b.ReportMetric(8*float64(own+others)/time.Since(began).Seconds()/1e6, "Mbit/s")
			b.ReportMetric(idle, "ms-idle")
			b.ReportMetric(median(times), "ms-median")
			b.ReportMetric(times[len(times)*99/100], "ms-p99")
		})
	}
}

// BenchmarkHosts measures the forwarding thread's time for a packet, with ten flows from each of few hosts or many.
// The generator overloads the link, so that every flow has a queue.
func BenchmarkHosts(b *testing.B) {
	measure := func(flags string, hosts int) float64 {
		r := newVethRig(b).hush().start("--rate 320mbit --buffer 30000p --proxy off " + flags)
		defer r.stop()
		var frames []byte
		for flow := range 10 * hosts {
			host := flow % hosts
			frames = fmt.Appendf(frames, "{ eth(da=02:00:00:00:00:02, sa=02:00:00:00:00:01), ipv4(sa=198.18.%d.%d, da=192.0.2.2, ttl=63), udp(sp=%d, dp=9), fill(0, 758) }\n",
				host/250, 1+host%250, 1000+flow)
		}
		recipe := filepath.Join(b.TempDir(), "frames")
		check(b, os.WriteFile(recipe, frames, 0o600))
		generator := spawn(b, r.Client.Namespace, "timeout 20 trafgen --dev eth0 --conf %s --cpus 1 --no-sock-mem --notouch-irq", recipe)
		generator.await("packets to schedule")
		time.Sleep(time.Second)
		before := r.status()
		time.Sleep(2 * time.Second)
		after := r.status()
		generator.signal(syscall.SIGINT).wait()
		return 1e9 * (after.BusySeconds - before.BusySeconds) / float64(after.Up.PacketsIn-before.Up.PacketsIn)
	}
	var plain, few, many, ratios []float64
	for i := range 3 {
		plain, few, many = append(plain, measure("", 10)), append(few, measure("--fair hosts", 10)), append(many, measure("--fair hosts", 1000))
		ratios = append(ratios, many[i]/few[i])
	}
	b.ReportMetric(median(plain), "ns-unscheduled")
	b.ReportMetric(median(few), "ns-10-hosts")
	b.ReportMetric(median(many), "ns-1000-hosts")
	b.ReportMetric(median(ratios), "ratio")
}
