package proxy

import (
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/units"
)

const (
	measureEvery = 250 * time.Millisecond
	// The bounds of a socket's buffers. Two of the largest stay below shift.
	leastBuffer, mostBuffer = 256 << 10, 384 << 20
)

// bufferLimit covers the kernel's overhead too, and a second window for a recovery.
func (o *Options) bufferLimit() units.Bytes { return min(max(4*o.Window, leastBuffer), mostBuffer) }

func (p *Proxy) overMemory(held int64) bool {
	return p.options.MaxMemory != 0 && held >= int64(p.options.MaxMemory)
}

// watchMemory measures what the flows hold until the proxy stops. Past the limit it
// keeps every buffer from growing beyond a fair share.
func (p *Proxy) watchMemory() {
	ticker := time.NewTicker(measureEvery)
	defer ticker.Stop()
	current, split := p.options.bufferLimit(), uint64(0)
	for {
		select {
		case <-p.alive.Done():
			return
		case <-ticker.C:
		}
		held, holders := p.measure()
		p.memory.Store(held)
		limit := p.options.bufferLimit()
		if p.overMemory(held) {
			limit = min(limit, max(p.options.MaxMemory/units.Bytes(2*holders), leastBuffer))
		}
		if limit != current {
			if err := namespace.Do(p.stack.namespace, func() error { return limitBuffers(limit) }); err != nil {
				p.options.Log.Warn("cannot limit the relay's buffers", zap.Error(err))
			}
			current = limit
		}
		if p.split.Load() == split { // a quiet spell
			p.stack.stock.clear()
		}
		split = p.split.Load()
	}
}

// measure returns the bytes that the flows hold, and how many hold any. Idle ones cost no system call.
func (p *Proxy) measure() (total int64, holders int) {
	for f, legs := range p.relaying {
		if !f.stirred.Swap(false) {
			continue
		}
		if held := legs[near].held() + legs[far].held(); held > 0 {
			f.stirred.Store(true)
			total, holders = total+held, holders+1
		}
	}
	return total, holders
}

// held returns what the kernel has allocated for the leg's data, and the relay for a chunk of it.
func (l *leg) held() (bytes int64) {
	if l.writing.Load() {
		bytes = int64(len(chunk{}))
	}
	_ = l.control(func(fd int) error { // a closed socket holds nothing
		// Of the calls in package unix, only this returns an option's raw 32 bytes.
		raw, err := unix.GetsockoptICMPv6Filter(fd, unix.SOL_SOCKET, unix.SO_MEMINFO)
		if err == nil {
			bytes += int64(raw.Data[unix.SK_MEMINFO_RMEM_ALLOC]) + int64(raw.Data[unix.SK_MEMINFO_WMEM_QUEUED])
		}
		return err
	})
	return bytes
}
