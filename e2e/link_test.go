package e2e

import (
	"encoding/binary"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/control"
)

// settled waits until the link has dealt with n packets going up.
func (r *rig) settled(n int) (up control.Direction) {
	r.t.Helper()
	eventually(r.t, "the link is empty", func() bool {
		up = r.status().Up
		return up.PacketsIn >= uint64(n) && up.PacketsHeld == 0
	})
	return up
}

// sendNumbered sends n frames of 1000 bytes, at least gap apart.
func sendNumbered(t testing.TB, sender *net.UDPConn, n int, gap time.Duration) {
	payload := make([]byte, 1000-udpHeaders)
	for i := range n {
		binary.BigEndian.PutUint32(payload, uint32(i))
		_, err := sender.Write(payload)
		check(t, err)
		time.Sleep(gap)
	}
}

func readNumbers(t testing.TB, receiver *net.UDPConn, n uint64) (numbers []uint32) {
	for range n {
		payload := make([]byte, 4)
		_, err := receiver.Read(payload)
		check(t, err)
		numbers = append(numbers, binary.BigEndian.Uint32(payload))
	}
	return numbers
}

// The frames are at least 1 ms apart and take 0.8 ms each, so none may be lost,
// even while the gateway is not running at all.
func TestNothingIsLostBelowTheRate(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 10mbit --delay 1s --buffer 1p --proxy off")
	sender, _ := r.udp(r.Server.IPv4)
	sendNumbered(t, sender, 300, time.Millisecond)
	r.gateway.signal(syscall.SIGSTOP)
	sendNumbered(t, sender, 200, time.Millisecond)
	r.gateway.signal(syscall.SIGCONT)
	sendNumbered(t, sender, 300, time.Millisecond)
	up := r.settled(800)
	if arrived, _ := r.counters(r.Server); up.PacketsOut != 800 || arrived.RxPackets < 800 {
		t.Errorf("of 800 frames the server got %d: %+v", arrived.RxPackets, up)
	}
}

// A gateway that never sleeps is often stopped between a reading of the clock and a look at
// its rings. It takes a whole CPU, so this test runs alone.
func TestAStallShortensNoDelay(t *testing.T) {
	const delay, stall = 50 * time.Millisecond, 30 * time.Millisecond
	r := newRig(t).hush().start("--rate 100mbit --poll busy --proxy off --delay " + delay.String())
	stream := r.numbered()
	for range 30 {
		r.gateway.signal(syscall.SIGSTOP)
		time.Sleep(stall)
		r.gateway.signal(syscall.SIGCONT)
		time.Sleep(stall)
	}
	stream.stop()
	least := patience
	for n, at := range stream.arrivals {
		least = min(least, at.Sub(stream.sent[n]))
	}
	if least < delay || least == patience {
		t.Errorf("the quickest of %d datagrams took %v", len(stream.arrivals), least)
	}
}

// Each frame takes 0.4 s, so a burst meets a buffer that stands still.
func TestABurstMeetsTheBuffer(t *testing.T) {
	survivors := func(t *testing.T, flags string) []uint32 {
		r := newRig(t).hush().start("--rate 20kbit --proxy off " + flags)
		sender, receiver := r.udp(r.Server.IPv4)
		sendNumbered(t, sender, 40, 0)
		up := r.settled(40)
		if up.PacketsOut != 5 || up.Drops != (control.Drops{Buffer: 35}) {
			t.Fatalf("want one frame sent at once and four kept: %+v", up)
		}
		return readNumbers(t, receiver, up.PacketsOut)
	}
	first := []uint32{0, 1, 2, 3, 4}
	for _, buffer := range []string{"4p", "4kB", "1.6s", "25%BDP --rtt 6.4s", "5500B --overhead 300"} {
		t.Run(buffer, func(t *testing.T) {
			t.Parallel()
			if got := survivors(t, "--buffer "+buffer); !slices.Equal(got, first) {
				t.Errorf("drop-tail kept %v", got)
			}
		})
	}
	t.Run("randomdrop", func(t *testing.T) {
		t.Parallel()
		const flags = "--buffer 4p --queue-up randomdrop --seed "
		a, again, b := survivors(t, flags+"1"), survivors(t, flags+"1"), survivors(t, flags+"2")
		if !slices.Equal(a, again) || slices.Equal(a, b) || slices.Equal(a, first) || !slices.IsSorted(a) {
			t.Errorf("seed 1 kept %v and then %v, and seed 2 %v", a, again, b)
		}
	})
}

func TestEachDirectionHasItsOwnSettings(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 40mbit --rate-down 1mbit --delay-up 70ms --delay-down 5ms --buffer-down 7p --overhead-down ethernet")
	s := r.status()
	if s.Up.RateBPS != 40e6 || s.Up.BufferBytes != 93750 || s.Down.RateBPS != 1e6 || s.Down.BufferBytes != 7*1538 {
		t.Errorf("up %+v\ndown %+v", s.Up, s.Down)
	}
	if said := r.gateway.stdout.String(); !strings.Contains(said, "buffer 25%BDP = 93.75 kB (61 full frames, 18.75 ms)") {
		t.Errorf("start-up says:\n%s", said)
	}
	// Nothing may come early: 75 ms, and 1538 bytes at 1 Mbit/s.
	if quickest := r.ping("-c 3 -i 0.2 -s 1472")[0]; quickest < 75+12.3 {
		t.Errorf("a ping took only %g ms", quickest)
	}
}

// A stopped gateway's rings overflow. Those frames too are accounted for.
func TestOverloadIsCountedApart(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate unlimited --proxy off")
	sender, _ := r.udp(r.Server.IPv4)
	r.gateway.signal(syscall.SIGSTOP)
	sendNumbered(t, sender, 10000, 0)
	r.gateway.signal(syscall.SIGCONT)
	sent, _ := r.counters(r.Client)
	up := r.settled(9000)
	if up.Drops.Overload == 0 || up.Drops.Overload != up.Drops.Total() || up.PacketsIn > sent.TxPackets {
		t.Errorf("the client sent %d frames: %+v", sent.TxPackets, up)
	}
}

func TestFramesForAPortThatIsDownAreDropped(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 100mbit --buffer 100p --proxy off")
	sender, receiver := r.udp(r.Server.IPv4)
	run(t, r.Gateway, "ip link set wan down")
	sendNumbered(t, sender, 20, time.Millisecond)
	// A zero-copy socket has the first few until the gateway hears that the port is down.
	eventually(t, "all are counted", func() bool { up := r.settled(20); return up.PacketsOut == 0 && up.Drops.Overload == up.PacketsIn })
	run(t, r.Gateway, "ip link set wan up")
	r.ping("-c 1 -w 20 -i 0.1")
	_, err := sender.Write([]byte("\x00\x00\x01\x00"))
	if check(t, err); readNumbers(t, receiver, 1)[0] != 256 {
		t.Error("a stale frame came first")
	}
}

func TestTheLabWorksAcrossADelayThatARPWouldNot(t *testing.T) {
	t.Parallel()
	if first := newRig(t).start("--rate 1mbit --delay 2s").ping("-c 1 -W 20")[0]; first < 4000 || first >= 8000 {
		t.Errorf("the first ping took %g ms", first)
	}
}
