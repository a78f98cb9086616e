package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/lab"
)

const fairLink = "--rate 8mbit --delay 5ms --buffer 100ms --fair hosts --cc linkpaced --downloads paced "

// neighbour returns the client under another IPv4 address, which makes it another host.
func (r *rig) neighbour(number byte) lab.Host {
	h := r.Client
	h.IPv4 = netip.AddrFrom4([4]byte{192, 0, 2, 100 + number})
	r.ip(h, "address add %v/24 dev eth0", h.IPv4)
	return h
}

// flowsOf has a lan address open connections to the server, on which one of them sends without end.
func (r *rig) flowsOf(lan netip.Addr, n int, uploads bool) (flows []*bulk) {
	server := r.Server.IPv4
	if lan.Is6() {
		server = r.Server.IPv6
	}
	listener := r.listen(r.Server, server)
	for range n {
		sender, err := r.dial(r.Client, net.Dialer{LocalAddr: &net.TCPAddr{IP: lan.AsSlice()}}, listener.Addr().String())
		check(r.t, err)
		receiver := r.accept(listener)
		if !uploads {
			sender, receiver = receiver, sender
		}
		flows = append(flows, pour(sender, receiver, endless))
	}
	return flows
}

func receivedBy(flows []*bulk) (sum int64) {
	for _, b := range flows {
		sum += b.received.Load()
	}
	return sum
}

// shareOf returns what some flows get of the next so many bytes that they and some others do.
func (r *rig) shareOf(bytes int64, flows, others []*bulk) float64 {
	r.t.Helper()
	all := slices.Concat(flows, others)
	own, total := receivedBy(flows), receivedBy(all)
	eventually(r.t, "the flows go on", func() bool { return receivedBy(all) >= total+bytes })
	return float64(receivedBy(flows)-own) / float64(receivedBy(all)-total)
}

// awaitShare returns once some flows have had a share, to within a tenth of it, twice running.
func (r *rig) awaitShare(want float64, flows, others []*bulk) {
	r.t.Helper()
	var shares []float64
	isNear := func(i int) bool { return i >= 0 && shares[i] > 0.9*want && shares[i] < 1.1*want }
	for !isNear(len(shares)-1) || !isNear(len(shares)-2) {
		if shares = append(shares, r.shareOf(1e6, flows, others)); len(shares) > 20 {
			r.t.Fatalf("they have had %.2f, and not %.2f", shares, want)
		}
	}
}

func TestAHostWithOneFlowGetsAsMuchAsOneWithMany(t *testing.T) {
	type load struct {
		flags   string
		uploads bool
	}
	sideBySide(t, map[string]load{
		"split": {"", true}, "unsplit": {"--proxy off", true}, "paced downloads": {"", false}, "queued downloads": {"--downloads queued", false},
	}, func(t *testing.T, l load) {
		r := newVethRig(t).hush().start(fairLink + "--fair flows " + l.flags)
		one, many := r.flowsOf(r.neighbour(1).IPv4, 1, l.uploads), r.flowsOf(r.Client.IPv4, 8, l.uploads)
		r.tell("set --fair hosts").succeed()
		r.awaitShare(0.5, one, many)
	})
}

func TestQUICGetsItsShareAndNoMore(t *testing.T) {
	t.Parallel()
	r := newVethRig(t).hush().start(fairLink + "--fair flows")
	split, quic := r.flowsOf(r.Client.IPv4, 3, true), []*bulk{r.quic(r.neighbour(1), true)}
	r.awaitShare(0.25, quic, split)
	r.tell("set --fair hosts").succeed()
	r.awaitShare(0.5, quic, split)
}

func TestRulesWeighAndCapAHost(t *testing.T) {
	sideBySide(t, map[string]bool{"up": true, "down": false}, func(t *testing.T, uploads bool) {
		r := newVethRig(t).hush()
		heavy, capped := r.neighbour(1).IPv4, r.neighbour(2).IPv4
		r.start(fairLink + r.file(fmt.Sprintf("rules:\n- {prefix: %v, weight: 3}\n- {prefix: %v, rate: 800kbit}\n", heavy, capped)))
		began := time.Now()
		held := r.flowsOf(capped, 2, uploads)
		eventually(t, "the capped host has had a second's worth", func() bool { return receivedBy(held) > 100e3 })
		r.awaitShare(0.75, r.flowsOf(heavy, 1, uploads), r.flowsOf(r.Client.IPv4, 2, uploads))
		if got, most := receivedBy(held), int64(100e3*time.Since(began).Seconds())+5e3; got > most {
			t.Errorf("%d bytes have passed a cap of %d", got, most)
		}
	})
}

func TestHostsAreListedAndOneWithTwoAddressesIsOne(t *testing.T) {
	t.Parallel()
	r := newVethRig(t)
	run(t, r.Gateway, "ip link set lo up")
	r.start("--rate 8mbit --proxy off --listen 9420")
	if said := r.tell("hosts").succeed(); !strings.Contains(said, "--fair hosts") {
		t.Error(said)
	}
	r.tell("set --fair hosts").succeed()
	both := slices.Concat(r.flowsOf(r.Client.IPv4, 1, true), r.flowsOf(r.Client.IPv6, 1, true))
	r.awaitShare(0.5, both, r.flowsOf(r.neighbour(1).IPv4, 1, true))

	sent := receivedBy(both)
	var hosts []control.Host
	r.ask("hosts", &hosts)
	i := slices.IndexFunc(hosts, func(h control.Host) bool { return h.Name() == r.Client.IPv4.String() })
	if i < 0 || !slices.Contains(hosts[i].Addresses, r.Client.IPv6) || hosts[i].Up.Bytes < uint64(sent) || hosts[i].Down.Packets == 0 ||
		hosts[i].Ethernet != r.port(r.Client).HardwareAddr.String() {
		t.Fatalf("%+v", hosts)
	}
	get := func(path string) string {
		return run(t, r.Gateway, "curl --silent --fail http://127.0.0.1:9420/%s", path)
	}
	if said := r.tell("hosts").succeed(); !strings.Contains(said, "192.0.2.101") || !strings.Contains(get("live.json"), `"192.0.2.101"`) {
		t.Error(said)
	}
	if metrics := get("metrics"); strings.Contains(metrics, "192.0.2.") {
		t.Error(metrics)
	}
	r.tell("set --host-metrics").succeed()
	if metrics := get("metrics"); !strings.Contains(metrics, `shaperd_host_sent_bytes_total{direction="up",host="192.0.2.101",vlan="0"}`) {
		t.Error(metrics)
	}
}

func TestBurstsPassAnIdleLinkWholeOrTheUserIsWarned(t *testing.T) {
	sideBySide(t, map[string]string{"plain": "", "scheduled": "--fair hosts"}, func(t *testing.T, flags string) {
		r := newVethRig(t).hush().start("--rate 1mbit --rtt 200ms --buffer 25%BDP " + flags)
		sender, _ := r.udp(r.Server.IPv4)
		for range 8 {
			_, err := sender.Write(make([]byte, 1200))
			check(t, err)
		}
		var up control.Direction
		eventually(t, "the burst is over", func() bool { up = r.status().Up; return up.PacketsIn >= 8 && up.PacketsHeld == 0 })
		isWarned := strings.Contains(r.gateway.stderr.String(), "holds only 4 full frames")
		if isPlain := flags == ""; isWarned != isPlain || !isPlain && up.Drops.Total() > 0 {
			t.Errorf("%+v\n%s", up.Drops, &r.gateway.stderr)
		}
	})
}

// inSession returns a UDP datagram of a PPPoE session, from a port.
func inSession(port uint16, size int) []byte {
	be := binary.BigEndian
	packet := append(be.AppendUint16([]byte{0x45, 0}, uint16(28+size)), 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2)
	packet = append(be.AppendUint16(be.AppendUint16(be.AppendUint16(packet, port), 9), uint16(8+size)), make([]byte, 2+size)...)
	return ethernet(0x8864, slices.Concat(be.AppendUint16([]byte{0x11, 0, 0, 1}, uint16(2+len(packet))), []byte{0, 0x21}, packet))
}

// The first flow's packets take eight seconds, of which the scheduler keeps one.
func TestFlowsInsidePPPoEAreToldApart(t *testing.T) {
	t.Parallel()
	r := newVethRig(t).hush().start("--rate 100kbit --proxy off --fair hosts")
	tcpdump := spawn(t, r.Server.Namespace, "tcpdump -Z root -i eth0 -n -l -c 1 pppoes and udp src port 2").await("listening on")
	r.sendRaw(r.Client, append(slices.Repeat([][]byte{inSession(1, 1000)}, 100), inSession(2, 1000))...)
	tcpdump.succeed()
	hosts, err := control.GetHosts(context.Background(), r.socket)
	if check(t, err); len(hosts) != 1 || hosts[0].Name() != "192.0.2.1" {
		t.Errorf("%+v", hosts)
	}
}
