package e2e

import (
	"errors"
	"net"
	"os"
	"slices"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// sendRaw puts frames on a host's wire as they are.
func (r *rig) sendRaw(h lab.Host, frames ...[]byte) {
	r.t.Helper()
	to := &unix.SockaddrLinklayer{Ifindex: r.port(h).Index}
	check(r.t, namespace.Do(h.Namespace, func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer func() { _ = unix.Close(fd) }()
		for _, f := range frames {
			if err := whenThereIsRoom(func() error { return unix.Sendto(fd, f, 0, to) }); err != nil {
				return os.NewSyscallError("sendto", err)
			}
			time.Sleep(100 * time.Microsecond)
		}
		return nil
	}))
}

// whenThereIsRoom sends a frame again while a veth's ring is full, as it is when the CPU that empties it is held up.
func whenThereIsRoom(send func() error) error {
	for began := time.Now(); ; time.Sleep(time.Millisecond) {
		if err := send(); !errors.Is(err, unix.ENOBUFS) || time.Since(began) > patience/4 {
			return err
		}
	}
}

// Addresses that neither host has, so that their stacks ignore the frames.
var (
	strangerA = net.HardwareAddr{2, 0, 0, 0, 0xa, 1}
	strangerB = net.HardwareAddr{2, 0, 0, 0, 0xb, 2}
)

// ethernet returns a frame between the strangers, in the given VLANs.
func ethernet(etherType uint16, payload []byte, vlans ...uint16) []byte {
	f := slices.Concat([]byte(strangerB), strangerA)
	for i, tag := range vlans {
		kind := uint16(0x88a8)
		if i == len(vlans)-1 {
			kind = 0x8100
		}
		f = append(f, byte(kind>>8), byte(kind), byte(tag>>8), byte(tag))
	}
	return append(append(f, byte(etherType>>8), byte(etherType)), payload...)
}

// segment returns an IPv4 packet, with right checksums, between two addresses
// that are reserved for documentation and that neither host has.
func (r *rig) segment(tcp layers.TCP, data string) []byte {
	ip := layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{198, 51, 100, 1}, DstIP: net.IP{198, 51, 100, 2}}
	check(r.t, tcp.SetNetworkLayerForChecksum(&ip))
	packet := gopacket.NewSerializeBuffer()
	check(r.t, gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, &ip, &tcp, gopacket.Payload(data)))
	return packet.Bytes()
}
