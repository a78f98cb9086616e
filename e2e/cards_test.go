package e2e

import (
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/e2e/internal/guest"
)

// A card is one that QEMU emulates. Only virtio-net's tap has offloads; the others' are like a cable.
type card struct {
	guest.Card
	driver string
	// parsesIP is set where QEMU does, and will not send a frame whose header it cannot read.
	parsesIP bool
}

var (
	igb     = card{guest.Card{Device: "igb", Tap: "vnet_hdr=off"}, "igb", true}
	e1000e  = card{guest.Card{Device: "e1000e", Tap: "vnet_hdr=off"}, "e1000e", true}
	vmxnet3 = card{guest.Card{Device: "vmxnet3", Tap: "vnet_hdr=off"}, "vmxnet3", true}
	virtio  = card{guest.Card{Device: "virtio-net-pci,iommu_platform=on,disable-legacy=on,mq=on,vectors=10", Tap: "queues=2"}, "virtio_net", false}
	// This one has queues to spare, which the driver adds for an XDP program.
	roomyVirtio = card{guest.Card{Device: virtio.Device, Tap: "queues=4"}, "virtio_net", false}
	// This one is as QEMU makes it by default.
	plainVirtio = card{guest.Card{Device: "virtio-net-pci"}, "virtio_net", false}
	// This one is as at some clouds, where the guest cannot turn the host's offloads off.
	fixedVirtio = card{guest.Card{Device: "virtio-net-pci,ctrl_guest_offloads=off,guest_tso4=off,guest_tso6=off"}, "virtio_net", false}
)

// A setup is a gateway's machine.
type setup struct {
	kernel   string
	lan, wan card
	// xdp is the flag, and modes what the ports must get.
	xdp   string
	modes [2]string
	// mtu is the largest that the flag allows. queues, if not 0, are given to each card.
	mtu, queues int
}

func (s setup) String() string {
	name := s.lan.driver
	if s.wan != s.lan {
		name += "+" + s.wan.driver
	}
	if s.lan == fixedVirtio {
		name += "-fixed"
	}
	return strings.Join([]string{s.kernel, name, s.modes[0]}, "_")
}

func pair(kernel string, c card, xdp, mode string, mtu, queues int) setup {
	return setup{kernel: kernel, lan: c, wan: c, xdp: xdp, modes: [2]string{mode, mode}, mtu: mtu, queues: queues}
}

// The short form has the first two.
var setups = []setup{
	pair("newest", igb, "auto", "zero-copy", 9000, 4),
	pair("newest", e1000e, "auto", "generic", 9000, 0),
	pair("newest", igb, "copy", "copy", 3000, 0),
	pair("newest", igb, "generic", "generic", 9000, 0),
	pair("newest", virtio, "auto", "zero-copy", 9000, 0),
	pair("newest", virtio, "copy", "copy", 9000, 0),
	pair("newest", virtio, "generic", "generic", 9000, 0),
	pair("newest", fixedVirtio, "auto", "generic", 9000, 0),
	pair("newest", vmxnet3, "auto", "copy", 9000, 0),
	pair("newest", vmxnet3, "generic", "generic", 9000, 0),
	{kernel: "newest", lan: igb, wan: e1000e, xdp: "auto", modes: [2]string{"zero-copy", "generic"}, mtu: 9000},
	pair("6.12", igb, "auto", "copy", 9000, 4),
	pair("6.12", igb, "generic", "generic", 9000, 0),
	pair("6.12", e1000e, "auto", "generic", 9000, 0),
	pair("6.12", virtio, "auto", "copy", 9000, 0),
	pair("6.12", virtio, "generic", "generic", 9000, 0),
	pair("6.12", vmxnet3, "auto", "copy", 9000, 0),
	pair("6.12", vmxnet3, "generic", "generic", 9000, 0),
	{kernel: "6.12", lan: vmxnet3, wan: virtio, xdp: "auto", modes: [2]string{"copy", "copy"}, mtu: 9000},
}

var (
	shortSuite = []func(*testing.T){
		TestEachPortGetsItsModeAndSaysWhy, TestPingsOfEverySizeCross, TestAnyFramePassesUnchanged,
		TestIperf3RunsThroughTheProxy, TestTheWireTakesOverUnderLoad, TestTheMachineSendsNothingOfItsOwn,
	}
	longSuite = []func(*testing.T){
		TestCurlCrossesAQuarterOfABDP, TestHostsCannotTellTheProxy, TestTagsAndPrioritiesAreKeptAndVLANsDoNotCollide,
		TestTheWireOutlivesTheGateway, TestAHangDelaysAStreamAndNoMore, TestARestartThatKeepsTheWireLosesNoFrame,
		TestAPortIsDownAtTheStartAndFlaps, TestAPortVanishesAndReturns, TestFramesForAPortThatIsDownAreDropped,
		TestARestartChangesTheModeOrElseKeepsTheProgram, TestNoStaleFrameLeavesWhenTheCarrierReturns,
		TestFramesThatAreTooLongAreCounted, TestCheckPrintsCommandsThatMendThePort, TestEveryQueueOfACardIsServed,
		TestShapingOutlastsAResetOfThePort, TestChangesLoseNoPacketAndKeepTheOrder, TestTheMTUChanges, TestJumboFramesMeetEveryImpairment,
	}
	controllerSuite = []func(*testing.T){
		TestEachWindowControllerBacksOffInItsOwnWay, TestOnlyPacingGetsSlowStartPastATinyBuffer, TestPacingAtTheEstimateStalls,
		TestARBBacksOffBeforeTheBufferIsFull, TestARBSendsInBursts, TestEveryControllerGetsGoingAgain,
		TestLinkpacedSharesTheLinkAndFollowsAChange, TestLinkpacedNeverOverflowsItsOwnBuffer,
	}
)

// TestCards runs other tests again, with the gateway in a guest on real drivers. CARDS=all gives the long form.
// It runs alone, for a guest takes all the CPUs.
func TestCards(t *testing.T) {
	long := os.Getenv("CARDS") == "all"
	for i, s := range setups {
		if !long && i == 2 {
			return
		}
		t.Run(s.String(), func(t *testing.T) {
			bootGuest(t, s)
			runAll(t, shortSuite)
			if long && (s.kernel == "newest" || s.xdp != "generic") { // e1000e gives 6.12's generic mode the whole suite
				runAll(t, longSuite)
			}
		})
	}
	t.Run("newest_virtio_net-spare-queues", func(t *testing.T) {
		bootGuest(t, pair("newest", roomyVirtio, "auto", "zero-copy", 1500, 0))
		runAll(t, []func(*testing.T){TestStartsAndStopsLeaveTheKernelWhole})
	})
	t.Run("newest_virtio_net-plain", func(t *testing.T) {
		bootGuest(t, pair("newest", plainVirtio, "auto", "copy", 1500, 0))
		runAll(t, []func(*testing.T){TestEachPortGetsItsModeAndSaysWhy})
	})
	t.Run("newest_controllers", func(t *testing.T) {
		withSpeed := virtio
		withSpeed.Device += ",speed=1000"
		bootGuest(t, pair("newest", withSpeed, "auto", "zero-copy", 1500, 0))
		runAll(t, controllerSuite)
	})
}

// runAll runs one test at a time, so that each one's duration is its own.
func runAll(t *testing.T, tests []func(*testing.T)) {
	for _, test := range tests {
		name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".Test")+len(".Test"):], func(t *testing.T) { t.Run("on", test) })
	}
}
