package e2e

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/namespace"
)

// A soak has hosts upload, and then download, streams whose every byte the other
// end can work out. A transfer may break; it may not be wrong, or end early and cleanly.
type soak struct {
	*rig
	// patience is how long a host waits for a connection that stalls.
	patience time.Duration
	// unbroken says that no client may see a failure.
	unbroken             bool
	whole, broken, bytes atomic.Int64
}

const soakLink = "--rate 100mbit --delay 5ms --loss 0.5% --reorder 0.2% --duplicate 0.1% --on-failure pass --drain 10s --keep-wire --proxy both "

func anySoakLink() string {
	return soakLink + "--proxy " + []string{"lan", "wan", "both"}[rand.N(3)] + " --split-after " + []string{"0B", "64kB"}[rand.N(2)] +
		" --downloads " + []string{"queued", "paced"}[rand.N(2)]
}

// A stream is named by its first eight bytes, which give its length and seed the rest.
// It ends with its SHA-256.
func stream(name uint64) []byte {
	data := binary.BigEndian.AppendUint64(nil, name)
	data = append(data, noise(name, int(name>>16%2e6>>(name>>48%10)))...)
	sum := sha256.Sum256(data)
	return append(data, sum[:]...)
}

// impatient gives up on a connection that stalls.
type impatient struct {
	*net.TCPConn
	patience time.Duration
}

func (c impatient) Read(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.patience))
	return c.TCPConn.Read(p)
}

func (s *soak) send(conn *net.TCPConn) bool {
	for piece := range slices.Chunk(stream(rand.Uint64()), 64<<10) {
		_ = conn.SetDeadline(time.Now().Add(s.patience))
		if _, err := conn.Write(piece); err != nil {
			return false
		}
	}
	return conn.CloseWrite() == nil
}

func (s *soak) receive(conn *net.TCPConn) bool {
	got, err := io.ReadAll(struct{ io.Reader }{impatient{conn, s.patience}})
	var want []byte
	if len(got) >= 8 {
		want = stream(binary.BigEndian.Uint64(got))
	}
	switch s.bytes.Add(int64(len(got))); {
	case want != nil && !bytes.HasPrefix(want, got):
		s.t.Errorf("a wrong byte among %d from %v", len(got), conn.RemoteAddr())
	case err != nil:
		s.broken.Add(1)
	case len(got) != len(want) || want == nil:
		s.t.Errorf("a clean end after %d of %d bytes from %v", len(got), len(want), conn.RemoteAddr())
	default:
		s.whole.Add(1)
		return true
	}
	return false
}

// converse ends with a reset unless all has gone well, so that no host ends a stream early itself.
func (s *soak) converse(conn *net.TCPConn, first, second func(*net.TCPConn) bool) bool {
	if first(conn) && second(conn) {
		return conn.Close() == nil
	}
	abort(conn)
	return false
}

// run transfers until ctx ends, and calls disturb meanwhile.
func (s *soak) run(ctx context.Context, disturb func()) {
	var clients, servers sync.WaitGroup
	listener := s.listenAt(s.Server, netip.MustParseAddrPort("[::]:80"))
	check(s.t, listener.SetDeadline(time.Time{}))
	servers.Go(func() {
		for conn, err := listener.AcceptTCP(); !errors.Is(err, net.ErrClosed); conn, err = listener.AcceptTCP() {
			if err == nil {
				servers.Go(func() { s.converse(conn, s.receive, s.send) })
			}
		}
	})
	for _, server := range slices.Repeat([]netip.Addr{s.Server.IPv4, s.Server.IPv6}, 6) {
		clients.Go(func() {
			_ = namespace.Do(s.Client.Namespace, func() error {
				for dialer := (net.Dialer{Timeout: s.patience}); ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
					conn, err := dialer.Dial("tcp", netip.AddrPortFrom(server, 80).String())
					if (err != nil || !s.converse(conn.(*net.TCPConn), s.send, s.receive)) && s.unbroken {
						s.t.Errorf("a client's connection failed: %v", err)
					}
				}
				return nil
			})
		})
	}
	for ctx.Err() == nil {
		time.Sleep(time.Second + rand.N(2*time.Second))
		disturb()
	}
	clients.Wait()
	check(s.t, listener.Close())
	if servers.Wait(); s.whole.Load() == 0 {
		s.t.Error("no transfer got through")
	}
	s.t.Logf("%d whole streams, %d broken, %d MB", s.whole.Load(), s.broken.Load(), s.bytes.Load()/1e6)
}

func (s *soak) flap() {
	port := []string{"lan", "wan"}[rand.N(2)]
	run(s.t, s.Gateway, "ip link set %s down", port)
	time.Sleep(rand.N(300 * time.Millisecond))
	run(s.t, s.Gateway, "ip link set %s up", port)
}

func (s *soak) hang() {
	s.gateway.signal(syscall.SIGSTOP)
	time.Sleep(rand.N(500 * time.Millisecond))
	s.gateway.signal(syscall.SIGCONT)
}

// soakThroughRestarts also kills and restarts the gateway.
func soakThroughRestarts(t testing.TB, d time.Duration) {
	s, turn := &soak{rig: newRig(t).start(soakLink), patience: 3 * time.Second}, 0
	ctx, cancel := context.WithTimeout(t.Context(), d)
	defer cancel()
	restart := func(signal syscall.Signal) func() {
		return func() {
			s.gateway.signal(signal).wait()
			time.Sleep(rand.N(500 * time.Millisecond))
			s.start(anySoakLink())
		}
	}
	s.run(ctx, func() {
		[]func(){restart(syscall.SIGKILL), s.flap, restart(syscall.SIGTERM), s.hang}[turn%4]()
		turn++
	})
	t.Logf("%d restarts", (turn+1)/2)
}

// soakThroughUpgrades stops and starts the gateway so many times, and no client may fail.
func soakThroughUpgrades(t testing.TB, restarts int) {
	s := &soak{rig: newRig(t).start(soakLink), patience: time.Minute, unbroken: true}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var split uint64
	s.run(ctx, func() {
		split += s.status().Proxy.Flows
		s.stop()
		s.start(anySoakLink())
		if restarts--; restarts == 0 {
			cancel()
		}
	})
	if t.Logf("%d splits were open at a stop", split); split == 0 {
		t.Error("so none was handed back")
	}
}

func TestRestartsUnderLoadFailNoClient(t *testing.T) {
	t.Parallel()
	soakThroughUpgrades(t, 4)
}

func TestABriefSoak(t *testing.T) {
	t.Parallel()
	soakThroughRestarts(t, 8*time.Second)
}

// BenchmarkSoak runs two gateways for as long as SOAK says. One is never restarted, so that a leak
// would show, and no transfer through it may fail. Nor may any through a third, which is restarted 100 times.
func BenchmarkSoak(b *testing.B) {
	d, err := time.ParseDuration(os.Getenv("SOAK"))
	if err != nil || d < 4*time.Minute {
		b.Fatal("memory takes over a minute to settle; give SOAK=4m or more, as make soak does")
	}
	lifetime += d
	var other sync.WaitGroup
	defer other.Wait()
	other.Go(func() { soakThroughRestarts(b, d) })
	other.Go(func() { soakThroughUpgrades(b, 100) })

	s := &soak{rig: newRig(b).start(soakLink + "--downloads paced"), patience: time.Minute, unbroken: true}
	ctx, cancel := context.WithTimeout(b.Context(), d)
	defer cancel()
	var resident []float64
	s.run(ctx, func() {
		[]func(){s.flap, s.hang}[len(resident)%2]()
		resident = append(resident, float64(s.status().Process.ResidentBytes)/1e6)
	})
	quarter := len(resident) / 4
	second, last := median(resident[quarter:2*quarter]), median(resident[3*quarter:])
	b.ReportMetric(second, "MB-second-quarter")
	b.ReportMetric(last, "MB-last-quarter")
	if last > second+4 {
		b.Errorf("memory grew from %.1f to %.1f MB", second, last)
	}
}
