package e2e

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/control"
)

// An epoch is the time from one congestion event to the next, as flows shows it.
type epoch struct {
	// peak is the window that the event at its start met, and trough the least after it.
	peak, ssthresh, trough int
}

func (e epoch) backoff() float64 { return float64(e.ssthresh) / float64(e.peak) }

// An epochCounter finds the epochs in samples of one flow.
type epochCounter struct {
	epochs []epoch
	last   control.Flow
	peak   int // 0 while the window falls
}

func (c *epochCounter) add(f control.Flow) {
	switch {
	case c.peak > 0 && f.WindowPackets < c.last.WindowPackets && f.SsthreshPackets > 0:
		c.epochs, c.peak = append(c.epochs, epoch{c.peak, f.SsthreshPackets, f.WindowPackets}), 0
	case f.WindowPackets > c.last.WindowPackets && f.WindowPackets > f.SsthreshPackets:
		c.peak = f.WindowPackets
	}
	if n := len(c.epochs); n > 0 {
		c.epochs[n-1].trough = min(c.epochs[n-1].trough, f.WindowPackets)
	}
	c.last = f
}

// The pipe is 33 packets and the buffer 6. The median of the epochs is the controller's own factor.
func TestEachWindowControllerBacksOffInItsOwnWay(t *testing.T) {
	const settling, measured = 2, 9
	for controller, want := range map[string][2]float64{
		"reno":                      {0.45, 0.55},
		"newreno":                   {0.45, 0.55},
		"paced-reno":                {0.45, 0.55},
		"tahoe":                     {0.45, 0.55},
		"aimd":                      {0.76, 0.83},
		"aimd:estimator=throughput": {0.70, 0.83},
		"aimd-switched":             {0.70, 0.77},
		"westwood":                  {0.70, 0.90},
		"paced-westwood":            {0.70, 0.90},
	} {
		t.Run(controller, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start("--rate 10mbit --delay 20ms --buffer 6p --cc " + controller)
			var c epochCounter
			b := r.upload(0)
			for n := range settling + measured + 1 {
				r.watch(b, "the epoch is over", func(f control.Flow) bool { c.add(f); return len(c.epochs) > n })
			}
			var backoffs, troughs []float64
			for _, e := range c.epochs[settling:][:measured] {
				backoffs, troughs = append(backoffs, e.backoff()), append(troughs, float64(e.trough))
			}
			if beta := median(backoffs); beta < want[0] || beta > want[1] || (median(troughs) <= 2) != (controller == "tahoe") {
				t.Errorf("want %v: %+v", want, c.epochs)
			}
		})
	}
}

// leaveSlowStart returns the last window before the first congestion event, and ssthresh after it.
func (r *rig) leaveSlowStart(b *bulk) (window, ssthresh int) {
	r.watch(b, "slow start ends", func(f control.Flow) bool {
		if ssthresh = f.SsthreshPackets; ssthresh == 0 {
			window = f.WindowPackets
		}
		return ssthresh > 0
	})
	return window, ssthresh
}

const fewPackets = "--rate 40mbit --delay 50ms --buffer 4p --cc "

func TestOnlyPacingGetsSlowStartPastATinyBuffer(t *testing.T) {
	for controller, paced := range map[string]bool{"reno": false, "westwood:pacing=off": false, "aimd": true, "paced-reno": true, "paced-westwood": true} {
		t.Run(controller, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start(fewPackets + controller)
			if window, _ := r.leaveSlowStart(r.upload(0)); (window >= 90) != paced {
				t.Errorf("left slow start at %d packets", window)
			}
		})
	}
}

// Doubling would have passed 200 packets before 200 were delivered.
func TestPacingAtTheEstimateStalls(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start(fewPackets + "paced-westwood:alpha=1")
	b := r.upload(0)
	r.watch(b, "400 kB are delivered", func(f control.Flow) bool { return f.BytesAcked > 400e3 })
	if f := r.flow(b); f.WindowPackets > 60 || f.SsthreshPackets != 0 {
		t.Errorf("%+v", f)
	}
}

func TestARBBacksOffBeforeTheBufferIsFull(t *testing.T) {
	for controller, wantLoss := range map[string]bool{"reno": true, "arb": false} {
		t.Run(controller, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start("--rate 10mbit --delay 20ms --buffer 1BDP --cc " + controller)
			a, _ := r.upload(0), r.upload(0)
			regions := map[any]bool{}
			r.watch(a, "both have run a while", func(f control.Flow) bool {
				regions[f.State["region"]] = true
				return f.BytesAcked > 2e6
			})
			if lost := r.status().Up.Drops.Buffer; (lost > 0) != wantLoss || regions["R1"] == wantLoss || regions["R2"] == wantLoss {
				t.Errorf("%d lost, in the regions %v", lost, regions)
			}
		})
	}
}

func TestARBSendsInBursts(t *testing.T) {
	for controller, want := range map[string]int{"arb": 1, "arb:burst=4": 4} {
		t.Run(controller, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start("--rate 2mbit --delay 20ms --buffer 60p --cc " + controller)
			r.watch(r.upload(0), "the ramp is over", func(f control.Flow) bool { return f.BytesAcked > 200e3 })
			// The depth of the queue swings by all but one packet of a burst.
			depths := map[uint64]int{}
			for range 300 {
				s, err := control.GetStatus(t.Context(), r.socket)
				check(t, err)
				depths[s.Up.QueuedPackets]++
				time.Sleep(3 * time.Millisecond)
			}
			common := 0
			for _, n := range depths {
				common += min(n/40, 1)
			}
			if common < want-1 || common > want+1 {
				t.Errorf("depths: %v", depths)
			}
		})
	}
}

func withDSCP(dscp int) net.Dialer {
	return net.Dialer{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_IP, syscall.IP_TOS, dscp<<2) })
	}}
}

func TestRulesChooseAControllerOrNoSplitting(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.start(quickLink + "--proxy both" + r.file(`
rules:
  - {port: 22, split: false}
  - {port: [20-30], prefix: 192.0.2.2, cc: westwood}
  - {prefix: "2001:db8::/32", cc: cubic}
  - {dscp: ef, cc: "arb:theta=0.9"}
  - {vlan: 1-4095, cc: tahoe}
`))
	want := map[string]string{}
	for _, c := range []struct {
		server     string
		dscp       int
		controller string
	}{
		{"192.0.2.2:22", 46, ""}, {"192.0.2.2:23", 46, "westwood"}, {"[2001:db8::2]:23", 0, "cubic"},
		{"192.0.2.2:80", 46, "arb:theta=0.9"}, {"192.0.2.2:81", 0, "aimd"},
	} {
		listener := r.listenAt(r.Server, netip.MustParseAddrPort(c.server))
		client, err := r.dial(r.Client, withDSCP(c.dscp), c.server)
		check(t, err)
		server := r.accept(listener)
		for _, way := range [][2]*net.TCPConn{{client, server}, {server, client}} {
			go func() { _, _ = way[0].Write(make([]byte, 1e6)) }()
			_, err = io.CopyN(io.Discard, way[1], 1e6)
			check(t, err)
		}
		if c.controller != "" {
			ends := client.LocalAddr().String() + " " + c.server
			want[ends+" up"], want[ends+" down"] = c.controller, c.controller
		}
	}

	var flows []control.Flow
	r.ask("flows", &flows)
	got := map[string]string{}
	keys := map[string][]string{
		"aimd": {"alpha", "beta", "peak_packets"}, "westwood": {"bandwidth_bps"}, "arb:theta=0.9": {"queue_seconds", "rate_bps", "region"},
	}
	for _, f := range flows {
		got[f.LAN.String()+" "+f.WAN.String()+" "+f.Direction] = f.Controller
		if f.BytesAcked < 900e3 || f.BytesAcked > 1e6 || f.MinRTTSeconds < 0.004 || f.WindowPackets < 2 ||
			!slices.Equal(slices.Sorted(maps.Keys(f.State)), keys[f.Controller]) {
			t.Errorf("%+v", f)
		}
	}
	if !maps.Equal(got, want) || r.status().Proxy.BypassedTotal != 2 {
		t.Errorf("got %v, want %v; %+v", got, want, r.status().Proxy)
	}
	line := regexp.MustCompile(`192.0.2.1:\d+ +← +192.0.2.2:81 +aimd +[\d.]+ \w?bit/s +\d+p +[\d.]+ ms +\d+ +alpha [\d.]+, beta 0\.\d+, peak \d+p\n`)
	if table := run(t, nil, "%s flows --control %s", shaperd, r.socket); !line.MatchString(table) {
		t.Error(table)
	}
}

func TestARuleSeesTheVLANOfASYN(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	r.start(quickLink + r.file("rules: [{vlan: 7, split: false}]"))
	captured := r.capture(r.Server, 2, "")
	plain := r.segment(layers.TCP{SrcPort: 1000, DstPort: 80, SYN: true}, "")
	r.sendRaw(r.Client, ethernet(0x0800, plain, 7), ethernet(0x0800, r.segment(layers.TCP{SrcPort: 1001, DstPort: 80, SYN: true}, ""), 8))
	captured()
	if s := r.status().Proxy; s.Bypassed["rule"] != 1 || s.Handshakes+s.Bypassed["unanswered"] != 1 {
		t.Errorf("%+v", s)
	}
}

func TestNoFlowsIsAnEmptyList(t *testing.T) {
	t.Parallel()
	var flows json.RawMessage
	if newRig(t).start(quickLink+"--proxy off").ask("flows", &flows); string(flows) != "[]" {
		t.Errorf("%s", flows)
	}
}

// The outage causes timeouts, and the late packets losses that are then undone.
func TestEveryControllerGetsGoingAgain(t *testing.T) {
	for _, controller := range cc.Names() {
		t.Run(controller, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush()
			r.start("--delay 5ms --buffer 20p --reorder-up 0.5%:late=15ms --trace-end hold --cc " + controller +
				" --trace-up " + r.write("outage", "time,rate\n0,20mbit\n1s,0\n2s,20mbit\n"))
			client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
			b := &bulk{sender: client}
			carry := func(data []byte) {
				go func() { _, _ = client.Write(data) }() // the reader finds any failure
				got := make([]byte, len(data))
				_, err := io.ReadFull(server, got)
				if check(t, err); !bytes.Equal(got, data) {
					t.Fatal("the stream has changed")
				}
			}
			for r.status().UptimeSeconds < 2.5 || r.flow(b).RTTSeconds > 0.03 { // the outage lingers in the timeout
				carry(noise(1, 1e6))
			}
			busy := r.flow(b)
			time.Sleep(2 * time.Second)
			carry(noise(2, 1000))
			if idle := r.flow(b); busy.Retransmissions == 0 || idle.WindowPackets > 12 && idle.State["region"] != "ramp" {
				t.Errorf("busy: %+v\nafter an idle time: %+v", busy, idle)
			}
			carry(noise(3, 1e6))
		})
	}
}
