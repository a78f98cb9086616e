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
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/lab"
)

// A path is a connection's way across the gateway.
type path struct {
	*rig
	from, to lab.Host
	address  netip.Addr
	beyond   beyond // the network that to is the router for
}

func (p path) open() (opener, answerer *net.TCPConn) { return p.connect(p.from, p.to, p.address) }

// pick returns the one of a host's addresses that is of the path's IP version.
func (p path) pick(h lab.Host) netip.Addr {
	if p.address.Is4() {
		return h.IPv4
	}
	return h.IPv6
}

// TestHostsCannotTellTheProxy runs every behaviour over a bridge, which shows that it
// expects the right thing, and then through the gateway.
func TestHostsCannotTellTheProxy(t *testing.T) {
	for mode, proxies := range map[string]uint64{"bridge": 0, "off": 0, "lan": 1, "wan": 1, "both": 2, "lan --downloads paced": 1} {
		if guestFor(t) != nil && mode != "lan" && mode != "both" { // the others add nothing about a driver
			continue
		}
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			behindServer, behindClient := r.route(r.Client, r.Server, 0), r.route(r.Server, r.Client, 1)
			switch {
			case mode == "bridge":
				r.bridge()
			case r.guest != nil:
				// Its stalls overflow a smaller buffer, and a flow whose reset is lost there does not end.
				r.start(quickLink + "--buffer 1500p --proxy " + mode)
			default:
				r.start(quickLink + "--proxy " + mode)
			}
			var all sync.WaitGroup // most of them only wait
			for _, p := range []path{
				{r, r.Client, r.Server, r.Server.IPv4, behindServer}, {r, r.Client, r.Server, r.Server.IPv6, behindServer},
				{r, r.Server, r.Client, r.Client.IPv4, behindClient}, {r, r.Server, r.Client, r.Client.IPv6, behindClient},
			} {
				for name, behaviour := range behaviours() {
					time.Sleep(20 * time.Millisecond)
					all.Go(func() {
						t.Run(fmt.Sprintf("%s at %v", name, p.address), func(t *testing.T) {
							behaviour(t, path{r.in(t), p.from, p.to, p.address, p.beyond})
						})
					})
				}
				if r.guest != nil { // all four at once make an emulated machine seconds late
					all.Wait()
				}
			}
			if all.Wait(); proxies == 0 {
				return
			}
			defer func() {
				if t.Failed() {
					t.Log(r.tell("flows").succeed(), r.tell("status").succeed())
				}
			}()
			// A vanished peer's flow ends with the reset of the host that gave up.
			eventually(t, "every flow has ended", func() bool { return r.status().Proxy.Flows == 0 })
			eventually(t, "the unanswered are given up", func() bool { return r.status().Proxy.Handshakes == 0 })
			if s := r.status().Proxy; s.FlowsTotal < 4*splitBehaviours*proxies || s.Bypassed["refused"] < 4 || s.Bypassed["unreachable"] < 4 ||
				s.Bypassed["unanswered"] < 4 || s.Bypassed["error"] != 0 {
				t.Errorf("too few connections were split, or passed for the right reason: %+v", s)
			}
		})
	}
}

// splitBehaviours is how many connections of one path's behaviours are split.
const splitBehaviours = 2*12 + 10

// behaviours are what two hosts see over a plain cable.
func behaviours() map[string]func(*testing.T, path) {
	all := map[string]func(*testing.T, path){
		"addresses and data are kept":   keepsAddresses,
		"a closed port refuses":         refuses,
		"a router says unreachable":     isUnreachable,
		"nobody answers":                isUnanswered,
		"the second SYN is answered":    func(t *testing.T, p path) { answersLate(t, p, 500*time.Millisecond) },
		"only a late SYN is answered":   func(t *testing.T, p path) { answersLate(t, p, 4800*time.Millisecond) },
		"a port is used again at once":  reusesPort,
		"the answerer speaks first":     greets,
		"the answerer resets at once":   acceptsAndResets,
		"the path beyond is narrower":   crossesNarrowPath,
		"a small MSS reaches the other": keepsMSS,
	}
	for name, behaviour := range map[string]func(t *testing.T, one, other *net.TCPConn){
		"half-closes first":             halfClose,
		"closes with data in flight":    closeInFlight,
		"closes, and is written to":     writeToClosed,
		"closes with data unread":       closeUnread,
		"resets":                        reset,
		"resets with data in flight":    resetInFlight,
		"half-closes, and is reset":     halfCloseThenReset,
		"closes as the other does":      closeTogether,
		"sends urgent data":             urgentData,
		"reads slowly":                  readSlowly,
		"idles under keepalives":        idle,
		"finds that the other has gone": findVanished,
	} {
		all["the opener "+name] = func(t *testing.T, p path) { a, b := p.open(); behaviour(t, a, b) }
		all["the answerer "+name] = func(t *testing.T, p path) { a, b := p.open(); behaviour(t, b, a) }
	}
	return all
}

func wantError(t *testing.T, err error, oneOf ...error) {
	t.Helper()
	for _, want := range oneOf {
		if errors.Is(err, want) {
			return
		}
	}
	t.Errorf("got %v, want %v", err, oneOf)
}

func wantStream(t *testing.T, from io.Reader, want []byte) {
	t.Helper()
	if got, err := io.ReadAll(from); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes arrived as %d, and then: %v", len(want), len(got), err)
	}
}

func write(t *testing.T, to io.Writer, data []byte) {
	t.Helper()
	_, err := to.Write(data)
	check(t, err)
}

func onDescriptor(t testing.TB, conn syscall.Conn, f func(fd int) error) {
	t.Helper()
	raw, err := conn.SyscallConn()
	check(t, err)
	check(t, errors.Join(raw.Control(func(fd uintptr) { err = f(int(fd)) }), err))
}

// withOption is a Control function that sets a socket option.
func withOption(level, option, value int) func(_, _ string, c syscall.RawConn) error {
	return func(_, _ string, c syscall.RawConn) (err error) {
		return errors.Join(c.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) }), err)
	}
}

var reuseAddress = withOption(unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)

// deafen makes a socket drop all that comes to it, as if its host had vanished.
func deafen(t testing.TB, socket syscall.Conn) {
	onDescriptor(t, socket, func(fd int) error {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET}})
	})
}

func undeafen(t testing.TB, socket syscall.Conn) {
	onDescriptor(t, socket, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DETACH_FILTER, 0) })
}

func timedOut(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}
