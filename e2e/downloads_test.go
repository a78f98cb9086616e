package e2e

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/control"
)

const (
	pacedLink = "--rate 19.6mbit --buffer 100ms --downloads paced "
	// deepProvider would queue a whole second, and so loses nothing in a stall of the machine.
	deepProvider = "--rate 20mbit --delay 10ms --buffer 1s --proxy off"
)

// download opens a connection from the lan, on which the server sends without end.
func (r *rig) download(server netip.Addr) *bulk {
	receiver, sender := r.connect(r.Client, r.Server, server)
	return pour(sender, receiver, endless)
}

// awaitMore returns when so much more of each has arrived.
func (r *rig) awaitMore(bytes int64, bulks ...*bulk) {
	r.t.Helper()
	goals := map[*bulk]int64{}
	for _, b := range bulks {
		goals[b] = b.received.Load() + bytes
	}
	for b, goal := range goals {
		eventually(r.t, "a flow goes on", func() bool { return b.received.Load() >= goal })
	}
}

// The pipe is 33 packets. A sender that was not held back would have a thousand in flight by then.
func TestPacedSendersKeepToThePipe(t *testing.T) {
	type network struct {
		flags, lacks string
		open         func(r *rig) *bulk
	}
	ipv4 := func(r *rig) *bulk { return r.download(r.Server.IPv4) }
	sideBySide(t, map[string]network{
		"unsplit":             {"--proxy off", "", ipv4},
		"split":               {"--proxy lan", "", ipv4},
		"split on both sides": {"--proxy both", "", ipv4},
		"IPv6":                {"", "", func(r *rig) *bulk { return r.download(r.Server.IPv6) }},
		"opened from the wan": {"", "", func(r *rig) *bulk { return r.send(r.Server, r.Client, 80, endless) }},
		"no options":          {"", "tcp_timestamps tcp_sack tcp_window_scaling", ipv4},
	}, func(t *testing.T, n network) {
		r := newVethRig(t).inLine(pacedLink+n.flags, deepProvider)
		for option := range strings.FieldsSeq(n.lacks) {
			r.sysctl(r.Server, "ipv4."+option, "0")
		}
		b := n.open(r)
		r.awaitMore(2e6, b)
		var flights []float64
		for range 9 {
			r.awaitMore(100e3, b)
			flights = append(flights, float64(tcpInfo(t, b.sender).Unacked))
		}
		if s := r.status().Downloads; median(flights) > 2*33 || s.PacedBytes < 10*s.UnpacedBytes || s.Followed != 1 {
			t.Errorf("in flight: %v; %+v", flights, s)
		}
		var flows []control.Flow
		r.ask("flows", &flows)
		if text := r.tell("flows").succeed(); !strings.Contains(text, "paced") || flows[0].Direction != "down" || flows[0].RateBPS == 0 {
			t.Error(text, flows)
		}
	})
}

func TestPacedStreamsArriveWholeThroughABadNetwork(t *testing.T) {
	t.Parallel()
	r := newVethRig(t).inLine(pacedLink, "--rate 20mbit --delay 2ms --buffer 10p --proxy off --loss 1% --reorder 1%:late=3ms --duplicate 1% --corrupt 0.5%")
	for _, server := range []netip.Addr{r.Server.IPv4, r.Server.IPv6} {
		client, served := r.connect(r.Client, r.Server, server)
		for _, size := range []int{1, 3000, 14480, 400e3, 100, 400e3} {
			transfer(t, client, served, 100)
			transfer(t, served, client, size)
		}
	}
}

// With 30 flows at 2 Mbit/s, most have a closed window and nothing in flight at any moment.
func TestPacedDownloadsOutliveTheGateway(t *testing.T) {
	sideBySide(t, map[string]func(r *rig){
		"set":  func(r *rig) { r.tell("set --downloads queued --rate 20mbit").succeed() },
		"stop": (*rig).stop,
		"kill": func(r *rig) { r.gateway.signal(syscall.SIGKILL).wait() },
		"hang": func(r *rig) {
			r.freeze(syscall.SIGSTOP)
			time.Sleep(300 * time.Millisecond)
			r.gateway.signal(syscall.SIGCONT)
		},
	}, func(t *testing.T, end func(*rig)) {
		r := newVethRig(t).hush().start("--rate 2mbit --buffer 1s --downloads paced:initial_window=2 --proxy off --on-failure pass --keep-wire")
		receivers := map[*net.TCPConn]*net.TCPConn{}
		for range 30 {
			receiver, sender := r.connect(r.Client, r.Server, r.Server.IPv4)
			receivers[sender] = receiver
		}
		var bulks []*bulk
		for sender, receiver := range receivers {
			bulks = append(bulks, pour(sender, receiver, endless))
		}
		eventually(t, "they wait for the link", func() bool { return r.status().Downloads.Waiting > 10 })
		end(r)
		r.awaitMore(20e3, bulks...)
	})
}

func TestPacingCanBeginLiveAndRulesExemptFromIt(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	r.start("--rate 20mbit --delay 5ms --buffer 100p" + r.file("rules: [{port: 81, downloads: queued}]"))
	older := r.send(r.Server, r.Client, 80, endless)
	if text := r.tell("set --downloads paced").succeed(); !strings.Contains(text, "downloads paced") {
		t.Error(text)
	}
	exempt, paced := r.send(r.Server, r.Client, 81, endless), r.send(r.Server, r.Client, 82, endless)
	r.awaitMore(100e3, older, exempt, paced)
	if f, s := r.flow(paced), r.status().Downloads; f.Controller != "paced" || s.Followed != 1 || s.UnpacedBytes < 200e3 {
		t.Errorf("%+v, %+v", f, s)
	}
	refused(t, r.tell("set --rate-down unlimited"), 2, "--downloads paced needs", "--rate-down")
}

// The flood keeps our own buffer full, and offers twice the link.
func TestAFloodDoesNotPushOutWhatWasGranted(t *testing.T) {
	t.Parallel()
	r := newVethRig(t).hush().start("--rate 2mbit --delay 5ms --buffer 5p --downloads paced --proxy off")
	b := r.download(r.Server.IPv4)
	r.awaitMore(50e3, b)
	client, server := r.udp(r.Server.IPv4)
	go func() {
		for ; ; time.Sleep(2 * time.Millisecond) {
			if _, err := server.WriteTo(make([]byte, 1000), client.LocalAddr()); errors.Is(err, net.ErrClosed) {
				return
			}
		}
	}()
	eventually(t, "the buffer overflows", func() bool { return r.status().Down.Drops.Buffer > 100 })
	before := tcpInfo(t, b.sender)
	r.awaitMore(300e3, b)
	// A sender whose ACKs a busy machine has held up may send again what was not lost, and is told so.
	after := tcpInfo(t, b.sender)
	if lost := int(after.Total_retrans-before.Total_retrans) - int(after.Dsack_dups-before.Dsack_dups); lost > 2 {
		t.Errorf("%d of its packets were lost", lost)
	}
}

func TestAnIdleConnectionIsLeftItsInitialWindow(t *testing.T) {
	t.Parallel()
	r := newVethRig(t).hush().inLine(pacedLink, deepProvider)
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	for range 2 {
		go func() { _, _ = server.Write(make([]byte, 1e6)) }() // the reader finds any failure
		_, err := io.CopyN(io.Discard, client, 1e6)
		check(t, err)
		eventually(t, "the credit is taken back", func() bool {
			info := tcpInfo(t, server)
			return info.Unacked == 0 && info.Snd_wnd > 0 && info.Snd_wnd <= 10*1448
		})
		transfer(t, client, server, 100)
	}
}

func TestAPolicerDropsWhatExceedsItsBurstAndQueuesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 10kbit --queue policer:burst=20kB --proxy off")
	sender, receiver := r.udp(r.Server.IPv4)
	for range 40 {
		write(t, sender, make([]byte, 958))
	}
	wantDatagrams(t, receiver, 19) // beside ARP
	eventually(t, "the rest is dropped", func() bool { s := r.status().Up; return s.Drops.Buffer >= 15 && s.PacketsHeld == 0 })
	if s := r.status().Up; s.QueueDelay.MaxSeconds != 0 || s.Queue != "policer:burst=20kB" || s.BufferBytes != 20e3 {
		t.Errorf("%+v", s)
	}
}

func wantDatagrams(t *testing.T, receiver *net.UDPConn, n int) {
	t.Helper()
	check(t, receiver.SetReadDeadline(time.Now().Add(10*time.Second))) // a queue would take 15
	for i := range n {
		if _, err := receiver.Read(make([]byte, 2000)); err != nil {
			t.Fatalf("datagram %d: %v", i+1, err)
		}
	}
}
