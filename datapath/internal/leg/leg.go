// Package leg exchanges frames with the kernel's TCP behind a veth.
//
// What TCP costs is mostly by the packet, so this does what a card's offloads would: it
// joins consecutive segments on their way in, and cuts up long ones on their way out.
// AF_XDP cannot carry such packets, and a packet socket can.
package leg

import (
	"encoding/binary"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/xsk"
)

// A Socket is the end of a veth. It belongs to the thread that owns the UMEM.
type Socket struct {
	sender
	receiver
	fd   int
	umem *xsk.UMEM
}

// MostHeld is how many frames a socket holds at most between two passes.
const MostHeld = maxCut

// Open takes the frames of an interface in the caller's namespace.
func Open(ifindex int, umem *xsk.UMEM) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &Socket{fd: fd, umem: umem}
	if err := s.bind(ifindex); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Socket) bind(ifindex int) (err error) {
	const page = 1 << 16 // a multiple of any machine's
	for _, o := range [...][3]int{
		{unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 64 << 20}, {unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64 << 20},
		{unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2}, {unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1},
		{unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1}, {unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1},
		{unix.SOL_PACKET, unix.PACKET_COPY_THRESH, 1},
	} {
		if err := unix.SetsockoptInt(s.fd, o[0], o[1], o[2]); err != nil && o[0] != unix.SOL_SOCKET { // smaller buffers only overflow sooner
			return os.NewSyscallError("setsockopt", err)
		}
	}
	request := unix.TpacketReq{Block_size: page, Block_nr: slots * slotSize / page, Frame_size: slotSize, Frame_nr: slots}
	if err := unix.SetsockoptTpacketReq(s.fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &request); err != nil {
		return os.NewSyscallError("make ring", err)
	}
	if s.ring, err = unix.Mmap(s.fd, 0, slots*slotSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE); err != nil {
		return os.NewSyscallError("mmap", err)
	}
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	return os.NewSyscallError("bind", unix.Bind(s.fd, &unix.SockaddrLinklayer{Ifindex: ifindex, Protocol: everything}))
}

// FD returns the descriptor to poll.
func (s *Socket) FD() int { return s.fd }

// Close does not return the frames that the socket holds.
func (s *Socket) Close() (err error) {
	if s.ring != nil {
		err = unix.Munmap(s.ring)
	}
	return errors.Join(err, unix.Close(s.fd))
}

// An offload is a struct virtio_net_hdr, which goes before each packet both ways.
type offload [10]byte

func offloadFor(j frame.Joint) (o offload) {
	const checksumOffset = 16
	if j.Size == 0 {
		return o
	}
	o[0], o[1] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, unix.VIRTIO_NET_HDR_GSO_TCPV4
	if j.IPv6 {
		o[1] = unix.VIRTIO_NET_HDR_GSO_TCPV6
	}
	for i, value := range [...]int{j.Data, j.Size, j.Transport, checksumOffset} {
		binary.NativeEndian.PutUint16(o[2+2*i:], uint16(value))
	}
	return o
}

// size returns how much data each segment is to have, or 0 if there is one segment.
func (o *offload) size() int { return int(binary.NativeEndian.Uint16(o[4:])) }
