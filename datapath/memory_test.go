package datapath

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

func linkOf(rate shaper.Rate, delay time.Duration, mtu int) Options {
	port := &Port{link: &netlink.Device{LinkAttrs: netlink.LinkAttrs{MTU: mtu}}, queues: 1}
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
