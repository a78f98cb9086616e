package gateway

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/testenv"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func started(t *testing.T, settings map[string]string) *Gateway {
	testenv.NeedRoot(t)
	values := []config.Value{{Name: "delay", Text: "1ms"}, {Name: "queue", Text: "randomdrop"}, {Name: "proxy", Text: "both"}}
	for name, text := range settings {
		values = append(values, config.Value{Name: name, Text: text})
	}
	c, err := config.New(values)
	check(t, err)
	g, err := Start(c, zap.NewNop())
	check(t, err)
	t.Cleanup(func() { check(t, g.Close()) })
	time.Sleep(100 * time.Millisecond) // for the first looks at the ports
	return g
}

// wantNoAllocations returns the link's counters after a load. The runtime, the timers and each look at
// the ports allocate a little by themselves, and as much on an idle link.
func wantNoAllocations(t *testing.T, g *Gateway, load func()) control.Direction {
	count := func(f func()) uint64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		f()
		runtime.ReadMemStats(&after)
		return after.Mallocs - before.Mallocs
	}
	began := time.Now()
	busy := count(load)
	took := time.Since(began)
	idle := count(func() { time.Sleep(took) })
	status, err := g.Status()
	check(t, err)
	if busy > 2*idle+status.Up.PacketsIn/50 {
		t.Errorf("%d allocations, and %d when idle, for %+v", busy, idle, status.Up)
	}
	return status.Up
}

// The datagrams go through real sockets, both proxies' steering, and a buffer that overflows.
func TestForwardingAllocatesNothing(t *testing.T) {
	g := started(t, map[string]string{"rate": "20mbit"})
	var sender *net.UDPConn
	check(t, namespace.Do(g.Lab.Client.Namespace, func() (err error) { sender, err = net.ListenUDP("udp", nil); return err }))
	defer func() { check(t, sender.Close()) }()
	payload, server := make([]byte, 500), netip.AddrPortFrom(g.Lab.Server.IPv4, 9)
	up := wantNoAllocations(t, g, func() {
		for i := range 50000 {
			_, err := sender.WriteToUDPAddrPort(payload, server)
			if check(t, err); i%100 == 0 {
				time.Sleep(time.Millisecond)
			}
		}
	})
	if up.PacketsOut < 1000 || up.Drops.Buffer < 1000 {
		t.Errorf("%+v", up)
	}
}

func TestASplitStreamAllocatesNothing(t *testing.T) {
	for _, controller := range []string{"aimd", "linkpaced"} {
		t.Run(controller, func(t *testing.T) {
			g := started(t, map[string]string{"rate": "400mbit", "buffer": "50p", "loss-up": "0.05%", "cc": controller})
			var listener net.Listener
			var client net.Conn
			check(t, namespace.Do(g.Lab.Server.Namespace, func() (err error) { listener, err = net.Listen("tcp4", ":80"); return err }))
			check(t, namespace.Do(g.Lab.Client.Namespace, func() (err error) {
				client, err = net.Dial("tcp", netip.AddrPortFrom(g.Lab.Server.IPv4, 80).String())
				return err
			}))
			server, err := listener.Accept()
			check(t, err)
			defer func() { check(t, errors.Join(client.Close(), server.Close(), listener.Close())) }()
			sent, got := make([]byte, 60e6), make([]byte, 60e6)
			up := wantNoAllocations(t, g, func() {
				go func() { _, _ = client.Write(sent) }() // the reader finds any failure
				_, err := io.ReadFull(server, got)
				check(t, err)
			})
			flows := g.Flows()
			if up.Drops.Loss == 0 || !slices.ContainsFunc(flows, func(f control.Flow) bool { return f.BytesAcked > 30e6 }) {
				t.Errorf("%+v, %+v", up, flows)
			}
		})
	}
}
