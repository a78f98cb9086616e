package gateway

import (
	"net"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/testenv"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The datagrams go through real sockets, both proxies' steering, and a buffer that overflows.
func TestForwardingAllocatesNothing(t *testing.T) {
	testenv.NeedRoot(t)
	c, err := config.New([]config.Value{
		{Name: "rate", Text: "20mbit"}, {Name: "delay", Text: "1ms"}, {Name: "queue", Text: "randomdrop"}, {Name: "proxy", Text: "both"},
	})
	check(t, err)
	g, err := Start(c, zap.NewNop())
	check(t, err)
	defer func() { check(t, g.Close()) }()
	var sender *net.UDPConn
	check(t, namespace.Do(g.Lab.Client.Namespace, func() (err error) { sender, err = net.ListenUDP("udp", nil); return err }))
	defer func() { check(t, sender.Close()) }()

	payload, server := make([]byte, 500), netip.AddrPortFrom(g.Lab.Server.IPv4, 9)
	time.Sleep(100 * time.Millisecond) // for the first looks at the ports
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for i := range 50000 {
		_, err := sender.WriteToUDPAddrPort(payload, server)
		if check(t, err); i%100 == 0 {
			time.Sleep(time.Millisecond)
		}
	}
	runtime.ReadMemStats(&after)
	status, err := g.Status()
	check(t, err)
	// The runtime, the timers and each look at the ports allocate a little by themselves.
	if up, allocations := status.Up, after.Mallocs-before.Mallocs; allocations > up.PacketsOut/2 || up.PacketsOut < 1000 || up.Drops.Buffer < 1000 {
		t.Errorf("%d allocations for %+v", allocations, up)
	}
}
