package e2e

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// bypassed returns the reasons that have a count.
func (r *rig) bypassed() map[string]uint64 {
	counts := r.status().Proxy.Bypassed
	maps.DeleteFunc(counts, func(_ string, n uint64) bool { return n == 0 })
	return counts
}

// signed is a Control function that signs the segments to a peer with TCP-MD5.
func signed(peer netip.Addr) func(_, _ string, c syscall.RawConn) error {
	key := unix.TCPMD5Sig{Addr: unix.SockaddrStorage{Family: unix.AF_INET}, Keylen: 1}
	copy(key.Addr.Data[2:], peer.AsSlice())
	return func(_, _ string, c syscall.RawConn) (err error) {
		return errors.Join(c.Control(func(fd uintptr) { err = unix.SetsockoptTCPMD5Sig(int(fd), unix.SOL_TCP, unix.TCP_MD5SIG, &key) }), err)
	}
}

// exchangeWith opens a connection as the two configurations say, and uses it.
func (r *rig) exchangeWith(dialer net.Dialer, server net.ListenConfig, address netip.Addr) {
	var listener net.Listener
	check(r.t, namespace.Do(r.Server.Namespace, func() (err error) {
		listener, err = server.Listen(context.Background(), "tcp", netip.AddrPortFrom(address, 0).String())
		return err
	}))
	r.closeLater(listener)
	client, err := r.dial(r.Client, dialer, listener.Addr().String())
	check(r.t, err)
	_, err = client.Write([]byte("!"))
	check(r.t, err)
	accepted := r.accept(listener.(*net.TCPListener))
	_, err = accepted.Read(make([]byte, 1))
	check(r.t, err)
	exchange(r.t, client, accepted, 2e5)
}

func TestWhatCannotBeSplitPassesAndIsCounted(t *testing.T) {
	var plain, multipath net.ListenConfig
	plain.SetMultipathTCP(false)
	multipath.SetMultipathTCP(true)
	raw := func(r *rig, packets ...[]byte) { // this kernel need not know them
		for i := range packets {
			packets[i] = ethernet(0x0800, packets[i])
		}
		r.passesUnchanged(packets)
	}
	for why, send := range map[string]func(r *rig) (count uint64){
		"older": func(r *rig) uint64 {
			r.stop()
			client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
			r.start(quickLink)
			exchange(r.t, client, server, 2e5)
			return 1
		},
		"one_way": func(r *rig) uint64 {
			run(r.t, r.Client.Namespace, "ip link add direct up address %v type veth peer direct netns %s", strangerA, pathOf(r.Server.Namespace))
			r.sysctl(r.Client, "ipv4.conf.all.rp_filter", "0")
			r.sysctl(r.Client, "ipv4.conf.direct.rp_filter", "0")
			r.sysctl(r.Server, "ipv4.conf.all.rp_filter", "0")
			r.sysctl(r.Server, "ipv4.conf.eth0.rp_filter", "0")
			for _, step := range []string{"link set direct up", "route add 192.0.2.1 dev direct", "neigh add 192.0.2.1 dev direct lladdr " + strangerA.String()} {
				run(r.t, r.Server.Namespace, "ip %s", step)
			}
			r.exchangeWith(net.Dialer{}, plain, r.Server.IPv4) // we see the SYN and not the answer
			server, client := r.connect(r.Server, r.Client, r.Client.IPv4)
			exchange(r.t, client, server, 2e5) // and the other way round
			return 2
		},
		"tcp_md5": func(r *rig) uint64 {
			server := plain
			server.Control = signed(r.Client.IPv4)
			r.exchangeWith(net.Dialer{Control: signed(r.Server.IPv4)}, server, r.Server.IPv4)
			return 1
		},
		"tcp_ao": func(r *rig) uint64 {
			raw(r, r.segment(layers.TCP{SrcPort: 1, DstPort: 179, SYN: true, Options: []layers.TCPOption{{OptionType: 29, OptionData: make([]byte, 14)}}}, ""))
			return 1
		},
		"mptcp": func(r *rig) uint64 {
			var dialer net.Dialer
			dialer.SetMultipathTCP(true)
			r.exchangeWith(dialer, multipath, r.Server.IPv4)
			return 1
		},
		"ecn": func(r *rig) uint64 { // Accurate ECN
			syn := r.segment(layers.TCP{SrcPort: 1, DstPort: 2, SYN: true, NS: true, CWR: true, ECE: true}, "")
			answer := r.segment(layers.TCP{SrcPort: 2, DstPort: 1, SYN: true, ACK: true, Ack: 1, CWR: true}, "")
			copy(answer[12:20], slices.Concat(syn[16:20], syn[12:16]))
			for i, h := range []lab.Host{r.Client, r.Server} {
				arrived := r.capture([]lab.Host{r.Server, r.Client}[i], 1, "tcp")
				r.sendRaw(h, ethernet(0x0800, [][]byte{syn, answer}[i]))
				arrived()
			}
			return 1
		},
		"fragment": func(r *rig) uint64 {
			first := r.segment(layers.TCP{SrcPort: 1, DstPort: 2, SYN: true}, "1234")
			second := append(append([]byte{}, first[:20]...), make([]byte, 24)...)
			binary.BigEndian.PutUint16(first[6:], 0x2000)
			binary.BigEndian.PutUint16(second[6:], 24/8)
			raw(r, first, second)
			return 1
		},
		"tunnel": func(r *rig) uint64 {
			r.tunnel()
			r.exchangeWith(net.Dialer{}, plain, netip.MustParseAddr("198.51.100.2"))
			return 1
		},
	} {
		t.Run(why, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).hush().start(quickLink + "--keep-wire")
			want := map[string]uint64{why: send(r)}
			if got := r.bypassed(); !maps.Equal(got, want) || r.status().Proxy.FlowsTotal != 0 {
				t.Errorf("counted %v, want %v; %+v", got, want, r.status().Proxy)
			}
			if text := run(t, nil, "%s status --control %s", shaperd, r.socket); !strings.Contains(text, "unsplit "+strings.ReplaceAll(why, "_", " ")) {
				t.Errorf("status does not say why:\n%s", text)
			}
		})
	}
}
