package e2e

import (
	"net"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/shaper"
)

func TestLinkpacedSharesTheLinkAndFollowsAChange(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 8mbit --delay 10ms --buffer 2p --proxy both")
	r.tell("set --cc linkpaced").succeed()
	flows := []*bulk{r.upload(0), r.upload(0), r.upload(0), r.upload(0), r.send(r.Server, r.Client, 0, endless)}
	share := func(least, most float64) func(control.Flow) bool {
		return func(f control.Flow) bool {
			told, _ := f.State["share_bps"].(float64)
			return f.BytesAcked > 200e3 && f.State["bottleneck"] == "here" && told > least && told < most
		}
	}
	r.watch(flows[0], "it has a quarter of the link", share(1.5e6, 2.2e6))
	r.tell("set --rate 16mbit").succeed()
	r.watch(flows[0], "it has a quarter of the new link", share(3e6, 4.4e6))
	r.tell("set --cc aimd").succeed()
	for _, b := range flows[1:] {
		b.stop()
	}
	r.watch(flows[0], "it has all of it", share(12e6, 50e6))
	if s := r.status().Up; s.PacerWait.Count < 500 || s.PacerWait.SumSeconds == 0 || s.BufferFrames != 2 {
		t.Errorf("%+v", s)
	}
	if said := r.tell("status").succeed(); !strings.Contains(said, "wait in the scheduler") {
		t.Error(said)
	}
}

func TestLinkpacedNeverOverflowsItsOwnBuffer(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 10mbit --delay 10ms --buffer 5p --cc linkpaced")
	var flows []*bulk
	for range 20 {
		flows = append(flows, r.send(r.Client, r.Server, 0, 100e3))
	}
	for _, b := range flows {
		if <-b.done; b.received.Load() != 100e3 {
			t.Errorf("%d bytes arrived", b.received.Load())
		}
	}
	if s := r.status().Up; s.Drops.Total() != 0 || s.PacerWait.Count < 20*69 {
		t.Errorf("%+v", s)
	}
}

// Each upload waits for seconds, but not its ACKs for the other way.
func TestAnUploadsQueueDoesNotHoldUpItsACKs(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate-up 20kbit --rate-down 10mbit --delay 1ms --buffer 100p --cc linkpaced")
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	upload := pour(client, server, endless)
	eventually(t, "the upload has a queue", func() bool { return r.status().Up.PacerPackets >= 3 })
	before, download := upload.received.Load(), pour(server, client, 20e3)
	<-download.done
	if meanwhile := upload.received.Load() - before; download.received.Load() != 20e3 || meanwhile > 2*1460 {
		t.Errorf("%d bytes have come down, and %d gone up", download.received.Load(), meanwhile)
	}
}

// Each flow has a window of three packets at least, so a crowd can overfill the scheduler.
func TestAFullSchedulerLosesPacketsAndNoData(t *testing.T) {
	t.Parallel()
	const flows, size = 1200, 5e3
	r := newRig(t).hush().start("--rate 100mbit --delay 1ms --buffer 50p --cc linkpaced")
	var clients, servers []*net.TCPConn
	for range flows {
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		clients, servers = append(clients, client), append(servers, server)
	}
	r.tell("set --rate-up 100kbit").succeed()
	for i, client := range clients {
		write(t, client, noise(uint64(i), size))
		check(t, client.CloseWrite())
	}
	eventually(t, "the scheduler overflows", func() bool {
		s := r.status().Up
		return s.PacerPackets >= shaper.PacerPackets/4*3 && s.Drops.Buffer > 0
	})
	r.tell("set --rate-up 100mbit").succeed()
	for i, server := range servers {
		wantStream(t, server, noise(uint64(i), size))
	}
	if s := r.status().Up; s.PacketsIn != s.PacketsOut+s.PacketsHeld+s.Drops.Total() || s.Drops.Overload != 0 {
		t.Errorf("%+v", s)
	}
}

func TestLinkpacedFindsABottleneckFurtherOn(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().inLine("--rate 10mbit --buffer 20p --cc linkpaced", "--rate 5mbit --delay 10ms --buffer 10p --proxy off")
	r.watch(r.upload(0), "it has backed off", func(f control.Flow) bool {
		return f.BytesAcked > 1e6 && f.State["bottleneck"] == "beyond" && f.WindowPackets <= 20 && f.Retransmissions < 70
	})
}
