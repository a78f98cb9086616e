package e2e

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/namespace"
)

// impaired sends numbered frames across a link, and returns what tcpdump sees of them.
func impaired(t *testing.T, flags string) (sent, got [][]byte, up control.Direction) {
	const n = 500
	for i := range n {
		sent = append(sent, ethernet(0x88b5, bytes.Repeat(binary.BigEndian.AppendUint16(nil, uint16(i)), 30)))
	}
	// The first run tells how many frames to wait for. The second has the same seed.
	for range 2 {
		r := newRig(t).hush().start("--rate unlimited --proxy off --seed 1 " + flags)
		captured := func() [][]byte { return nil }
		if up.PacketsOut > 0 {
			captured = r.capture(r.Server, int(up.PacketsOut), "")
		}
		r.sendRaw(r.Client, sent...)
		first := up
		if up, got = r.settled(n), captured(); got != nil && (up.PacketsOut != first.PacketsOut || up.PacketsCorrupted != first.PacketsCorrupted) {
			t.Errorf("one seed gave %+v and %+v", first, up)
		}
	}
	return sent, got, up
}

func TestImpairmentsReachTheWire(t *testing.T) {
	inOrder := func(frames [][]byte) bool { return slices.IsSortedFunc(frames, bytes.Compare) }
	for flags, holds := range map[string]func(sent, got [][]byte, up control.Direction) bool{
		"--loss 10%": func(_, got [][]byte, up control.Direction) bool {
			return inOrder(got) && up.Drops.Loss > 30 && up.Drops.Loss < 70 && len(got) == 500-int(up.Drops.Loss)
		},
		"--loss-up gemodel:p=100%,r=100%": func(sent, got [][]byte, _ control.Direction) bool {
			return len(got) == 250 && bytes.Equal(got[249], sent[498])
		},
		"--duplicate 10%": func(sent, got [][]byte, up control.Direction) bool {
			return up.PacketsDuplicated > 30 && len(got) == 500+int(up.PacketsDuplicated) && slices.EqualFunc(slices.CompactFunc(got, bytes.Equal), sent, bytes.Equal)
		},
		"--corrupt 10%": func(sent, got [][]byte, up control.Direction) bool {
			flipped := 0
			for i, frame := range got {
				for j, octet := range frame {
					flipped += bits.OnesCount8(octet ^ sent[i][j])
				}
			}
			return flipped > 30 && flipped == int(up.PacketsCorrupted)
		},
		"--delay 20ms --jitter 10ms:normal":  func(_, got [][]byte, _ control.Direction) bool { return len(got) == 500 && inOrder(got) },
		"--delay 20ms --jitter 10ms:reorder": func(_, got [][]byte, _ control.Direction) bool { return len(got) == 500 && !inOrder(got) },
		"--delay 20ms --reorder 10%":         func(_, got [][]byte, _ control.Direction) bool { return len(got) == 500 && !inOrder(got) },
	} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			if sent, got, up := impaired(t, flags); !holds(sent, got, up) {
				t.Errorf("got %d frames: %+v", len(got), up)
			}
		})
	}
}

func TestTCPSurvivesEveryImpairmentThroughTheProxy(t *testing.T) {
	t.Parallel()
	r := newRig(t).start("--rate 50mbit --delay 2ms --buffer 100p --proxy both --loss 0.5% --jitter 1ms:pareto,reorder --reorder 1% --duplicate 1% --corrupt 0.5%")
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	exchange(t, client, server, 2e6)
}

func TestAClassHasItsOwnDelay(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	r.start("--rate 10mbit --delay 1ms" + r.file("rules: [{dscp: ef, delay: 0}, {prefix: 192.0.2.2, delay: 100ms, delay-down: 200ms}]"))
	if far, near := r.ping("-c 2 -i 0.2")[0], r.ping("-c 5 -i 0.2 -Q 0xb8")[0]; far < 302 || near > 100 {
		t.Errorf("pings took %g ms, and %g ms as EF", far, near)
	}
}

func TestWithECNAFlowIsMarkedAndNotDropped(t *testing.T) {
	for _, c := range []struct{ queue, flags string }{
		{"codel:ecn", "--proxy off"}, {"fq_codel:ecn", "--cc aimd"}, {"red:ecn,weight=0.1,min=0.2%,max=0.5%", "--cc paced-reno"},
		{"drophead:ecn,mark=0.5%", "--cc westwood"}, {"pie:ecn,mark_max=100%", "--cc paced-westwood"}, {"codel:ecn", "--cc tahoe"},
		{"codel:ecn", "--cc arb:threshold=1,noise=1"},
	} {
		for _, v6 := range []bool{false, true} {
			t.Run(c.queue+" "+c.flags, func(t *testing.T) {
				t.Parallel()
				r := newRig(t)
				capture := r.write("capture", "")
				r.start("--rate 10mbit --delay 5ms --buffer 4000p --pcap-snaplen 54 --pcap " + capture + " --queue " + c.queue + " " + c.flags)
				check(t, namespace.Do(r.Client.Namespace, func() error { return namespace.Sysctl(map[string]string{"ipv4.tcp_ecn": "1"}) }))
				address, marks := r.Server.IPv4, "ip[1] & 3 == 3"
				if v6 {
					address, marks = r.Server.IPv6, "ip6[1] & 0x30 == 0x30"
				}
				captured := r.capture(r.Server, 5, marks)
				a, b := r.connect(r.Client, r.Server, address) // both first, for a SYN cannot be marked
				x, y := r.connect(r.Client, r.Server, address)
				flows := []*bulk{pour(a, b, endless), pour(x, y, endless)}
				captured()
				eventually(t, "the flows have answered the marks", func() bool { return flows[0].received.Load()+flows[1].received.Load() > 2e6 })
				senders := run(t, r.Client.Namespace, "ss --tcp --info")
				if c.flags != "--proxy off" {
					senders = strings.Join(r.legs(), "")
				}
				// A mark with a wrong checksum would show here.
				bad := run(t, r.Server.Namespace, "nstat --ignore --noupdate IpInHdrErrors TcpInCsumErrors")
				if up := r.status().Up; up.PacketsMarked < 5 || strings.Count(bad, "\n") != 1 || !strings.Contains(senders, "ssthresh") {
					t.Errorf("%+v\n%s%s", up, bad, senders)
				}
				r.stop()
				// Bare ACKs and the like cannot be marked, and so may be dropped.
				capable := run(t, nil, "tshark -n -r %s -Y ip.dsfield.ecn>0||ipv6.tclass.ecn>0 -T fields -e frame.interface_name", capture)
				if strings.Count(capable, "up-out") < 1000 || strings.Contains(capable, "dropped") {
					t.Errorf("of the packets that allow a mark, %d left and %d were dropped", strings.Count(capable, "up-out"), strings.Count(capable, "dropped"))
				}
			})
		}
	}
}

// The wait in the buffer is the model's own, and so owes nothing to the machine's load.
func TestCoDelHoldsAFlowNearItsTargetInALargeBuffer(t *testing.T) {
	for queue, want := range map[string][2]float64{"droptail": {0.030, 0.080}, "codel": {0.001, 0.008}, "fq_codel": {0.001, 0.008}, "pie": {0.005, 0.025}} {
		t.Run(queue, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start("--rate 20mbit --delay 10ms --buffer 4BDP --proxy off --queue " + queue)
			b := r.upload(0)
			after := func(bytes int64) control.Delays {
				eventually(t, "the flow has got on", func() bool { return b.received.Load() > bytes })
				return r.status().Up.QueueDelay
			}
			settled := after(6e6)
			if mean := after(16e6).MeanSince(settled); mean < want[0] || mean > want[1] {
				t.Errorf("a mean wait of %g s", mean)
			}
		})
	}
}

func TestFQCoDelLetsAPingPassAFlood(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 1mbit --buffer 2s --proxy off --queue fq_codel:target=60s")
	sender, _ := r.udp(r.Server.IPv4)
	sendNumbered(t, sender, 250, 0)
	r.ping("-c 1")
	if up := r.status().Up; up.QueuedPackets == 0 {
		t.Errorf("the ping waited for the whole flood: %+v", up)
	}
}

func TestALinkRecoversFromAnOutage(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	r.start("--trace-end hold --buffer 50p --trace " + r.write("outage.csv", "Time (s);Rate;Delay\r\n0;5mbit;1ms\r\n1,5;0;\r\n3;20mbit;4ms\r\n"))
	b := r.send(r.Client, r.Server, 0, 3e6)
	var during control.Status
	eventually(t, "the link is down", func() bool { during = r.status(); return during.Up.Outage })
	<-b.done
	after := r.status()
	if during.Up.CapacityBytes != 937500 || during.Up.BytesOut > 937500 || b.received.Load() != 3e6 ||
		after.UptimeSeconds < 3 || after.Up.RateBPS != 20e6 || after.Down.DelaySeconds != 0.004 {
		t.Errorf("%d bytes arrived\nduring: %+v\nafter: %+v", b.received.Load(), during.Up, after.Up)
	}
}

func TestRTTAutoFindsTheDelayOfASecondGateway(t *testing.T) {
	for _, c := range []struct {
		flags string
		want  float64
	}{{"", 0.060}, {"--proxy off --buffer 2BDP", 0.060}, {"--proxy both --rtt auto --delay 10ms", 0.080}} {
		t.Run(c.flags, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().inLine("--rate 10mbit "+c.flags, "--rate unlimited --delay 30ms --proxy off")
			if up := r.status().Up; up.RTTSeconds != 0.1 || !up.RTTAuto {
				t.Errorf("at first: %+v", up)
			}
			r.upload(0)
			var up control.Direction
			eventually(t, "the estimate has settled", func() bool { up = r.status().Up; return math.Abs(up.RTTSeconds/c.want-1) < 0.03 })
			share := map[string]float64{"25%BDP": 0.25, "2BDP": 2}[up.Buffer]
			if math.Abs(float64(up.BufferBytes)-share*1.25e6*up.RTTSeconds) > 1 {
				t.Errorf("%+v", up)
			}
			// The link itself must have the new size: the queue comes near it, and does not pass it.
			before := up.Drops.Buffer
			eventually(t, "the buffer has overflowed", func() bool {
				if up = r.status().Up; up.Drops.Buffer > before+1 && float64(up.QueuedBytes) > share*1.25e6*c.want*1.05+1514 {
					t.Fatalf("%+v", up)
				}
				return up.Drops.Buffer > before+2
			})
		})
	}
}

func TestABufferFollowsTheNumberOfFlows(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 20mbit --delay 10ms --buffer 1BDP/sqrt(n)")
	var flows []*bulk
	for range 16 {
		flows = append(flows, r.upload(0))
	}
	buffers := func(up int64) func() bool {
		return func() bool {
			s := r.status()
			return math.Abs(float64(s.Up.BufferBytes-up)) < 0.04*float64(up) && s.Down.BufferBytes == 50000 && s.Up.QueuedBytes < up*11/10
		}
	}
	eventually(t, "the buffer is a quarter", buffers(12500))
	if said := run(t, nil, "%s status --control %s", shaperd, r.socket); !strings.Contains(said, "active flows 1") {
		t.Error(said)
	}
	for _, b := range flows[4:] {
		b.stop()
	}
	eventually(t, "the buffer is a half", buffers(25000))
}

func TestTheRecordsShowEveryPacket(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	capture, log := r.write("capture", "stale"), r.write("log", strings.Repeat("stale\n", 1e5))
	r.start("--proxy off --buffer 4p --loss-up gemodel:p=100%,r=100% --pcap " + capture + " --packet-log " + log + " --trace " + r.write("trace", "1000\n"))
	sender, _ := r.udp(r.Server.IPv4)
	sendNumbered(t, sender, 8, 0)
	time.Sleep(100 * time.Millisecond)
	if up := r.settled(8); up.Drops != (control.Drops{Buffer: 3, Loss: 2}) {
		t.Fatalf("%+v", up)
	}
	r.stop()

	lines := run(t, nil, "tshark -n -r %s -o udp.check_checksum:TRUE -T fields -e frame.interface_name -e frame.comment -e udp.checksum.status", capture)
	for line, want := range map[string]int{"up-in\t\t1\n": 8, "up-out\t\t1\n": 3, "up-dropped\tdropped: buffer\t1\n": 3, "up-dropped\tdropped: loss\t1\n": 2, "\n": 16} {
		if strings.Count(lines, line) != want {
			t.Errorf("want %d of %q in:\n%s", want, line, lines)
		}
	}
	lines = run(t, nil, "cat %s %s.down", log, log)
	for part, want := range map[string]int{" + 990\n": 8, " - 990 ": 5, " d 1 990\n": 3, "\n2000 # 1504\n": 2, "# base timestamp: 0\n": 2, "stale": 0} {
		if strings.Count(lines, part) != want {
			t.Errorf("want %d of %q in:\n%s", want, part, lines)
		}
	}
}

func TestAFullDiskIsReportedAndStopsNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	disk := t.TempDir()
	run(t, nil, "mount -t tmpfs -o size=1m none %s", disk)
	t.Cleanup(func() { run(t, nil, "umount %s", disk) })
	r.start(quickLink + "--pcap " + disk + "/capture")
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	exchange(t, client, server, 3e6)
	eventually(t, "the loss is counted", func() bool {
		file := r.status().Recordings[0]
		return file.Lost > 0 && file.Written > 0 && file.Error == "no space left on device"
	})
	if r.stop(); !strings.Contains(r.gateway.stderr.String(), "records were lost") {
		t.Error(r.gateway.stderr.String())
	}
	run(t, nil, "tshark -n -q -r %s/capture", disk) // it fails on a file that ends in mid-record
}
