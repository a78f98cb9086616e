package linerate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shaperd/shaperd/bench/internal/stream"
	"github.com/shaperd/shaperd/internal/control"
)

// A dimension is something of which a link can have ten times as much.
type dimension struct {
	name string
	// load returns shaperd's counters around a load at the given scale, 1 or 10.
	load func(ctx context.Context, b *bed, d device, scale int) (before, after control.Status, err error)
}

// The UDP loads are of short frames, at a rate that any machine keeps up with.
var dimensions = []dimension{
	{"1000 UDP flows in fq_codel against 100", func(ctx context.Context, b *bed, d device, scale int) (_, _ control.Status, _ error) {
		return b.flooded(ctx, d, link{rate: 200e6, delay: 10 * time.Millisecond, buffer: 10000}, 100*scale, "--queue", "fq_codel")
	}},
	{"100 proxied flows against 10", func(ctx context.Context, b *bed, d device, scale int) (before, after control.Status, err error) {
		if err := d.start(ctx, b, link{rate: 400e6, delay: 5 * time.Millisecond, buffer: 1000}, "--proxy", "lan"); err != nil {
			return before, after, err
		}
		before, after, _, err = b.loaded(ctx, 10*scale, b.Trial, 2*b.Trial)
		return before, after, err
	}},
	{"a full buffer of 10,000 packets against 1000", func(ctx context.Context, b *bed, d device, scale int) (_, _ control.Status, _ error) {
		return b.flooded(ctx, d, link{rate: 200e6, delay: time.Millisecond, buffer: 1000 * scale}, 1)
	}},
	{"a delay of 100 ms against 10", func(ctx context.Context, b *bed, d device, scale int) (_, _ control.Status, _ error) {
		return b.flooded(ctx, d, link{rate: 400e6, delay: time.Duration(scale) * 10 * time.Millisecond, buffer: 1000}, 1)
	}},
}

// flooded sends half a million frames a second, which is 240 Mbit/s.
func (b *bed) flooded(ctx context.Context, d device, l link, flows int, flags ...string) (before, after control.Status, err error) {
	if err := b.stream(ctx, d, l, flags...); err != nil {
		return before, after, err
	}
	before, err1 := b.status(ctx)
	_, err2 := b.send(ctx, stream.Load{Lengths: []int{60}, Rate: 500e3, Duration: 2 * b.Trial, Flows: flows}, stream.Untimed)
	after, err = b.status(ctx)
	return before, after, errors.Join(err1, err2, err)
}

// scaling compares each dimension at ten times with once, by the forwarding thread's
// busy time for each packet that it takes in, and by the process's memory.
func (r *run) scaling() (all []contestant) {
	for _, dimension := range dimensions {
		for _, scale := range []int{10, 1} {
			all = append(all, contestant{fmt.Sprint(scale, "×"), func(ctx context.Context, b *bed) ([]reading, error) {
				before, after, err := dimension.load(ctx, b, r.gateways()[0], scale)
				packets := after.Up.PacketsIn + after.Down.PacketsIn - before.Up.PacketsIn - before.Down.PacketsIn
				return []reading{
					{"time per packet with " + dimension.name, "ns", 1e9 * (after.BusySeconds - before.BusySeconds) / float64(max(packets, 1)), ""},
					{"memory with " + dimension.name, "MB", float64(after.Process.ResidentBytes+after.Proxy.MemoryBytes) / 1e6, ""},
				}, err
			}})
		}
	}
	return all
}
