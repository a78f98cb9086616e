package e2e

import (
	"encoding/json"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// udpHeaders is what a frame holds besides an IPv4 datagram's payload.
const udpHeaders = 42

// udp returns a socket on the client that sends to one on the server.
func (r *rig) udp(server netip.Addr) (sender, receiver *net.UDPConn) {
	check(r.t, namespace.Do(r.Server.Namespace, func() (err error) {
		receiver, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(server, 0)))
		return err
	}))
	r.closeLater(receiver)
	check(r.t, receiver.SetDeadline(time.Now().Add(patience)))
	check(r.t, namespace.Do(r.Client.Namespace, func() (err error) {
		sender, err = net.DialUDP("udp", nil, receiver.LocalAddr().(*net.UDPAddr))
		return err
	}))
	r.closeLater(sender)
	return sender, receiver
}

// flood sends full frames evenly at the given rate, in bits a second, for d.
func flood(sender *net.UDPConn, rate float64, d time.Duration) {
	payload := make([]byte, 1514-udpHeaders)
	gap := time.Duration(1514 * 8e9 / rate)
	for start, due := time.Now(), time.Duration(0); time.Since(start) < d; due += gap {
		for time.Since(start) < due { // sleeping would send in bursts
			if due-time.Since(start) > 2*time.Millisecond {
				time.Sleep(time.Millisecond)
			}
		}
		_, _ = sender.Write(payload) // the receiver's counters are what is measured
	}
}

// counters returns those of a host's own interface, which owe nothing to shaperd.
func (r *rig) counters(h lab.Host) (counters netlink.LinkStatistics, at time.Time) {
	check(r.t, namespace.Do(h.Namespace, func() error {
		port, err := netlink.LinkByName(lab.HostPort)
		if at = time.Now(); err == nil {
			counters = *port.Attrs().Statistics
		}
		return err
	}))
	return counters, at
}

// receiving returns the bits and the frames a second that a host receives during d.
func (r *rig) receiving(h lab.Host, d time.Duration) (bits, frames float64) {
	before, start := r.counters(h)
	time.Sleep(d)
	after, end := r.counters(h)
	seconds := end.Sub(start).Seconds()
	return float64(after.RxBytes-before.RxBytes) * 8 / seconds, float64(after.RxPackets-before.RxPackets) / seconds
}

var pingTime = regexp.MustCompile(`time=([0-9.]+) ms`)

// ping returns the sorted round trips, in milliseconds, of the pings that came back.
func (r *rig) ping(flags string) (times []float64) {
	p := spawn(r.t, r.Client.Namespace, "ping -n %s %v", flags, r.Server.IPv4)
	p.wait()
	for _, match := range pingTime.FindAllStringSubmatch(p.stdout.String(), -1) {
		ms, _ := strconv.ParseFloat(match[1], 64)
		times = append(times, ms)
	}
	if times == nil {
		r.t.Fatalf("no ping came back\n%s%s", &p.stdout, &p.stderr)
	}
	slices.Sort(times)
	return times
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// iperf3 starts a server and a client, and returns the client.
func (r *rig) iperf3(server lab.Host, client *os.File, port int, flags string) *process {
	spawn(r.t, server.Namespace, "iperf3 --server --one-off --forceflush --port %d", port).await("listening")
	return spawn(r.t, client, "iperf3 --json --client %v --port %d %s", server.IPv4, port, flags)
}

// received returns how many bytes the receiver of a finished iperf3 test got.
func received(iperf3 *process) int64 {
	var report struct {
		End struct {
			Received struct{ Bytes int64 } `json:"sum_received"`
		}
	}
	check(iperf3.t, json.Unmarshal([]byte(iperf3.succeed()), &report))
	return report.End.Received.Bytes
}
