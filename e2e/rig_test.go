package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/testenv"
)

// A rig is a client and a server, with the binary on the ports between them.
type rig struct {
	*lab.Lab
	t       testing.TB
	binary  string
	socket  string
	gateway *process
	// guest is nil on veth.
	guest *guestMachine
}

// newRig has veths, except in a subtest of TestCards.
func newRig(t testing.TB) *rig {
	t.Helper()
	if m := guestFor(t); m != nil {
		return m.newRig(t)
	}
	return newVethRig(t)
}

func newVethRig(t testing.TB) *rig {
	t.Helper()
	testenv.NeedRoot(t)
	l, err := lab.New()
	check(t, err)
	t.Cleanup(func() { check(t, l.Close()) })
	return &rig{Lab: l, t: t, binary: shaperd, socket: socketPath(t)}
}

// in returns the rig for use in a subtest.
func (r rig) in(t testing.TB) *rig {
	r.t = t
	return &r
}

// socketPath avoids t.TempDir, whose path can be too long for a socket.
func socketPath(t testing.TB) string {
	dir, err := os.MkdirTemp(filepath.Dir(shaperd), "")
	check(t, err)
	return filepath.Join(dir, "control.sock")
}

// launch runs the gateway with flags that may override its ports. Unless they say
// otherwise, a stall of the machine sends no frame round the link, and the end is quick.
func (r *rig) launch(flags string) *process {
	r.t.Helper()
	if r.guest != nil {
		flags = "--xdp " + r.guest.xdp + " " + flags
	}
	return spawn(r.t, r.Gateway, "%s --config /dev/null --control %s --lan lan --wan wan --on-failure block --drain 0s %s", r.binary, r.socket, flags)
}

// start returns once the gateway forwards.
func (r *rig) start(flags string) *rig {
	r.t.Helper()
	r.gateway = r.launch(flags).await("To see its counters")
	if r.guest != nil && !r.guest.unplugged {
		r.awaitUp() // a card takes a while over its carrier
	}
	return r
}

func (r *rig) awaitUp() {
	r.t.Helper()
	eventually(r.t, "both ports are up", func() bool { s := r.status(); return s.LAN.State == "up" && s.WAN.State == "up" })
}

func (r *rig) stop() {
	r.t.Helper()
	r.gateway.signal(syscall.SIGTERM).succeed()
}

// inLine starts two gateways, one behind the other. The rig is left with the first.
func (r *rig) inLine(first, second string) *rig {
	r.inFrontOf(first, second)
	return r
}

// inFrontOf is inLine, but returns a rig with the second.
func (r *rig) inFrontOf(first, second string) *rig {
	run(r.t, r.Gateway, "ip link add near type veth peer far")
	behind := &rig{Lab: r.Lab, t: r.t, binary: shaperd, socket: socketPath(r.t)}
	behind.start("--lan far " + second)
	r.start("--wan near " + first)
	return behind
}

// bridge joins the ports in the kernel instead.
func (r *rig) bridge() *rig {
	for _, step := range []string{"add wire up type bridge mcast_snooping 0", "set lan master wire", "set wan master wire"} {
		run(r.t, r.Gateway, "ip link %s", step)
	}
	return r
}

// hush stops the hosts' IPv6, and with it every frame that a test did not send.
func (r *rig) hush() *rig {
	for _, h := range []lab.Host{r.Client, r.Server} {
		check(r.t, namespace.Do(h.Namespace, func() error {
			return namespace.SysctlIPv6(map[string]string{"conf.eth0.disable_ipv6": "1"})
		}))
	}
	return r
}

func (r *rig) sysctl(h lab.Host, name, value string) {
	r.t.Helper()
	check(r.t, namespace.Do(h.Namespace, func() error { return namespace.Sysctl(map[string]string{name: value}) }))
}

// ports returns the hosts by the gateway's port that each is plugged into.
func (r *rig) ports() map[string]lab.Host {
	return map[string]lab.Host{"lan": r.Client, "wan": r.Server}
}

// setMTU sets that of both ports and both hosts.
func (r *rig) setMTU(mtu int) {
	r.t.Helper()
	for port, h := range r.ports() {
		check(r.t, setMTU(h.Namespace, lab.HostPort, mtu))
		if r.guest != nil {
			run(r.t, r.Gateway, "ip link set %s mtu %d", port, mtu)
		} else {
			check(r.t, setMTU(r.Gateway, port, mtu))
		}
	}
}

func setMTU(ns *os.File, name string, mtu int) error {
	return namespace.Do(ns, func() error {
		return netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}, mtu)
	})
}

// setWANCable gives that port its carrier, or takes it away.
func (r *rig) setWANCable(in bool) {
	r.t.Helper()
	if r.guest != nil {
		r.guest.unplugged = !in
		check(r.t, r.guest.SetCable(lab.WAN, in))
	} else {
		run(r.t, r.Server.Namespace, "ip link set eth0 %s", map[bool]string{true: "up", false: "down"}[in])
	}
}

// remove makes a port vanish, and returns a function that brings it back.
func (r *rig) remove(port string) (restore func()) {
	r.t.Helper()
	if r.guest != nil {
		check(r.t, r.guest.Remove(port))
		return func() { check(r.t, r.guest.Restore(port)) }
	}
	address := fmt.Sprint("address ", r.port(r.ports()[port]).HardwareAddr)
	run(r.t, r.Gateway, "ip link delete %s", port)
	return func() { r.replug(port, address) }
}

// replug makes a new veth for a host whose old one has been deleted.
func (r *rig) replug(port, options string) {
	r.t.Helper()
	h := r.ports()[port]
	run(r.t, r.Gateway, "ip link add %s %s type veth peer eth0 %[2]s netns %s", port, options, pathOf(h.Namespace))
	run(r.t, h.Namespace, "ip address add %v/24 dev eth0", h.IPv4)
	run(r.t, h.Namespace, "ip link set eth0 up")
}

func (r *rig) port(h lab.Host) (port *net.Interface) {
	check(r.t, namespace.Do(h.Namespace, func() (err error) { port, err = net.InterfaceByName(lab.HostPort); return err }))
	return port
}

// ask decodes the JSON that a command prints about the gateway.
func (r *rig) ask(command string, answer any) {
	r.t.Helper()
	check(r.t, json.Unmarshal([]byte(run(r.t, nil, "%s %s --json --control %s", shaperd, command, r.socket)), answer))
}

// status also checks that every packet is accounted for.
func (r *rig) status() (s control.Status) {
	r.t.Helper()
	if r.guest == nil {
		r.ask("status", &s)
	} else { // a process for each question would take the guest's CPU
		var err error
		s, err = control.GetStatus(context.Background(), r.socket)
		check(r.t, err)
		time.Sleep(50 * time.Millisecond)
	}
	for _, d := range []control.Direction{s.Up, s.Down} {
		if d.PacketsIn != d.PacketsOut+d.PacketsHeld+d.Drops.Total() {
			r.t.Fatalf("the packets do not add up: %+v", d)
		}
	}
	return s
}

func (r *rig) listen(h lab.Host, address netip.Addr) *net.TCPListener {
	r.t.Helper()
	return r.listenAt(h, netip.AddrPortFrom(address, 0))
}

func (r *rig) listenAt(h lab.Host, address netip.AddrPort) (listener *net.TCPListener) {
	r.t.Helper()
	var plain net.ListenConfig
	plain.SetMultipathTCP(false)
	check(r.t, namespace.Do(h.Namespace, func() error {
		l, err := plain.Listen(r.t.Context(), "tcp", address.String())
		listener, _ = l.(*net.TCPListener)
		return err
	}))
	r.closeLater(listener)
	check(r.t, listener.SetDeadline(time.Now().Add(patience)))
	return listener
}

func (r *rig) dial(h lab.Host, dialer net.Dialer, address string) (conn *net.TCPConn, err error) {
	dialer.Timeout = patience
	err = namespace.Do(h.Namespace, func() error {
		c, err := dialer.Dial("tcp", address)
		conn, _ = c.(*net.TCPConn)
		return err
	})
	if err == nil {
		r.adopt(conn)
	}
	return conn, err
}

func (r *rig) accept(listener *net.TCPListener) *net.TCPConn {
	r.t.Helper()
	conn, err := listener.AcceptTCP()
	check(r.t, err)
	r.adopt(conn)
	return conn
}

// connect returns the two ends of a new connection.
func (r *rig) connect(from, to lab.Host, address netip.Addr) (opener, answerer *net.TCPConn) {
	r.t.Helper()
	listener := r.listen(to, address)
	opener, err := r.dial(from, net.Dialer{}, listener.Addr().String())
	check(r.t, err)
	return opener, r.accept(listener)
}

func (r *rig) adopt(conn *net.TCPConn) {
	_ = conn.SetDeadline(time.Now().Add(patience))
	r.t.Cleanup(func() { abort(conn) })
}

func (r *rig) closeLater(c io.Closer) { r.t.Cleanup(func() { _ = c.Close() }) }

// abort closes a connection with a reset.
func abort(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	_ = conn.Close()
}
