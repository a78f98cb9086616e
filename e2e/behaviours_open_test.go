package e2e

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func keepsAddresses(t *testing.T, p path) {
	a, b := p.open()
	if a.LocalAddr().String() != b.RemoteAddr().String() || a.RemoteAddr().String() != b.LocalAddr().String() {
		t.Errorf("%v to %v arrives as %v to %v", a.LocalAddr(), a.RemoteAddr(), b.RemoteAddr(), b.LocalAddr())
	}
	exchange(t, a, b, 1e6)
}

func refuses(t *testing.T, p path) {
	_, err := p.dial(p.from, net.Dialer{}, netip.AddrPortFrom(p.address, 9).String())
	wantError(t, err, syscall.ECONNREFUSED)
}

func isUnreachable(t *testing.T, p path) {
	_, err := p.dial(p.from, net.Dialer{}, netip.AddrPortFrom(p.pick(p.beyond.nowhere), 9).String())
	wantError(t, err, syscall.EHOSTUNREACH, syscall.ENETUNREACH)
}

func isUnanswered(t *testing.T, p path) {
	listener := p.listen(p.to, p.address)
	deafen(t, listener)
	if _, err := p.dial(p.from, net.Dialer{Deadline: time.Now().Add(6 * time.Second)}, listener.Addr().String()); !timedOut(err) {
		t.Errorf("got %v", err)
	}
}

func answersLate(t *testing.T, p path, after time.Duration) {
	listener := p.listen(p.to, p.address)
	deafen(t, listener)
	time.AfterFunc(after, func() { undeafen(t, listener) })
	a, err := p.dial(p.from, net.Dialer{}, listener.Addr().String())
	check(t, err)
	exchange(t, a, p.accept(listener), 1e4)
	check(t, listener.SetDeadline(time.Now().Add(100*time.Millisecond)))
	if _, err := listener.Accept(); !timedOut(err) {
		t.Errorf("one connection was accepted twice: %v", err)
	}
}

func reusesPort(t *testing.T, p path) {
	listener := p.listen(p.to, p.address)
	// A port that the kernel chose could be shared with another connection, and then not be bound again.
	dialer := net.Dialer{Control: reuseAddress, LocalAddr: &net.TCPAddr{Port: 5000 + p.address.BitLen()}}
	for i := range 5 {
		var a *net.TCPConn
		var err error
		eventually(t, "the last ACK has freed the port", func() bool {
			a, err = p.dial(p.from, dialer, listener.Addr().String())
			return !errors.Is(err, syscall.EADDRNOTAVAIL)
		})
		check(t, err)
		b := p.accept(listener)
		if i%2 == 0 { // TIME-WAIT is left at each end in turn
			a, b = b, a
		}
		halfClose(t, a, b)
		check(t, errors.Join(a.Close(), b.Close()))
	}
}

func greets(t *testing.T, p path) {
	listener := p.listen(p.to, p.address)
	go func() {
		if b, err := listener.Accept(); err == nil {
			_, _ = b.Write([]byte("220 ready")) // the opener finds any failure
			_ = b.Close()
		}
	}()
	a, err := p.dial(p.from, net.Dialer{}, listener.Addr().String())
	check(t, err)
	wantStream(t, a, []byte("220 ready"))
}

func acceptsAndResets(t *testing.T, p path) {
	listener := p.listen(p.to, p.address)
	go func() {
		if b, err := listener.AcceptTCP(); err == nil {
			abort(b)
		}
	}()
	a, err := p.dial(p.from, net.Dialer{}, listener.Addr().String())
	if err == nil {
		_, err = io.ReadAll(a)
	}
	wantError(t, err, syscall.ECONNRESET)
}

// Towards the host the router sends ICMP errors, and from it, for IPv4, fragments.
func crossesNarrowPath(t *testing.T, p path) {
	a, b := p.connect(p.from, p.beyond.host, p.pick(p.beyond.host))
	exchange(t, a, b, 2e5)
}

func keepsMSS(t *testing.T, p path) {
	listener := p.listen(p.to, p.address)
	a, err := p.dial(p.from, net.Dialer{Control: withOption(unix.SOL_TCP, unix.TCP_MAXSEG, 1000)}, listener.Addr().String())
	check(t, err)
	b := p.accept(listener)
	onDescriptor(t, listener, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_MAXSEG, 1000) })
	c, err := p.dial(p.from, net.Dialer{}, listener.Addr().String())
	check(t, err)
	for _, end := range []*net.TCPConn{a, b, c, p.accept(listener)} {
		onDescriptor(t, end, func(fd int) error {
			mss, err := unix.GetsockoptInt(fd, unix.SOL_TCP, unix.TCP_MAXSEG)
			if mss != 1000-12 { // less the timestamps
				t.Errorf("%v sends segments of %d", end.LocalAddr(), mss)
			}
			return err
		})
	}
}
