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

// limitIntake gives a near leg a window that is ample for the link's rate across its own
// round trip. Left to itself the kernel would grow it to many times that, since the
// relay reads in gulps, and the host would then send in bursts that hold up the link.
func (o *Options) limitIntake(l *leg) {
	const margin = 4 * time.Millisecond
	_ = l.control(func(fd int) error { // after any failure the kernel's own choice serves
		info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
		if err != nil {
			return err
		}
		window := max(o.Rate.In(4*time.Duration(info.Rtt)*time.Microsecond+margin), leastBuffer)
		switch {
		case o.Rate != 0 && info.Rtt != 0 && 2*window < o.bufferLimit():
			l.intake = 2 * window // with the kernel's overhead
		case l.intake != 0: // the link has changed, and the kernel does not take its choice back
			l.intake = o.bufferLimit()
		}
		return nil
	})
	l.fixIntake(o.bufferLimit())
}

// fixIntake applies a limit to a leg whose buffer the kernel does not size.
func (l *leg) fixIntake(limit units.Bytes) {
	if l.intake != 0 {
		_ = l.control(func(fd int) error { // the kernel doubles it
			return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, int(min(l.intake, limit)/2))
		})
	}
}

func (p *Proxy) overMemory(held int64) bool {
	return p.options.Load().MaxMemory != 0 && held >= int64(p.options.Load().MaxMemory)
}

// watchMemory measures what the flows hold until the proxy stops. Past the limit it
// keeps every buffer from growing beyond a fair share.
func (p *Proxy) watchMemory() {
	ticker := time.NewTicker(measureEvery)
	defer ticker.Stop()
	fitted := p.options.Load()
	current, split := fitted.bufferLimit(), uint64(0)
	for {
		select {
		case <-p.alive.Done():
			return
		case <-ticker.C:
		}
		if o := p.options.Load(); o != fitted {
			for _, legs := range p.relaying {
				o.limitIntake(legs[near])
			}
			fitted, current = o, 0
		}
		held, holders := p.measure()
		p.memory.Store(held)
		limit := p.options.Load().bufferLimit()
		if p.overMemory(held) {
			limit = min(limit, max(p.options.Load().MaxMemory/units.Bytes(2*holders), leastBuffer))
		}
		if limit != current {
			if err := namespace.Do(p.stack.namespace, func() error { return limitBuffers(limit) }); err != nil {
				p.options.Load().Log.Warn("cannot limit the relay's buffers", zap.Error(err))
			}
			for _, legs := range p.relaying {
				legs[near].fixIntake(limit)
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
