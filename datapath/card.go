package datapath

import (
	"errors"
	"math"
	"sort"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/xsk"
	"github.com/shaperd/shaperd/shaper"
)

// A card is what a port's driver says of it. A driver need not answer any question.
type card struct {
	driver string
	quirks quirks
	queues int
	// rxRing and txRing are the descriptors in each of the card's own queues.
	rxRing, txRing  int
	speed, topSpeed shaper.Rate
	abilities
	// missed counts the frames that it had no room for, and failed the others that it lost.
	missed, failed uint64
}

// readCard takes from an earlier reading, if there is one, what is slow to find. Call it in the link's namespace.
func readCard(link netlink.Link, earlier *card) (c card, err error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return c, err
	}
	defer tool.Close()
	name := link.Attrs().Name
	c.driver, _ = tool.DriverName(name)
	c.quirks = drivers[c.driver]

	switch channels, err := tool.GetChannels(name); {
	case err == nil:
		c.queues = max(int(channels.RxCount+channels.CombinedCount), 1)
	case earlier != nil:
		c.queues = earlier.queues
	default:
		c.queues = probeQueues(link)
	}
	if ring, err := tool.GetRing(name); err == nil {
		c.rxRing, c.txRing = int(ring.RxPending), int(ring.TxPending)
	}
	var settings ethtool.EthtoolCmd
	if megabits, err := tool.CmdGet(&settings, name); err == nil && megabits != math.MaxUint32 && megabits != math.MaxUint16 {
		c.speed = shaper.Rate(megabits) * 1e6
	}
	c.topSpeed = shaper.Rate(ethtool.SupportedSpeed(uint64(settings.Supported)))

	if earlier != nil {
		c.abilities = earlier.abilities
	} else {
		c.abilities = readAbilities(link, c.driver, tool)
	}
	c.readLosses(link, tool)
	return c, nil
}

// probeQueues counts the queues of a driver that does not say, by asking the kernel which it would bind.
func probeQueues(link netlink.Link) int {
	return 1 + sort.Search(min(link.Attrs().NumRxQueues, maxQueues)-1, func(i int) bool {
		err := xsk.Probe(link.Attrs().Index, 1+i)
		return err != nil && !errors.Is(err, unix.EBUSY)
	})
}

func (c *card) readLosses(link netlink.Link, tool *ethtool.Ethtool) {
	s := link.Attrs().Statistics
	if s == nil {
		return
	}
	c.missed = max(s.RxMissedErrors, s.RxFifoErrors, s.RxOverErrors) // drivers differ, and some count under two
	if c.quirks.missedCounter != "" {
		counters, _ := tool.Stats(link.Attrs().Name)
		c.missed += counters[c.quirks.missedCounter]
	}
	rejected := max(s.RxErrors, s.RxLengthErrors+s.RxCrcErrors+s.RxFrameErrors)
	switch {
	case c.quirks.missedAsDropped:
		c.missed += s.RxDropped
	case link.Type() == "device": // a veth's are its peer's refusals, which the sender knows of
		rejected = max(rejected, s.RxDropped)
	}
	c.failed = rejected + s.TxErrors
}
