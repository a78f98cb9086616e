package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/lab"
)

const quickLink = "--rate 200mbit --delay 2ms --buffer 200p "

// A path is a connection's way across the gateway.
type path struct {
	*rig
	from, to lab.Host
	address  netip.Addr
}

func (p path) open() (opener, answerer *net.TCPConn) { return p.connect(p.from, p.to, p.address) }

// Each behaviour is what two hosts see over a plain cable.
var behaviours = map[string]func(t *testing.T, p path){
	"addresses and data are kept": func(t *testing.T, p path) {
		a, b := p.open()
		if a.LocalAddr().String() != b.RemoteAddr().String() || a.RemoteAddr().String() != b.LocalAddr().String() {
			t.Errorf("%v to %v arrives as %v to %v", a.LocalAddr(), a.RemoteAddr(), b.RemoteAddr(), b.LocalAddr())
		}
		exchange(t, a, b, 1e6)
	},
	"a closed port refuses": func(t *testing.T, p path) {
		if _, err := p.dial(p.from, net.Dialer{}, netip.AddrPortFrom(p.address, 9).String()); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("got %v", err)
		}
	},
	"the opener half-closes":   func(t *testing.T, p path) { a, b := p.open(); halfClose(t, a, b) },
	"the answerer half-closes": func(t *testing.T, p path) { a, b := p.open(); halfClose(t, b, a) },
	"the opener resets":        func(t *testing.T, p path) { a, b := p.open(); reset(t, a, b) },
	"the answerer resets":      func(t *testing.T, p path) { a, b := p.open(); reset(t, b, a) },
	"urgent data stays urgent": func(t *testing.T, p path) {
		a, b := p.open()
		onDescriptor(t, a, func(fd int) error { return syscall.Sendto(fd, []byte("abc!"), syscall.MSG_OOB, nil) })
		_, err := a.Write([]byte("def"))
		check(t, errors.Join(err, a.CloseWrite()))
		urgent := make([]byte, 1)
		eventually(t, "the urgent byte arrives", func() bool {
			onDescriptor(t, b, func(fd int) error { _, _, _ = syscall.Recvfrom(fd, urgent, syscall.MSG_OOB); return nil })
			return urgent[0] == '!'
		})
		var rest []byte
		eventually(t, "the rest arrives", func() bool { // at the mark, a signal can make Go's read wait for ever
			check(t, b.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
			more, err := io.ReadAll(b)
			rest = append(rest, more...)
			return err == nil
		})
		if string(rest) != "abcdef" {
			t.Errorf("the rest is %q", rest)
		}
	},
	"a port is used again at once": func(t *testing.T, p path) {
		listener := p.listen(p.to, p.address)
		dialer := net.Dialer{Control: reuseAddress}
		for range 5 {
			var a *net.TCPConn
			var err error
			eventually(t, "the last ACK has freed the port", func() bool {
				a, err = p.dial(p.from, dialer, listener.Addr().String())
				return !errors.Is(err, syscall.EADDRNOTAVAIL)
			})
			check(t, err)
			b := p.accept(listener)
			check(t, b.CloseWrite()) // leaves TIME-WAIT at the answerer
			_, err = io.ReadAll(a)
			check(t, errors.Join(err, a.Close()))
			_, err = io.ReadAll(b)
			check(t, errors.Join(err, b.Close()))
			dialer.LocalAddr = a.LocalAddr()
		}
	},
}

func reuseAddress(_, _ string, c syscall.RawConn) (err error) {
	return errors.Join(c.Control(func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) }), err)
}

func onDescriptor(t *testing.T, conn *net.TCPConn, f func(fd int) error) {
	t.Helper()
	raw, err := conn.SyscallConn()
	check(t, err)
	check(t, errors.Join(raw.Control(func(fd uintptr) { err = f(int(fd)) }), err))
}

func halfClose(t *testing.T, first, second *net.TCPConn) {
	for _, way := range [][2]*net.TCPConn{{first, second}, {second, first}} {
		_, err := way[0].Write([]byte("last words"))
		check(t, errors.Join(err, way[0].CloseWrite()))
		if got, err := io.ReadAll(way[1]); err != nil || string(got) != "last words" {
			t.Fatalf("got %q, %v", got, err)
		}
	}
}

func reset(t *testing.T, from, to *net.TCPConn) {
	_, err := from.Write([]byte("cut sho"))
	check(t, err)
	_, err = io.ReadFull(to, make([]byte, 7))
	check(t, err)
	abort(from)
	if _, err := io.ReadAll(to); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("a reset arrived as: %v", err)
	}
}

func TestHostsCannotTellTheProxy(t *testing.T) {
	for mode, proxies := range map[string]uint64{"off": 0, "lan": 1, "wan": 1, "both": 2} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).start(quickLink + "--proxy " + mode)
			for _, p := range []path{
				{r, r.Client, r.Server, r.Server.IPv4}, {r, r.Client, r.Server, r.Server.IPv6},
				{r, r.Server, r.Client, r.Client.IPv4}, {r, r.Server, r.Client, r.Client.IPv6},
			} {
				for name, behaviour := range behaviours {
					t.Run(fmt.Sprintf("%s at %v", name, p.address), func(t *testing.T) { p.rig = r.in(t); behaviour(t, p) })
				}
			}
			eventually(t, "every flow has ended", func() bool { return r.status().Proxy.Flows == 0 })
			if s := r.status().Proxy; s.FlowsTotal != 4*11*proxies || s.BypassedTotal < 4*proxies {
				t.Errorf("44 connections opened and 4 were refused, but: %+v", s)
			}
		})
	}
}

// The server's frames take 400 ms, so a handshake that is quicker was made up.
func TestTheSYNIsHeldUntilTheServerAnswers(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 10mbit --delay-down 400ms")
	start := time.Now()
	r.connect(r.Client, r.Server, r.Server.IPv4)
	if took := time.Since(start); took < 400*time.Millisecond || r.status().Proxy.FlowsTotal != 1 {
		t.Errorf("connected after %v: %+v", took, r.status().Proxy)
	}

	run(t, r.Client.Namespace, "ip neigh add 192.0.2.77 lladdr %v dev eth0", strangerB)
	impatient := net.Dialer{Deadline: time.Now().Add(6 * time.Second)}
	if _, err := r.dial(r.Client, impatient, "192.0.2.77:80"); !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a connection to nobody: %v", err)
	}
	eventually(t, "the unanswered SYN passes", func() bool { return r.status().Proxy.BypassedTotal == 1 })
}

func TestAReaderThatStallsStopsTheWriter(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink)
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	check(t, errors.Join(client.SetWriteBuffer(64<<10), server.SetReadBuffer(64<<10)))
	// The proxy's two sockets may each hold four windows of 6.6 MB.
	data, written := noise(3, 60e6), 0
	for n := 1; n > 0; written += n {
		check(t, client.SetWriteDeadline(time.Now().Add(time.Second)))
		if n, _ = client.Write(data[written:]); written+n == len(data) {
			t.Fatal("the proxy took everything")
		}
	}
	check(t, client.CloseWrite())
	if got, err := io.ReadAll(server); err != nil || !bytes.Equal(got, data[:written]) {
		t.Errorf("%d bytes were written, and %d arrived: %v", written, len(got), err)
	}
}

func TestAResetReachesAReaderThatStalls(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink)
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	check(t, client.SetWriteDeadline(time.Now().Add(2*time.Second)))
	if _, err := client.Write(make([]byte, 200e6)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the writer was not stopped: %v", err)
	}
	abort(client)
	eventually(t, "the flow has ended", func() bool { return r.status().Proxy.Flows == 0 })
	if _, err := io.Copy(io.Discard, server); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the stream ended with: %v", err)
	}
}

func TestAnMTUTooSmallForIPv6(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for port, h := range map[string]lab.Host{"lan": r.Client, "wan": r.Server} {
		run(t, r.Gateway, "ip link set %s mtu 576", port)
		run(t, h.Namespace, "ip link set eth0 mtu 576")
	}
	r.start(quickLink).carriesTCPAndUDP(r.Server.IPv4)
}

// legs returns what ss says of the connections in the gateway's private namespaces.
func (r *rig) legs() (lines []string) {
	for _, ns := range r.gateway.namespaces() {
		for line := range strings.Lines(run(r.t, ns, "ss --tcp --info --numeric --oneline --no-header")) {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestTheControllerRunsOnTheLegThatSendsIntoTheLink(t *testing.T) {
	for flags, name := range map[string]string{"--cc aimd": " shaperd_", "--cc cubic --proxy wan": " cubic ", "--cc BBR --proxy both": " bbr "} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).start(quickLink + flags)
			r.connect(r.Client, r.Server, r.Server.IPv4)
			r.connect(r.Server, r.Client, r.Client.IPv6)
			want := 2 + 2*strings.Count(flags, "both")
			eventually(t, "both connections are split", func() bool { return int(r.status().Proxy.Flows) == want })
			legs := r.legs()
			for _, leg := range legs {
				if strings.Contains(leg, "%far") != strings.Contains(leg, name) || strings.Contains(leg, "%near") != strings.Contains(leg, " reno ") {
					t.Errorf("wrong controller: %s", leg)
				}
			}
			if len(legs) != 2*want {
				t.Errorf("want %d legs: %q", 2*want, legs)
			}
		})
	}
}
