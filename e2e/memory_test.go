package e2e

import (
	"bytes"
	"encoding/binary"
	"syscall"
	"testing"
	"time"
)

func TestAFastLongLinkTakesLittleMemoryWhileItIsIdle(t *testing.T) {
	t.Parallel()
	s := newRig(t).hush().start("--rate unlimited --delay 40ms --proxy off").status()
	if s.Process.ResidentBytes > 200e6 && !raceDetector || s.MemoryBytes < 300e6 {
		t.Errorf("it takes %d bytes, and may come to take %d", s.Process.ResidentBytes, s.MemoryBytes)
	}
}

// Pinned memory has room for 16,384 frames here. Half of these are too long to share a chunk.
func TestFramesBeyondThePinnedMemoryArriveWholeAndInOrder(t *testing.T) {
	t.Parallel()
	const frames, atOnce = 50000, 500
	r := newRig(t).hush().start("--rate-up 10kbit --rate-down 1mbit --buffer-up 12MB --spare-memory 0B --proxy off")
	sender, receiver := r.udp(r.Server.IPv4)
	onDescriptor(t, receiver, func(fd int) error {
		return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUFFORCE, 128<<20)
	})
	payload := func(i int) []byte {
		return bytes.Repeat(binary.BigEndian.AppendUint16(nil, uint16(i)), [...]int{120, 20}[i%2])
	}
	for i := range frames {
		if write(t, sender, payload(i)); (i+1)%atOnce == 0 {
			eventually(t, "the gateway has them", func() bool { return r.status().Up.PacketsIn > uint64(i) })
		}
	}
	if up := r.status().Up; up.PacketsHeld < frames*9/10 {
		t.Fatalf("the link is not full: %+v", up)
	}
	r.tell("set --rate-up 30mbit").succeed()
	got := make([]byte, 2000)
	for i := range frames {
		check(t, receiver.SetDeadline(time.Now().Add(patience)))
		if n, err := receiver.Read(got); err != nil || !bytes.Equal(got[:n], payload(i)) {
			t.Fatal("frame", i, got[:n], err, r.status().Up)
		}
	}
}
