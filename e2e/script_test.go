package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// A scriptedHost has a TCP that can play a script.
type scriptedHost interface {
	host() lab.Host
	// dial starts its stream from the given sequence number, if it can and that is not 0.
	dial(to netip.AddrPort, isn uint32) (scriptedEnd, error)
	listen(at netip.AddrPort) (acceptOne func() (scriptedEnd, error), err error)
}

type scriptedEnd interface {
	net.Conn
	CloseWrite() error
	abort()
	awaitAcknowledged() error
}

// A reset can be lost, so every end asks.
var scriptKeepalive = net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 12}

type linuxHost lab.Host

func (h linuxHost) host() lab.Host { return lab.Host(h) }

func (h linuxHost) dial(to netip.AddrPort, isn uint32) (end scriptedEnd, err error) {
	dialer := net.Dialer{Timeout: patience / 2, KeepAliveConfig: scriptKeepalive, Control: func(_, _ string, c syscall.RawConn) (err error) {
		const sendQueue = 2
		for _, o := range [][2]int{{unix.TCP_REPAIR, 1}, {unix.TCP_REPAIR_QUEUE, sendQueue}, {unix.TCP_QUEUE_SEQ, int(int32(isn))}, {unix.TCP_REPAIR, 0}} {
			err = errors.Join(err, withOption(unix.SOL_TCP, o[0], o[1])("", "", c))
		}
		return err
	}}
	err = namespace.Do(h.Namespace, func() error {
		conn, err := dialer.Dial("tcp", to.String())
		if err == nil {
			end = linuxEnd{conn.(*net.TCPConn)}
		}
		return err
	})
	return end, err
}

func (h linuxHost) listen(at netip.AddrPort) (acceptOne func() (scriptedEnd, error), err error) {
	var listener *net.TCPListener
	err = namespace.Do(h.Namespace, func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at))
		return err
	})
	return func() (scriptedEnd, error) {
		_ = listener.SetDeadline(time.Now().Add(patience / 2))
		conn, err := listener.AcceptTCP()
		if err == nil {
			err = conn.SetKeepAliveConfig(scriptKeepalive)
		}
		return linuxEnd{conn}, errors.Join(err, listener.Close())
	}, err
}

type linuxEnd struct{ *net.TCPConn }

func (e linuxEnd) abort() { abort(e.TCPConn) }

func (e linuxEnd) awaitAcknowledged() error { return awaitAcknowledged(e.TCPConn) }

// A script is one connection's life. All of it follows from its seed, and so does what its applications see.
type script struct {
	*rand.Rand
	ends [2]scriptedEnd
	// seen has what each read came to, in order.
	seen []string
}

// play opens a connection between two hosts, which are reached at the given addresses, and returns what its ends saw.
func play(seed uint64, hosts [2]scriptedHost, public [2]lab.Host) []string {
	s := script{Rand: rand.New(rand.NewPCG(seed, 0))}
	opener, port, version := s.IntN(2), uint16(1024+seed%14000), path{address: netip.IPv4Unspecified()} // gVisor opens from port 16000 up
	if s.IntN(2) == 0 {
		version.address = netip.IPv6Unspecified()
	}
	isn := []uint32{0, -s.Uint32N(1e5) - 1, 1<<31 - s.Uint32N(1e5)}[s.IntN(3)]
	accept, err := hosts[1-opener].listen(netip.AddrPortFrom(version.pick(hosts[1-opener].host()), port))
	if err == nil {
		s.ends[opener], err = hosts[opener].dial(netip.AddrPortFrom(version.pick(public[1-opener]), port), isn)
	}
	if err == nil {
		defer s.ends[opener].abort()
		s.ends[1-opener], err = accept()
	}
	if err != nil {
		return []string{"it did not open: " + err.Error()}
	}
	defer s.ends[1-opener].abort()
	for _, end := range s.ends {
		_ = end.SetDeadline(time.Now().Add(patience))
	}
	for range s.IntN(5) {
		s.together(s.message(0), s.message(1))
	}
	s.end(s.IntN(2))
	return s.seen
}

func (s *script) together(steps ...func() string) {
	results := make([]string, len(steps))
	var all sync.WaitGroup
	for i, step := range steps {
		all.Go(func() { results[i] = step() })
	}
	all.Wait()
	s.seen = append(s.seen, results...)
}

func (s *script) pause() time.Duration {
	return []time.Duration{0, 0, 0, time.Millisecond, 30 * time.Millisecond, 400 * time.Millisecond, 1500 * time.Millisecond}[s.IntN(7)]
}

func (s *script) data() []byte {
	return noise(s.Uint64(), s.IntN([]int{2, 100, 3000, 50e3, 400e3}[s.IntN(5)]))
}

// writer returns a function that writes the data in pieces, with pauses. Its reader finds any failure.
func (s *script) writer(from int, data []byte) func() {
	first, piece, gap := s.pause(), 1+len(data)/(1+s.IntN(20)), s.pause()/50
	return func() {
		time.Sleep(first)
		for rest := data; len(rest) > 0; rest = rest[min(piece, len(rest)):] {
			_, _ = s.ends[from].Write(rest[:min(piece, len(rest))])
			time.Sleep(gap)
		}
	}
}

// message returns a step in which one end writes, and the other reads as much.
func (s *script) message(from int) func() string {
	data, stall := s.data(), s.pause()
	write := s.writer(from, data)
	return func() string {
		var writing sync.WaitGroup
		defer writing.Wait()
		writing.Go(write)
		time.Sleep(stall)
		got := make([]byte, len(data))
		n, err := io.ReadFull(s.ends[1-from], got)
		return fmt.Sprintf("%d of %d bytes from %d, %s, %s", n, len(data), from, rightness(data, got[:n]), outcome(err))
	}
}

// lastMessage is a message that the writer follows with then, and the reader reads to its end. If that may cut
// it short, how much arrived is left out.
func (s *script) lastMessage(from int, then func(scriptedEnd, <-chan struct{}), mayCut bool) func() string {
	data, stall := s.data(), s.pause()
	write := s.writer(from, data)
	return func() string {
		var writing sync.WaitGroup
		defer writing.Wait()
		read := make(chan struct{})
		writing.Go(func() { write(); then(s.ends[from], read) })
		time.Sleep(stall)
		got := make([]byte, len(data))
		n, err := io.ReadFull(s.ends[1-from], got)
		close(read)
		more := 0
		if err == nil {
			more, err = s.ends[1-from].Read(make([]byte, 1))
		}
		if mayCut {
			return fmt.Sprintf("some bytes from %d, %s, %s", from, rightness(data, got[:n]), outcome(err))
		}
		return fmt.Sprintf("%d of %d bytes from %d, %s, %s", n+more, len(data), from, rightness(data, got[:n]), outcome(err))
	}
}

func (s *script) end(first int) {
	halfClose := func(e scriptedEnd, _ <-chan struct{}) { _ = e.CloseWrite() } // the reader finds any failure
	resetAtOnce := func(e scriptedEnd, _ <-chan struct{}) { e.abort() }
	resetWhenAcknowledged := func(e scriptedEnd, read <-chan struct{}) {
		// gVisor does not say what is acknowledged, and at a reset it discards what is unread.
		if _, toLinux := s.ends[1-first].(linuxEnd); !toLinux || e.awaitAcknowledged() != nil {
			<-read
		}
		e.abort()
	}
	switch s.IntN(6) {
	case 0:
		s.together(s.lastMessage(0, halfClose, false), s.lastMessage(1, halfClose, false))
	case 1:
		s.together(s.lastMessage(first, halfClose, false))
		s.together(s.lastMessage(1-first, halfClose, false))
	case 2:
		s.together(s.lastMessage(first, func(e scriptedEnd, _ <-chan struct{}) { _ = e.Close() }, false))
	case 3:
		s.together(s.lastMessage(first, resetWhenAcknowledged, false))
	case 4:
		s.together(s.lastMessage(first, resetAtOnce, true))
	default:
		s.together(s.lastMessage(1-first, halfClose, false))
		s.together(s.lastMessage(first, resetWhenAcknowledged, false))
	}
}

func rightness(want, got []byte) string {
	if bytes.HasPrefix(want, got) {
		return "right"
	}
	return "WRONG"
}

// outcome does not tell a reset from keepalives that go unanswered, as they do behind a NAT that has seen the reset.
func outcome(err error) string {
	var timeout net.Error
	switch {
	case err == nil:
		return "open"
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "ended"
	case errors.As(err, &timeout) && timeout.Timeout() && !errors.Is(err, syscall.ETIMEDOUT):
		return "HUNG"
	}
	return "broken"
}
