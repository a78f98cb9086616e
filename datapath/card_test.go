package datapath

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
)

// portOf stands in for the cards that QEMU lacks.
func portOf(driver string, queues, ring, mtu int) *Port {
	return &Port{
		name: "no such port", link: &netlink.Device{LinkAttrs: netlink.LinkAttrs{MTU: mtu}},
		card: card{driver: driver, quirks: drivers[driver], queues: queues, rxRing: ring, txRing: ring},
	}
}

func TestZeroCopyGetsLargeChunksAndRingsBeyondTheCards(t *testing.T) {
	o := linkOf(1e6, time.Millisecond, 1500)
	o.WAN.Port = portOf("ice", 16, 2048, 1500)
	for asked, want := range map[XDP]struct {
		chunk int
		rings rings
	}{
		Auto: {4096, rings{16 * 4096, 4096}}, ZeroCopy: {4096, rings{16 * 4096, 4096}},
		Copy: {2048, rings{16 * 1024, 2048}}, Generic: {2048, rings{16 * 1024, 2048}},
	} {
		o.XDP = asked
		if plan, err := planMemory(o, 8e9, math.MaxInt64); err != nil || plan.chunkSize != want.chunk || o.WAN.Port.rings(asked) != want.rings {
			t.Errorf("%s: %+v, %+v, %v", XDPs[asked], plan, o.WAN.Port.rings(asked), err)
		}
	}
}

func TestQueuesThatAreAddedShareWhatWasSetAside(t *testing.T) {
	setAside := portOf("igb", 2, 256, 1500).rings(Auto)
	for queues, want := range map[int]int{1: 4096, 2: 4096, 3: 2048, 8: 1024, 64: 128} {
		if got := setAside.rxSize(portOf("igb", queues, 256, 1500), Auto); got != want {
			t.Errorf("each of %d queues gets %d", queues, got)
		}
	}
}

func TestTooManyQueuesForMemoryAreNamed(t *testing.T) {
	o := linkOf(1e6, time.Millisecond, 1500)
	o.LAN.Port, o.WAN.Port = portOf("ice", 64, 2048, 1500), portOf("ice", 64, 2048, 1500)
	if _, err := planMemory(o, 4e9, math.MaxInt64); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "64 queues with ethtool -L") {
		t.Error(err)
	}
}

func TestAModeIsForeseen(t *testing.T) {
	jumbo := portOf("igc", 4, 256, 1501)
	if mode, why, err := jumbo.Foresee(Auto); mode != Generic || !strings.Contains(why, "at most 1500") || err != nil {
		t.Error(mode, why, err)
	}
	if _, _, err := jumbo.Foresee(Copy); err == nil {
		t.Error("copy is promised")
	}
	if mode, why, err := portOf("igc", 4, 256, 1500).Foresee(Copy); mode != Copy || why != "" || err != nil {
		t.Error(mode, why, err)
	}
}

func TestEachDriverGetsCommandsThatItTakes(t *testing.T) {
	pause := ethtool.Pause{Autoneg: 1, RxPause: 1}
	for driver, c := range map[string]struct {
		tuning tuning
		want   []string
	}{
		"ixgbe": {
			tuning{channels: ethtool.Channels{CombinedCount: 8}, ring: ethtool.Ring{RxPending: 512, RxMaxPending: 8192}, coalesce: ethtool.Coalesce{RxCoalesceUsecs: 1}, pause: pause},
			[]string{"-L P combined 1", "-G P rx 1024", "-C P rx-usecs 0", "-A P autoneg off rx off tx off"},
		},
		"ice": {
			tuning{coalesce: ethtool.Coalesce{RxCoalesceUsecs: 50, UseAdaptiveRxCoalesce: 1}, pause: pause, flags: map[string]bool{"fw-lldp-agent": true}},
			[]string{"-C P adaptive-rx off rx-usecs 0", "-A P rx off tx off", "--set-priv-flags P fw-lldp-agent off"},
		},
		"i40e":      {tuning{flags: map[string]bool{"disable-fw-lldp": false}}, []string{"--set-priv-flags P disable-fw-lldp on"}},
		"mlx4_en":   {tuning{channels: ethtool.Channels{RxCount: 8}}, []string{"-L P rx 1"}},
		"mlx5_core": {tuning{coalesce: ethtool.Coalesce{RxCoalesceUsecs: 3}}, nil},
		"vmxnet3":   {tuning{channels: ethtool.Channels{CombinedCount: 8}}, nil},
	} {
		var got []string
		for _, doubt := range c.tuning.doubts(portOf(driver, 8, 0, 1500)) {
			if _, command, ok := strings.Cut(doubt, "; run: ethtool "); ok {
				got = append(got, strings.Replace(command, "'no such port'", "P", 1))
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: %q", driver, got)
		}
	}
}

func TestThePiecesOfALongFrameAreKnown(t *testing.T) {
	ip := func(length, promised int) []byte {
		f := make([]byte, length)
		f[12], f[14], f[16], f[17] = 8, 0x45, byte((promised-14)>>8), byte(promised-14)
		return f
	}
	in := inlet{longest: 1530}
	for i, c := range []struct {
		frame []byte
		piece bool
	}{
		{ip(1024, 1024), false}, {ip(1000, 1514), false}, {make([]byte, 1024), false},
		{ip(1024, 1514), true}, {make([]byte, 490), true}, {make([]byte, 490), false},
		{make([]byte, 3072), true}, {make([]byte, 3072), true}, {make([]byte, 60), true}, {ip(60, 60), false},
	} {
		if in.isPiece(c.frame) != c.piece {
			t.Errorf("frame %d", i)
		}
	}
}

func TestSpareMemoryHoldsNoFewerFramesInZeroCopy(t *testing.T) {
	o := linkOf(1e6, time.Millisecond, 1500)
	o.WAN.Port, o.Spare = portOf("igb", 2, 256, 1500), 32e6
	zeroCopy, _ := planMemory(o, 8e9, math.MaxInt64)
	o.XDP = Copy
	if copied, _ := planMemory(o, 8e9, math.MaxInt64); zeroCopy.spare < copied.spare || copied.spare < 10000 {
		t.Errorf("%d frames, against %d", zeroCopy.spare, copied.spare)
	}
}
