package datapath

import (
	"cmp"
	"errors"
	"fmt"
	"sort"
	"time"

	"github.com/shaperd/shaperd/datapath/internal/leg"
	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/xsk"
	"github.com/shaperd/shaperd/shaper"
)

const (
	smallChunk = 2048
	largeChunk = 4096

	// beyondMTU is what a chunk holds besides an IP packet.
	beyondMTU = xsk.Headroom + stampLen + frame.MaxHeaderLen
	maxMTU    = 9900
	// slotsInRings is how many long frames may wait for the interfaces to send them,
	// and spareSlots the most that there are while the MTU needs none.
	slotsInRings, spareSlots = 512, 2048

	// shortestFrame is an ARP message or an empty UDP datagram on a veth, which
	// does not pad them.
	shortestFrame = 42
	// maxPacketRate, in packets a second, is more than one thread forwards.
	maxPacketRate = 10e6
	// lateAllowance is how long due packets can wait for a loop that
	// has fallen behind.
	lateAllowance = 2 * time.Millisecond
	// leastPinned is how many frames can wait in pinned memory, if the link holds as many.
	leastPinned = 16384
	// bookkeeping is what we keep for each chunk, and kernelBookkeeping what the
	// kernel keeps for each chunk and socket, in bytes.
	bookkeeping, kernelBookkeeping = 256, 136
)

// ErrTooLarge is returned for a link whose packets do not fit in memory.
var ErrTooLarge = errors.New("the link is too large for memory")

// A layout is the size of the UMEM, and each direction's share of it.
type layout struct {
	chunkSize, chunks int
	overflow          xsk.Overflow
	slots             int
	up, down          int
	// spare is how many more frames there is room for, and perSpare what each takes.
	spare    int
	perSpare shaper.Bytes
	// shortest is the least frame length at which the link can be filled.
	shortest int
	// total is the most that it takes, with the bookkeeping.
	total shaper.Bytes
}

// planMemory makes room for a link full of the shortest frames. Where that
// would take more than a quarter of the available memory it settles for longer
// frames, and where even full ones need over three quarters it refuses.
func planMemory(o Options, available, lockable shaper.Bytes) (layout, error) {
	mtu := max(o.LAN.Port.MTU(), o.WAN.Port.MTU())
	fullFrame := mtu + frame.HeaderLen
	up, down := capacity(o.Up, o.LAN.Port), capacity(o.Down, o.WAN.Port)
	chunkSize, spareFactor := smallChunk, shaper.Bytes(1)
	switch {
	case mtu+beyondMTU > smallChunk:
		chunkSize = largeChunk
	case o.LAN.Port.mayZeroCopy(o.XDP) || o.WAN.Port.mayZeroCopy(o.XDP):
		// Some cards round a buffer down to whole KiB, and a small chunk then takes no full frame.
		// The spare memory is to allow the same changes as in any other mode.
		chunkSize, spareFactor = largeChunk, largeChunk/smallChunk
	}
	plan := func(length, spare int) layout {
		l := layout{chunkSize: chunkSize, shortest: length}
		l.up, l.down = up(length), down(length)
		l.spare = spare
		l.chunks = l.up + l.down + spare + batch + 4*leg.MostHeld
		// There are slots for a link full of the shortest frames that need one, and
		// some even where none does yet: an MTU may rise.
		long := max(length, l.chunkSize-xsk.Headroom-stampLen)
		if l.slots = slotsInRings + up(long) + down(long); mtu+beyondMTU <= l.chunkSize {
			l.slots = min(l.slots, spareSlots)
		} else {
			l.slots += spare
		}
		sockets := 0
		for _, p := range []*Port{o.LAN.Port, o.WAN.Port} {
			rings := p.rings(o.XDP)
			l.chunks += rings.rx + rings.tx
			sockets += p.queues
		}
		l.total = shaper.Bytes(l.chunks+l.slots*xsk.SlotSize(l.chunkSize)/l.chunkSize) * shaper.Bytes(l.chunkSize+bookkeeping+sockets*kernelBookkeeping)
		return l
	}
	busier := o.LAN.Port
	if o.WAN.Port.queues > busier.queues {
		busier = o.WAN.Port
	}
	switch least := plan(fullFrame, 0); {
	case least.total > available/4*3:
		return layout{}, busier.orFewerQueues(fmt.Errorf("%w: it needs %v, and may use three quarters of the %v available; lower the rate, delay or buffer",
			ErrTooLarge, least.total, available))
	case least.total > lockable:
		return layout{}, busier.orFewerQueues(fmt.Errorf("missing privilege: the link needs %v of locked memory and the limit is %v; grant CAP_IPC_LOCK or raise ulimit -l",
			least.total, lockable))
	}
	budget := min(available/4, lockable)
	longer := sort.Search(fullFrame-shortestFrame, func(i int) bool { return plan(shortestFrame+i, 0).total <= budget })
	length := shortestFrame + longer
	budget = min(budget, plan(length, 0).total+o.Spare*spareFactor)
	l := plan(length, sort.Search(int(o.Spare/smallChunk), func(i int) bool { return plan(length, i+1).total > budget }))
	l.perSpare = (plan(length, 1).total - plan(length, 0).total + spareFactor - 1) / spareFactor
	expected := 0 // an unlimited rate says nothing of the traffic
	if o.Up.Rate != shaper.Unlimited {
		expected += up(fullFrame)
	}
	if o.Down.Rate != shaper.Unlimited {
		expected += down(fullFrame)
	}
	l.pinFor(max(expected, leastPinned), o.LAN.Port.rings(o.XDP).rx+o.WAN.Port.rings(o.XDP).rx)
	return l, nil
}

// pinFor leaves pinned chunks for a number of waiting frames and the spare ones, and makes
// an overflow for the rest. The sockets always keep some chunks to receive into.
func (l *layout) pinFor(frames, receiving int) {
	waiting := l.up + l.down + l.spare
	pinned := frames + l.spare + receiving
	if pinned >= waiting {
		return
	}
	// The reserve counts those of the receive rings, for a port that returns fills its rings anew.
	l.overflow = xsk.Overflow{Chunks: waiting - pinned + receiving, Reserve: l.chunks - waiting}
	l.chunks -= waiting - pinned
}

// share divides the room for frames between two other links. It returns the least frame length at which
// they can be filled, or an error if not even full frames fit.
func (l layout) share(up, down func(length int) int, mtu int) (capacities [2]int, shortest int, err error) {
	room, fullFrame := l.up+l.down+l.spare, mtu+frame.HeaderLen
	if mtu+beyondMTU > l.chunkSize {
		room = min(room, l.slots-slotsInRings)
	}
	if needed := up(fullFrame) + down(fullFrame); needed > room {
		return capacities, 0, fmt.Errorf("%w: it holds %d full frames, and there is room for %d; restart shaperd with these settings, or with --spare-memory %dMB",
			ErrTooLarge, needed, room, (shaper.Bytes(l.spare+needed-room)*l.perSpare+1e6-1)/1e6)
	}
	room = l.up + l.down + l.spare
	shortest = shortestFrame + sort.Search(fullFrame-shortestFrame, func(i int) bool { return up(shortestFrame+i)+down(shortestFrame+i) <= room })
	left := room - up(shortest) - down(shortest) // for frames that wait behind those of a longer link
	return [2]int{up(shortest) + left/2, down(shortest) + left/2}, shortest, nil
}

// capacity returns a function that gives the most frames of a length that a link
// fed by the port can hold: rate × delay, and the buffer.
func capacity(link shaper.Options, from *Port) func(length int) int {
	held := link.GreatestDelay() + lateAllowance
	peak := link.PeakRate(held)
	return func(length int) int {
		rate, size, buffered := peak, link.Overhead.Charge(uint32(length)), link.BufferPackets(uint32(length))
		if rate == shaper.Unlimited {
			rate, size, buffered = cmp.Or(from.speed, from.topSpeed, 10e9), uint32(length), 0
		}
		if link.Schedules() {
			buffered += shaper.PacerPackets
		}
		return int(min(float64(rate)/8/float64(size), maxPacketRate)*held.Seconds()) + buffered + 4*batch
	}
}
