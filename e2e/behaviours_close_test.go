package e2e

import (
	"bytes"
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"time"
)

func halfClose(t *testing.T, first, second *net.TCPConn) {
	for _, way := range [][2]*net.TCPConn{{first, second}, {second, first}} {
		write(t, way[0], []byte("last words"))
		check(t, way[0].CloseWrite())
		wantStream(t, way[1], []byte("last words"))
	}
}

func closeInFlight(t *testing.T, one, other *net.TCPConn) {
	data := noise(4, 5e5)
	go func() { _, _ = one.Write(data); _ = one.Close() }() // the reader finds any failure
	wantStream(t, other, data)
}

func writeToClosed(t *testing.T, one, other *net.TCPConn) {
	check(t, one.Close())
	wantStream(t, other, nil)
	var err error
	eventually(t, "a write fails", func() bool { _, err = other.Write([]byte("anyone?")); return err != nil })
	wantError(t, err, syscall.EPIPE)
}

func closeUnread(t *testing.T, one, other *net.TCPConn) {
	write(t, other, []byte("ab"))
	_, err := one.Read(make([]byte, 1))
	check(t, errors.Join(err, one.Close()))
	_, err = io.ReadAll(other)
	wantError(t, err, syscall.ECONNRESET)
}

func reset(t *testing.T, from, to *net.TCPConn) {
	write(t, from, []byte("cut sho"))
	_, err := io.ReadFull(to, make([]byte, 7))
	check(t, err)
	abort(from)
	_, err = io.ReadAll(to)
	wantError(t, err, syscall.ECONNRESET)
}

// A reset can be lost, or ignored behind a loss, so the reader asks with keepalives.
func resetInFlight(t *testing.T, from, to *net.TCPConn) {
	data := noise(5, 5e5)
	check(t, to.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 30}))
	go func() { _, _ = from.Write(data); abort(from) }()
	got, err := io.ReadAll(to)
	if wantError(t, err, syscall.ECONNRESET); !bytes.HasPrefix(data, got) {
		t.Error("wrong bytes arrived")
	}
}

func halfCloseThenReset(t *testing.T, one, other *net.TCPConn) {
	check(t, one.CloseWrite())
	wantStream(t, other, nil)
	reset(t, other, one)
}

func closeTogether(t *testing.T, one, other *net.TCPConn) { exchange(t, one, other, 100) }

func urgentData(t *testing.T, a, b *net.TCPConn) {
	onDescriptor(t, a, func(fd int) error { return syscall.Sendto(fd, []byte("abc!"), syscall.MSG_OOB, nil) })
	write(t, a, []byte("def"))
	check(t, a.CloseWrite())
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
}

// The writer has closed and gone long before the reader wakes.
func readSlowly(t *testing.T, reader, writer *net.TCPConn) {
	data := noise(6, 6e5)
	check(t, reader.SetKeepAliveConfig(eagerKeepalive))
	go func() { _, _ = writer.Write(data); _ = writer.Close() }()
	time.Sleep(7 * time.Second)
	wantStream(t, reader, data)
}

// eagerKeepalive gives up after five seconds without an answer.
var eagerKeepalive = net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 4}

func idle(t *testing.T, one, other *net.TCPConn) {
	check(t, errors.Join(one.SetKeepAliveConfig(eagerKeepalive), other.SetKeepAlive(false)))
	time.Sleep(7 * time.Second)
	halfClose(t, one, other)
}

func findVanished(t *testing.T, one, other *net.TCPConn) {
	write(t, other, []byte("!"))
	_, err := one.Read(make([]byte, 1))
	check(t, errors.Join(err, one.SetKeepAliveConfig(eagerKeepalive), other.SetKeepAlive(false)))
	time.Sleep(500 * time.Millisecond) // for the byte's ACK
	deafen(t, other)
	_, err = io.ReadAll(one)
	wantError(t, err, syscall.ETIMEDOUT)
}
