package e2e

import (
	"errors"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// A netstack is a host with gVisor's TCP, which shares no code with Linux's.
type netstack struct {
	*stack.Stack
	addresses lab.Host
}

func failure(err tcpip.Error) error {
	if err == nil {
		return nil
	}
	return errors.New(err.String())
}

// netstackBehind returns such a host, in network 0 or 1 behind a router. Its timestamps tick every so many milliseconds.
func (r *rig) netstackBehind(router, peer lab.Host, number int, tick uint32) netstack {
	tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "inside"}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, Queues: 1, NonPersist: true}
	check(r.t, namespace.Do(router.Namespace, func() error { return errors.Join(netlink.LinkAdd(tun), netlink.LinkSetUp(tun)) }))
	r.closeLater(tun.Fds[0])
	r.makeRouter(router, peer, number)

	n := netstack{addresses: insideAddresses(number, 2), Stack: stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol},
	})}
	r.t.Cleanup(n.Close)
	sack, port := tcpip.TCPSACKEnabled(true), channel.New(1024, 1500, "")
	check(r.t, errors.Join(failure(n.SetTransportProtocolOption(tcp.ProtocolNumber, &sack)), failure(n.CreateNIC(1, port))))
	for _, a := range []netip.Addr{n.addresses.IPv4, n.addresses.IPv6} {
		full, protocol := fullAddress(netip.AddrPortFrom(a, 0))
		check(r.t, failure(n.AddProtocolAddress(1, tcpip.ProtocolAddress{Protocol: protocol, AddressWithPrefix: full.Addr.WithPrefix()}, stack.AddressProperties{})))
	}
	n.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: 1}, {Destination: header.IPv6EmptySubnet, NIC: 1}})
	stamps := &netstackStamps{tick: tick}
	go r.fromNetstack(port, tun.Fds[0], stamps)
	go toNetstack(tun.Fds[0], port, stamps)
	return n
}

// netstackStamps gives gVisor a slower clock, and hides the echo of its SYN's timestamp. After a lost frame it would take
// that for a round trip of seconds, on a cable too. Without the echo it follows Karn's rule.
type netstackStamps struct {
	tick uint32
	// afterSYN has the numbers that acknowledge a SYN and no more.
	afterSYN sync.Map
}

func (s *netstackStamps) leaving(h *frame.Header) {
	h.TSval /= s.tick
	if h.Flags.Has(frame.SYN) {
		s.afterSYN.Store(h.Seq+1, true)
	}
}

func (s *netstackStamps) arriving(h *frame.Header) {
	h.TSecr *= s.tick
	if _, ok := s.afterSYN.Load(h.Ack); ok {
		h.TSecr = 0
	}
}

func (r *rig) fromNetstack(port *channel.Endpoint, tun *os.File, stamps *netstackStamps) {
	for p := port.ReadContext(r.t.Context()); p != nil; p = port.ReadContext(r.t.Context()) {
		_, _ = tun.Write(restamp(p.ToView().AsSlice(), stamps.leaving)) // a loss like any other
		p.DecRef()
	}
}

func toNetstack(tun *os.File, port *channel.Endpoint, stamps *netstackStamps) {
	raw := make([]byte, 2000)
	for n, err := tun.Read(raw); err == nil; n, err = tun.Read(raw) {
		protocol := ipv4.ProtocolNumber
		if raw[0]>>4 == 6 {
			protocol = ipv6.ProtocolNumber
		}
		p := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(restamp(raw[:n], stamps.arriving))})
		port.InjectInbound(protocol, p)
		p.DecRef()
	}
}

// restamp returns an IP packet with its TCP header changed, if it has one.
func restamp(ip []byte, change func(*frame.Header)) []byte {
	raw := ethernet(map[byte]uint16{4: 0x0800, 6: 0x86dd}[ip[0]>>4], ip)
	var p frame.Packet
	if p.Parse(raw) {
		if s, ok := p.Segment(); ok {
			var h frame.Header
			h.Read(s)
			change(&h)
			h.Write(s)
		}
	}
	return raw[frame.HeaderLen:]
}

func fullAddress(a netip.AddrPort) (tcpip.FullAddress, tcpip.NetworkProtocolNumber) {
	full := tcpip.FullAddress{NIC: 1, Addr: tcpip.AddrFromSlice(a.Addr().AsSlice()), Port: a.Port()}
	if a.Addr().Is4() {
		return full, ipv4.ProtocolNumber
	}
	return full, ipv6.ProtocolNumber
}

func (n netstack) host() lab.Host { return n.addresses }

// await calls try until it is done, each time that an event comes.
func await(queue *waiter.Queue, event waiter.EventMask, try func() (done bool)) error {
	entry, happened := waiter.NewChannelEntry(event)
	queue.EventRegister(&entry)
	defer queue.EventUnregister(&entry)
	for !try() {
		select {
		case <-happened:
		case <-time.After(patience / 2):
			return os.ErrDeadlineExceeded
		}
	}
	return nil
}

func (n netstack) dial(to netip.AddrPort, _ uint32) (scriptedEnd, error) {
	full, protocol := fullAddress(to)
	queue := new(waiter.Queue)
	e, err := n.NewEndpoint(tcp.ProtocolNumber, protocol, queue)
	if err != nil {
		return nil, failure(err)
	}
	_ = e.Connect(full) // it has only started
	timeout := await(queue, waiter.WritableEvents, func() bool { return e.Readiness(waiter.WritableEvents) != 0 })
	return newNetstackEnd(queue, e), errors.Join(timeout, failure(e.LastError()))
}

func (n netstack) listen(at netip.AddrPort) (accept func() (scriptedEnd, error), err error) {
	full, protocol := fullAddress(at)
	queue := new(waiter.Queue)
	listener, failed := n.NewEndpoint(tcp.ProtocolNumber, protocol, queue)
	if failed != nil {
		return nil, failure(failed)
	}
	return func() (end scriptedEnd, err error) {
		defer listener.Close()
		err = await(queue, waiter.ReadableEvents, func() bool {
			e, queue, failed := listener.Accept(nil)
			if failed == nil {
				end = newNetstackEnd(queue, e)
			}
			return failed == nil
		})
		return end, err
	}, errors.Join(failure(listener.Bind(full)), failure(listener.Listen(10)))
}

type netstackEnd struct {
	*gonet.TCPConn
	endpoint tcpip.Endpoint
}

func newNetstackEnd(queue *waiter.Queue, e tcpip.Endpoint) netstackEnd {
	idle, interval := tcpip.KeepaliveIdleOption(scriptKeepalive.Idle), tcpip.KeepaliveIntervalOption(scriptKeepalive.Interval)
	_, _, _ = e.SetSockOpt(&idle), e.SetSockOpt(&interval), e.SetSockOptInt(tcpip.KeepaliveCountOption, scriptKeepalive.Count) // TCP has them all
	e.SocketOptions().SetKeepAlive(true)
	return netstackEnd{gonet.NewTCPConn(queue, e), e}
}

func (e netstackEnd) abort() { e.endpoint.Abort() }

func (netstackEnd) awaitAcknowledged() error { return errors.ErrUnsupported }
