package e2e

import (
	"bytes"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/control"
)

// busyConnections opens one that is quiet, one whose reader has stalled, and one that sends both ways. The
// returned function finishes all three, and checks every byte.
func (r *rig) busyConnections() (finish func()) {
	t := r.t
	quiet, quietPeer := r.connect(r.Client, r.Server, r.Server.IPv4)
	transfer(t, quiet, quietPeer, 1e5)

	writer, stalled := r.connect(r.Client, r.Server, r.Server.IPv6)
	data := noise(8, 20e6)
	check(t, writer.SetWriteDeadline(time.Now().Add(time.Second)))
	written, err := writer.Write(data)
	if !timedOut(err) {
		t.Fatalf("the writer was not stopped: %v", err)
	}

	a, b := r.connect(r.Server, r.Client, r.Client.IPv4)
	var sending sync.WaitGroup
	sending.Go(func() { exchangeAtOnce(t, a, b, 20e6) })
	eventually(t, "data flows", func() bool { return tcpInfo(t, a).Bytes_received > 1e6 })
	return func() {
		sending.Wait()
		exchange(t, quiet, quietPeer, 1e5)
		check(t, writer.CloseWrite())
		if got, err := io.ReadAll(stalled); err != nil || !bytes.Equal(got, data[:written]) {
			t.Errorf("%d bytes were written, and %d arrived: %v", written, len(got), err)
		}
	}
}

func TestEveryOrderlyEndHandsConnectionsBack(t *testing.T) {
	const link = "--rate 50mbit --delay 10ms --buffer 50p --proxy both "
	for name, end := range map[string]func(*rig){
		"SIGTERM":     func(r *rig) { r.gateway.signal(syscall.SIGTERM).await("handing the split connections back").succeed() },
		"SIGINT":      func(r *rig) { r.gateway.signal(syscall.SIGINT).succeed() },
		"an upgrade":  func(r *rig) { r.stop(); r.start(link) },
		"a dark gap":  func(r *rig) { r.stop(); r.detach("").succeed(); time.Sleep(time.Second); r.start(link) },
		"--proxy off": func(r *rig) { r.tell("set --proxy off").succeed(); r.awaitHandedBack("rule", 6) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).start(link + "--keep-wire --drain 100s")
			finish, first := r.busyConnections(), r.gateway
			if s := r.status().Proxy; s.Flows != 6 {
				t.Errorf("%+v", s)
			}
			end(r)
			finish()
			if log := first.stderr.String(); strings.Contains(log, "reset") {
				t.Error(log)
			}
		})
	}
}

// awaitHandedBack waits until so many splits have ended for a cause, and no other is left.
func (r *rig) awaitHandedBack(cause string, n uint64) {
	r.t.Helper()
	eventually(r.t, "the connections are handed back", func() bool { s := r.status().Proxy; return s.HandedBack[cause] == n && s.Flows == 0 })
}

// What the relay has taken at the first rate needs far longer than --drain at the second.
func TestAStopWaitsForASlowLinkThatDelivers(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 10mbit --delay 1ms --buffer 1000p --keep-wire --drain 3s")
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	data := noise(3, 3e6)
	go func() { _, _ = client.Write(data); _ = client.CloseWrite() }() // the reader finds any failure
	var reader sync.WaitGroup
	reader.Go(func() {
		if got, err := io.ReadAll(server); err != nil || !bytes.Equal(got, data) {
			t.Errorf("%d bytes arrived: %v", len(got), err)
		}
	})
	defer reader.Wait()
	eventually(t, "the relay holds much", func() bool { return r.status().Up.QueuedBytes > 250e3 })
	r.tell("set --rate-up 250kbit").succeed()
	r.gateway.signal(syscall.SIGTERM)
	if r.gateway.succeed(); strings.Count(r.gateway.stderr.String(), "undelivered") < 2 {
		t.Error(&r.gateway.stderr)
	}
}

func TestAStopWaitsOutAnOutageForAsLongAsItMay(t *testing.T) {
	stuck := func(t *testing.T, drain string) (r *rig, client, server *net.TCPConn) {
		t.Parallel()
		r = newRig(t).start(quickLink + "--keep-wire --drain " + drain)
		client, server = r.connect(r.Client, r.Server, r.Server.IPv4)
		r.drop(r.Server, "tcp flags & rst == 0")
		write(t, client, []byte("acknowledged"))
		check(t, awaitAcknowledged(client))
		r.gateway.signal(syscall.SIGTERM).await("handing the split connections back")
		return r, client, server
	}
	t.Run("it ends in time", func(t *testing.T) {
		r, client, server := stuck(t, "100s")
		r.knock(0, server.LocalAddr().(*net.TCPAddr).AddrPort(), r.Client)
		if s := r.status(); !s.Draining || s.Proxy.Flows != 1 || s.Proxy.Bypassed["stopping"] != 1 {
			t.Errorf("%+v", s)
		}
		r.stopDropping(r.Server)
		r.gateway.succeed()
		check(t, client.CloseWrite())
		wantStream(t, server, []byte("acknowledged"))
	})
	for drain, signals := range map[string]int{"300ms": 0, "100s": 1} {
		t.Run("it outlasts "+drain, func(t *testing.T) {
			r, client, server := stuck(t, drain)
			for range signals {
				r.gateway.signal(syscall.SIGTERM)
			}
			r.gateway.await("reset the split connections").succeed()
			for _, end := range []io.Reader{client, server} {
				_, err := io.ReadAll(end)
				wantError(t, err, syscall.ECONNRESET)
			}
		})
	}
}

func TestAQuietConnectionOutlivesACrashAndAHang(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		// A little stays within the windows that the proxy knows, and much does not.
		for name, size := range map[string]int{"nothing": 0, "a little": 1000, "much": 20e6} {
			t.Run(signal.String()+" while "+name+" is sent", func(t *testing.T) {
				t.Parallel()
				r := newRig(t).start(failOpen + "--proxy both")
				client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
				converse := func(size int) { transfer(t, client, server, size); transfer(t, server, client, size) }
				converse(1e6)
				eventually(t, "the relays are empty", func() bool { s := r.status().Proxy; return s.MemoryBytes == 0 && s.FlowsTotal == 2 })
				r.freeze(signal)
				time.Sleep(200 * time.Millisecond)
				converse(size)
				if signal == syscall.SIGSTOP {
					r.gateway.signal(syscall.SIGCONT)
				} else {
					r.start(failOpen + "--proxy both")
				}
				r.status() // it forwards again
				exchange(t, client, server, 1e6)
				eventually(t, "no leg is left", func() bool { return r.status().Proxy.Flows == 0 })
			})
		}
	}
}

// The hosts go on sending, and the kernel gives each the other's segments.
func TestACrashLeavesNoStreamWrongOrCleanlyEnded(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(failOpen + "--proxy both")
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	transfer(t, client, server, 1e5)
	transfer(t, server, client, 1e5)
	r.tell("set --loss 100%").succeed()
	for _, end := range []*net.TCPConn{client, server} {
		write(t, end, []byte("acknowledged, and lost"))
		check(t, awaitAcknowledged(end))
	}
	r.freeze(syscall.SIGKILL)
	time.Sleep(100 * time.Millisecond)
	crossed := r.capture(r.Server, 1, "tcp and greater 100")
	for _, end := range []*net.TCPConn{client, server} {
		write(t, end, noise(2, 100))
		check(t, end.CloseWrite())
		check(t, end.SetReadDeadline(time.Now().Add(2*time.Second)))
	}
	crossed()
	for _, end := range []*net.TCPConn{client, server} {
		if got, err := io.ReadAll(end); len(got) > 0 || err == nil {
			t.Errorf("%d bytes more, and then: %v", len(got), err)
		}
	}
}

func TestOnlyAConnectionThatSendsEnoughIsSplit(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start(quickLink + "--split-after 64kB")
	idle := r.status().Process.Descriptors
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	transfer(t, client, server, 60e3)
	transfer(t, server, client, 5e6)
	if s := r.status(); s.Proxy.FlowsTotal != 0 || s.Proxy.Followed != 1 || s.Proxy.SplitAfterBytes != 64e3 || s.Process.Descriptors > idle+1 {
		t.Errorf("%+v", s)
	}
	for turn := range uint64(2) {
		transfer(t, client, server, 2e6)
		flows, err := control.GetFlows(t.Context(), r.socket)
		if check(t, err); len(flows) != 1 || flows[0].BytesAcked < 1e6 {
			t.Fatalf("%+v", flows)
		}
		if turn == 0 {
			r.awaitHandedBack("quiet", 1)
			eventually(t, "its descriptors are closed", func() bool { return r.status().Process.Descriptors <= idle })
		}
	}
	exchange(t, client, server, 1e5)
	eventually(t, "it is forgotten", func() bool { s := r.status().Proxy; return s.Flows+s.Followed == 0 && s.FlowsTotal == 1 })
}

func TestALegStartsFromWhatItsHostKnew(t *testing.T) {
	for name, timestamps := range map[string]string{"with timestamps": "1", "without": "0"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start("--rate 100mbit --delay 200ms --buffer 1000p")
			r.sysctl(r.Client, "ipv4.tcp_timestamps", timestamps)
			client, _ := r.connect(r.Client, r.Server, r.Server.IPv4)
			if f := r.flow(&bulk{sender: client}); f.MinRTTSeconds < 0.4 || f.RTTSeconds != f.MinRTTSeconds || f.BytesAcked != 0 || f.WindowPackets != 10 {
				t.Errorf("before any data: %+v", f)
			}
			r.tell("set --split-after 64kB").succeed()
			// 64 kB are 44 packets, of which the host sends 30 in two round trips. How many more were in flight depends on the ACKs' timing.
			if f := r.flow(r.upload(0)); f.WindowPackets <= 20 {
				t.Errorf("in its third round trip: %+v", f)
			}
		})
	}
}

func TestAtTheMemoryLimitConnectionsAreHandedBack(t *testing.T) {
	t.Parallel()
	r := newRig(t).start("--rate 200mbit --delay 50ms --buffer 1BDP --max-relay-memory 1MB") // one could hold 5 MB
	var all sync.WaitGroup
	for range 3 {
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		all.Go(func() { exchangeAtOnce(t, client, server, 10e6) })
	}
	var most int64
	eventually(t, "they have ended", func() bool {
		s := r.status().Proxy
		most = max(most, s.MemoryBytes)
		return s.Flows+s.Followed == 0
	})
	all.Wait()
	r.gateway.await("the proxy is at a limit, and handed connections back")
	// Those that are being handed back no longer count, and still hold their data for a round trip.
	if s := r.status().Proxy; s.HandedBack["memory_limit"] == 0 || s.ResetTotal != 0 || most > 3e6 || s.MemoryLimitBytes != 1e6 {
		t.Errorf("at most %d bytes were held: %+v", most, s)
	}
}

func TestJumboFramesThatWaitForTheLegsAreNotLost(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	r.setMTU(9000)
	client, server := r.start(quickLink+"--split-after 20kB").connect(r.Client, r.Server, r.Server.IPv4)
	transfer(t, client, server, 1e5)
	// A retransmission that was not needed is reported as a duplicate.
	if f, sent := r.flow(&bulk{sender: client}), tcpInfo(t, client); f.WindowBytes/int64(f.WindowPackets) != 8948 || sent.Total_retrans > sent.Dsack_dups {
		t.Errorf("%+v; %+v", f, sent)
	}
}
