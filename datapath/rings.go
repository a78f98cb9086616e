package datapath

import (
	"fmt"
	"math/bits"
)

// manyQueues is more than one thread needs.
const manyQueues = 4

// rings are the chunks that are set aside for a port's sockets: rx for all of its queues together.
type rings struct{ rx, tx int }

// mayZeroCopy reports whether the port may come to be attached so.
func (p *Port) mayZeroCopy(asked XDP) bool {
	return p.noNative == nil && p.noZeroCopy == nil && asked.allows(ZeroCopy)
}

func (p *Port) rings(asked XDP) rings {
	r := rings{rx: p.queues * p.rxSize(asked), tx: 2048}
	if p.mayZeroCopy(asked) {
		r.tx = max(r.tx, powerAbove(p.txRing)) // ice completes nothing until its newest descriptor is done
	}
	return r
}

// rxSize returns how many frames each of the port's queues should hold.
func (p *Port) rxSize(asked XDP) int {
	size := min(max(8192>>bits.Len(uint(p.queues-1)), 1024), 4096)
	if p.mayZeroCopy(asked) {
		size = max(size, powerAbove(2*p.rxRing-1)) // half of it is in the card
	}
	return size
}

// rxSize returns how many they can, for the port may have changed since the start.
func (r rings) rxSize(p *Port, asked XDP) int {
	return min(p.rxSize(asked), powerAbove(r.rx/p.queues)/2)
}

// powerAbove returns the least power of two that is greater than n.
func powerAbove(n int) int { return 1 << bits.Len(uint(max(n, 1))) }

// orFewerQueues adds a cure to an error that many queues may have caused. The kernel
// keeps state for each chunk and socket.
func (p *Port) orFewerQueues(err error) error {
	if p.queues <= manyQueues {
		return err
	}
	return fmt.Errorf("%w, or give %s fewer than its %d queues with ethtool -L", err, p.name, p.queues)
}
