package e2e

import (
	"testing"
	"time"
)

// BenchmarkUtilisation sends one Reno flow of iperf3 across 40 Mbit/s, 75 ms and
// 25% BDP, without and with the proxy.
func BenchmarkUtilisation(b *testing.B) {
	for name, way := range map[string]struct{ proxy, iperf3 string }{"upload": {"lan", ""}, "download": {"wan", "--reverse"}} {
		b.Run(name, func(b *testing.B) {
			measure := func(proxy string) float64 {
				r := newRig(b).hush().start("--rate 40mbit --delay 37.5ms --buffer 25%BDP --proxy " + proxy)
				client := r.iperf3(r.Server, r.Client.Namespace, 5201, "--congestion reno --time 62 "+way.iperf3)
				receiver := r.Server
				if way.iperf3 != "" {
					receiver = r.Client
				}
				time.Sleep(10 * time.Second)
				bits, _ := r.receiving(receiver, 50*time.Second) // four of Reno's epochs
				client.succeed()
				r.stop()
				return 100 * bits / 40e6
			}
			plain, proxied := measure("off"), measure(way.proxy)
			b.ReportMetric(plain, "%-reno")
			b.ReportMetric(proxied, "%-aimd")
			b.ReportMetric(proxied/plain, "ratio")
		})
	}
}
