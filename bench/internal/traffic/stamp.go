package traffic

import (
	"encoding/binary"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A stamp is the control message with the kernel's time of a packet's arrival. With it, a late reader adds no delay.
type stamp []byte

func newStamp() stamp {
	const timespecLen = 16
	return make(stamp, unix.CmsgSpace(timespecLen))
}

func stampArrivals(conn syscall.Conn) error {
	return control(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) })
}

// wallTime returns the present on the clock of the stamps.
func wallTime() uint64 { return uint64(time.Now().UnixNano()) }

// since returns how long after a wallTime the packet arrived.
func (s stamp) since(sent uint64) time.Duration {
	timespec := s[unix.CmsgLen(0):]
	return time.Duration(binary.NativeEndian.Uint64(timespec)*1e9 + binary.NativeEndian.Uint64(timespec[8:]) - sent)
}
