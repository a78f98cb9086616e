package e2e

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/namespace"
)

// echo serves connections on the server until the test ends.
func (r *rig) echo() (address string) {
	listener := r.listen(r.Server, r.Server.IPv4)
	check(r.t, listener.SetDeadline(time.Time{}))
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				_, _ = io.CopyBuffer(struct{ io.Writer }{conn}, struct{ io.Reader }{conn}, make([]byte, 64)) // the client finds any failure
				_ = conn.Close()
			}()
		}
	}()
	return listener.Addr().String()
}

// crowd opens n connections, a few at a time, has each echo a word, and hands it to then.
func (r *rig) crowd(n int, address string, then func(net.Conn)) {
	var left atomic.Int64
	var workers sync.WaitGroup
	left.Store(int64(n))
	dialer := net.Dialer{Timeout: patience, KeepAlive: -1}
	one := func() error {
		conn, err := dialer.Dial("tcp", address)
		if err != nil {
			return err
		}
		defer then(conn)
		got := make([]byte, 5)
		_, err = conn.Write([]byte("hello"))
		if err = errors.Join(err, conn.SetDeadline(time.Now().Add(patience))); err == nil {
			_, err = io.ReadFull(conn, got)
		}
		if err == nil && string(got) != "hello" {
			err = errors.New("the echo was " + string(got))
		}
		return err
	}
	for range 32 {
		workers.Go(func() {
			err := namespace.Do(r.Client.Namespace, func() (err error) {
				for err == nil && left.Add(-1) >= 0 {
					err = one()
				}
				return err
			})
			if err != nil {
				r.t.Error(err)
			}
		})
	}
	if workers.Wait(); r.t.Failed() {
		r.t.FailNow()
	}
}

// unansweredSYNs sends n of them to an address that nobody has.
func (r *rig) unansweredSYNs(n int) {
	var syns [][]byte
	for i := range n {
		syns = append(syns, ethernet(0x0800, r.segment(layers.TCP{SrcPort: layers.TCPPort(1024 + i), DstPort: 80, SYN: true}, "")))
	}
	trunk := r.packetSocket(r.Client.Namespace, "eth0")
	for i, syn := range syns {
		err := whenThereIsRoom(func() error { _, err := trunk.Write(syn); return err })
		if check(r.t, err); i%100 == 0 {
			time.Sleep(2 * time.Millisecond)
		}
	}
	check(r.t, trunk.Close())
}

// It runs by itself, for its loads take all the CPUs.
func TestAfterLoadTheGatewayIsAsItBegan(t *testing.T) {
	const concurrent, short, unanswered = 5000, 100_000, 10_000
	r := newRig(t).hush().start("--rate 1gbit --buffer 2000p")
	r.sysctl(r.Client, "ipv4.tcp_max_tw_buckets", "0") // else it runs out of ports
	server := r.echo()
	r.crowd(100, server, func(c net.Conn) { _ = c.Close() })
	time.Sleep(time.Second)
	began := r.status().Process

	held := make(chan net.Conn, concurrent)
	r.crowd(concurrent, server, func(c net.Conn) { held <- c })
	time.Sleep(time.Second)
	s := r.status()
	each := func(now, before int64) float64 { return float64(now-before) / concurrent }
	memory, descriptors := each(s.Process.ResidentBytes, began.ResidentBytes), each(int64(s.Process.Descriptors), int64(began.Descriptors))
	t.Logf("an idle flow costs %.1f kB and %.3f descriptors", memory/1e3, descriptors)
	if s.Proxy.Flows != concurrent || memory >= 32e3 && !raceDetector || descriptors > 2.01 {
		t.Errorf("%+v", s.Proxy)
	}
	for range concurrent {
		check(t, (<-held).Close())
	}

	start := time.Now()
	r.crowd(short, server, func(c net.Conn) { _ = c.Close() })
	t.Logf("%d short connections took %v", short, time.Since(start))
	if s := r.status().Proxy; s.FlowsTotal != 100+concurrent+short {
		t.Errorf("%+v", s)
	}

	client, accepted := r.connect(r.Client, r.Server, r.Server.IPv4)
	var burst sync.WaitGroup
	burst.Go(func() { r.unansweredSYNs(unanswered) })
	exchange(t, client, accepted, 30e6)
	burst.Wait()
	r.crowd(10, server, func(c net.Conn) { _ = c.Close() })
	eventually(t, "the handshakes have ended", func() bool { return r.status().Proxy.Handshakes == 0 })
	if got := r.bypassed(); got["unanswered"] < 4096 || got["handshake_limit"] == 0 {
		t.Errorf("%v", got)
	}

	var now control.Process
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(time.Second) {
		now = r.status().Process
		if now.Descriptors <= began.Descriptors && now.Goroutines <= began.Goroutines && (now.ResidentBytes < began.ResidentBytes+24e6 || raceDetector) {
			t.Logf("began as %+v, and ends as %+v", began, now)
			return
		}
	}
	t.Errorf("began as %+v, and ends as %+v", began, now)
}

func TestPastALimitConnectionsPassUnsplit(t *testing.T) {
	passes := func(t *testing.T, r *rig, why string) {
		t.Helper()
		r.carriesTCPAndUDP(r.Server.IPv4)
		if got := r.bypassed(); got[why] != 1 {
			t.Errorf("counted %v", got)
		}
	}
	splitsAgain := func(t *testing.T, r *rig) {
		t.Helper()
		eventually(t, "there is room", func() bool { s := r.status().Proxy; return s.Flows+s.Handshakes == 0 && s.MemoryBytes == 0 })
		r.connect(r.Client, r.Server, r.Server.IPv4)
		eventually(t, "a connection is split", func() bool { return r.status().Proxy.Flows == 1 })
	}
	t.Run("flows", func(t *testing.T) {
		t.Parallel()
		r := newRig(t).start(quickLink + "--max-flows 1")
		first, _ := r.connect(r.Client, r.Server, r.Server.IPv4)
		passes(t, r, "flow_limit")
		r.gateway.await("the proxy is at a limit")
		abort(first)
		splitsAgain(t, r)
	})
	t.Run("handshakes", func(t *testing.T) {
		t.Parallel()
		r := newRig(t).start(quickLink + "--max-handshakes 3")
		r.unansweredSYNs(3)
		passes(t, r, "handshake_limit")
		splitsAgain(t, r)
	})
	t.Run("descriptors", func(t *testing.T) {
		t.Parallel()
		r := newRig(t)
		refused(t, spawn(t, r.Gateway, "prlimit --nofile=1024 %s --config /dev/null --control %s --max-flows 1000", shaperd, r.socket), 2, "descriptors for 256", "ulimit -n")
	})
}

// Each port of the client's is used once, and the hosts drop their sockets without a word, so that the
// test needs no descriptors either. To the gateway the connections are open.
func TestQuietConnectionsCostNoDescriptor(t *testing.T) {
	const quiet = 50_000
	r := newRig(t).hush().start("--rate 1gbit --buffer 2000p --split-after 64kB")
	began := r.status().Process
	listener := r.listen(r.Server, r.Server.IPv4)
	check(t, namespace.Do(r.Client.Namespace, func() error {
		for port := 10_000; port < 10_000+quiet; port++ {
			client, err := net.DialTCP("tcp", &net.TCPAddr{Port: port}, listener.Addr().(*net.TCPAddr))
			if err != nil {
				return err
			}
			server, err := listener.AcceptTCP()
			if err = errors.Join(err, vanish(client), vanish(server)); err != nil {
				return err
			}
		}
		return nil
	}))
	s := r.status()
	t.Logf("a quiet connection costs %d bytes", (s.Process.ResidentBytes-began.ResidentBytes)/quiet)
	if s.Proxy.Followed != quiet || s.Proxy.FlowsTotal != 0 || s.Process.Descriptors > began.Descriptors+1 {
		t.Errorf("began as %+v: %+v, %+v", began, s.Process, s.Proxy)
	}
}

// vanish closes a socket in repair mode, which sends nothing.
func vanish(conn *net.TCPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return errors.Join(withOption(unix.SOL_TCP, unix.TCP_REPAIR, 1)("", "", raw), conn.Close())
}
