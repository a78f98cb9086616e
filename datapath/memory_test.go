package datapath

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/internal/xsk"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

func linkOf(rate shaper.Rate, delay time.Duration, mtu int) Options {
	port := &Port{link: &netlink.Device{LinkAttrs: netlink.LinkAttrs{MTU: mtu}}, card: card{queues: 1, abilities: abilities{noZeroCopy: errNoZeroCopy}}}
	link := shaper.Options{Rate: rate, Delay: delay, Buffer: queues.Limit{Packets: 100}}
	return Options{LAN: Side{Port: port}, WAN: Side{Port: port}, Up: link, Down: link}
}

func TestMemoryHoldsALinkFullOfTheShortestFrames(t *testing.T) {
	// 33.6 Mbit/s is 100,000 frames of 42 bytes a second.
	plan, err := planMemory(linkOf(33.6e6, 98*time.Millisecond, 1500), 8e9, math.MaxInt64)
	if err != nil || plan.shortest != 42 || plan.up != 10000+100+4*batch || plan.chunkSize != 2048 {
		t.Errorf("%+v, %v", plan, err)
	}
	if plan, _ := planMemory(linkOf(1e6, 0, 3000), 8e9, math.MaxInt64); plan.chunkSize != 4096 {
		t.Errorf("at an MTU of 3000: %+v", plan)
	}
}

func TestShortMemoryFirstRaisesTheFrameLengthAndThenRefuses(t *testing.T) {
	o := linkOf(10e9, 100*time.Millisecond, 1500) // 82,563 full frames each way
	if plan, err := planMemory(o, 8e9, math.MaxInt64); err != nil || plan.shortest <= 42 || plan.total > 2e9 || plan.total < 1.99e9 {
		t.Errorf("with 8 GB: %+v, %v", plan, err)
	}
	if plan, err := planMemory(o, 1e9, math.MaxInt64); err != nil || plan.shortest != 1514 || plan.up < 82563+100 {
		t.Errorf("with 1 GB: %+v, %v", plan, err)
	}
	if _, err := planMemory(o, 500e6, math.MaxInt64); !errors.Is(err, ErrTooLarge) {
		t.Errorf("with 500 MB: %v", err)
	}
	if _, err := planMemory(o, 8e9, 8e6); err == nil || !strings.Contains(err.Error(), "ulimit -l") {
		t.Errorf("with 8 MB to lock: %v", err)
	}
}

func TestSpareMemoryMakesRoomForALargerLink(t *testing.T) {
	small, large := linkOf(1e6, time.Millisecond, 1500), linkOf(1e9, 50*time.Millisecond, 1500) // 4649 full frames each way
	up, down := capacity(large.Up, large.LAN.Port), capacity(large.Down, large.WAN.Port)
	tight, _ := planMemory(small, 8e9, math.MaxInt64)
	if _, _, err := tight.share(up, down, 1500); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "restart") {
		t.Errorf("with none: %v", err)
	}
	small.Spare = 32e6
	roomy, _ := planMemory(small, 8e9, math.MaxInt64)
	shares, shortest, err := roomy.share(up, down, 1500)
	if err != nil || roomy.total > tight.total+32e6 || shares[0] < 4649 || shares[0]+shares[1] > roomy.up+roomy.down+roomy.spare || shortest < 1000 {
		t.Errorf("%+v gives %v for %d bytes, %v", roomy, shares, shortest, err)
	}
	if locked, err := planMemory(small, 8e9, tight.total+1e6); err != nil || locked.total > tight.total+1e6 {
		t.Errorf("with little to lock: %+v, %v", locked, err)
	}
}

func TestARefusalNamesTheLeastSpareMemoryThatWillDo(t *testing.T) {
	for _, mtu := range []int{1500, 3000, 9000} {
		small, large := linkOf(1e6, time.Millisecond, mtu), linkOf(5e9, 50*time.Millisecond, mtu)
		change := func(spare shaper.Bytes) error {
			small.Spare = spare
			plan, _ := planMemory(small, 8e9, math.MaxInt64)
			_, _, err := plan.share(capacity(large.Up, large.LAN.Port), capacity(large.Down, large.WAN.Port), mtu)
			return err
		}
		_, advice, _ := strings.Cut(fmt.Sprint(change(32e6)), "--spare-memory ")
		if spare, err := units.ParseBytes(advice, 0, 1e12); err != nil || change(spare) != nil || change(spare-1e6) == nil {
			t.Errorf("at an MTU of %d it advises %q", mtu, advice)
		}
	}
}

func TestOnlyFullFramesAtAStatedRateArePinned(t *testing.T) {
	plan := func(rate shaper.Rate, delay time.Duration) layout {
		l, err := planMemory(linkOf(rate, delay, 1500), 64e9, math.MaxInt64)
		if err != nil {
			t.Fatal(err)
		}
		return l
	}
	if small := plan(1e6, time.Millisecond); small.overflow != (xsk.Overflow{}) {
		t.Errorf("a small link: %+v", small)
	}
	rings := linkOf(1e6, 0, 1500).LAN.Port.rings(0)
	for rate, want := range map[shaper.Rate]int{shaper.Unlimited: leastPinned, 10e9: 2 * (82562 + 100 + 4*batch)} {
		l := plan(rate, 98*time.Millisecond)
		pinned := l.chunks - 2*rings.rx - l.overflow.Reserve
		if pinned != want || pinned+l.overflow.Chunks != l.up+l.down || l.overflow.Reserve < 2*(rings.rx+rings.tx) {
			t.Errorf("at %v, %d frames can wait in pinned chunks, want %d: %+v", rate, pinned, want, l)
		}
	}
}
