package linerate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/shaperd/shaperd/bench/internal/flows"
	"github.com/shaperd/shaperd/bench/internal/stream"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/units"
)

const serverPort = 5201

func (b *bed) route() flows.Route { return flows.Route{Lab: b.lab, Port: serverPort} }

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

// goodput returns what bulk flows deliver, in Gbit/s, after a warm-up.
func (b *bed) goodput(ctx context.Context, route flows.Route) (float64, error) {
	bulk, err := flows.StartBulk(ctx, route, 1)
	if err != nil {
		return 0, err
	}
	defer bulk.Stop()
	_ = pause(bulk.Context, b.Trial/2) // the next one tells
	before, start := bulk.Received(), time.Now()
	err = pause(bulk.Context, 2*b.Trial)
	return 8 * float64(bulk.Received()-before) / float64(time.Since(start)), err
}

// tcp sends one flow in frames of the MTU, as over a real cable.
func (r *run) tcp() []contestant {
	return r.streamed(func(d device) bool { return d.name != "testpmd" }, func(ctx context.Context, b *bed, d device) ([]reading, error) {
		for _, host := range []stream.Port{b.from, b.to} {
			off := map[string]bool{"tx-checksum-ip-generic": false, "tx-tcp-segmentation": false, "tx-generic-segmentation": false}
			if err := b.setOffloads(host, off); err != nil {
				return nil, err
			}
		}
		if err := d.start(ctx, b, link{rate: fastLink.rate, buffer: fastLink.buffer}); err != nil {
			return nil, err
		}
		rate, err := b.goodput(ctx, b.route())
		return []reading{{"one TCP flow, unsplit, host offloads off", "Gbit/s", rate, ""}}, err
	})
}

// proxy compares shaperd's proxy with HAProxy on the client, and with none, across the
// same link of no rate and no delay.
func (r *run) proxy() (all []contestant) {
	enter := func(name string, d device, via func(context.Context, *bed) (netip.AddrPort, error), flags ...string) {
		all = append(all, contestant{name, func(ctx context.Context, b *bed) (_ []reading, err error) {
			route := b.route()
			if via != nil {
				route.Via, err = via(ctx, b)
			}
			if err != nil {
				return nil, err
			}
			if err := d.start(ctx, b, link{rate: units.Unlimited, buffer: 1}, flags...); err != nil {
				return nil, err
			}
			return b.proxied(ctx, route)
		}})
	}
	for _, d := range r.gateways() {
		enter(d.name, d, nil, "--proxy", "lan")
	}
	if has(r.Peers, "haproxy") {
		enter("haproxy", r.gateways()[0], haproxy)
	}
	enter("no proxy", r.gateways()[0], nil)
	return all
}

func (b *bed) proxied(ctx context.Context, route flows.Route) ([]reading, error) {
	const clients = 16
	// Without TIME-WAIT the client does not run out of ports.
	if err := b.from.Do(func() error { return namespace.Sysctl(map[string]string{"ipv4.tcp_max_tw_buckets": "0"}) }); err != nil {
		return nil, err
	}
	trip, err1 := flows.RoundTrip(ctx, route, b.Trial/2)
	opened, err2 := flows.Connections(ctx, route, clients, b.Trial)
	rate, err3 := b.goodput(ctx, route)
	return []reading{
		{"one TCP flow through a proxy", "Gbit/s", rate, ""},
		{"connections through a proxy", "1/s", opened, ""},
		{"round trip of a byte through a proxy", "µs", trip.Seconds() * 1e6, ""},
	}, errors.Join(err1, err2, err3)
}

const haproxyConfiguration = `defaults
	mode tcp
	option splice-auto
	timeout connect 10s
	timeout client 1m
	timeout server 1m
listen relay
	bind %v
	server only %v:%d
`

func haproxy(ctx context.Context, b *bed) (netip.AddrPort, error) {
	address, file := netip.MustParseAddrPort("127.0.0.1:5200"), filepath.Join(b.dir, "haproxy.cfg")
	path, err := lookPath("haproxy", "haproxy")
	if err != nil {
		return address, err
	}
	if err := os.WriteFile(file, fmt.Appendf(nil, haproxyConfiguration, address, b.lab.Server.IPv4, serverPort), 0o600); err != nil {
		return address, err
	}
	listening := func() bool {
		return b.from.Do(func() error {
			table, err := os.ReadFile("/proc/thread-self/net/tcp")
			if !bytes.Contains(table, fmt.Appendf(nil, ":%04X ", address.Port())) {
				return errors.ErrUnsupported
			}
			return err
		}) == nil
	}
	return address, b.spawn(ctx, b.from.Namespace, listening, path, "-db", "-n", "1000", "-f", file)
}

// loaded returns shaperd's counters before and after some time under bulk flows, and the bytes that those delivered in it.
// What had crossed the link before is left out, though it may have been read later.
func (b *bed) loaded(ctx context.Context, n int, warmUp, d time.Duration) (before, after control.Status, delivered int64, err error) {
	bulk, err := flows.StartBulk(ctx, b.route(), n)
	if err != nil {
		return before, after, 0, err
	}
	defer bulk.Stop()
	_ = pause(bulk.Context, warmUp) // the next one tells
	before, err1 := b.status(ctx)
	const fullPayload, fullFrame = 1448, 1514
	earlier := int64(before.Up.BytesSent) * fullPayload / fullFrame
	err2 := pause(bulk.Context, d)
	delivered = bulk.Received() - earlier
	after, err = b.status(ctx)
	return before, after, delivered, errors.Join(err1, err2, err)
}

// utilisation fills a link of 10 ms and 25% BDP with four proxied flows. It starts at
// 1 Gbit/s, and steps up or down to the highest rate of which they use 95% with no overload.
// The first gateway has a second turn, under linkpaced.
func (r *run) utilisation() (all []contestant) {
	ladder := []units.Rate{100e6, 150e6, 250e6, 400e6, 600e6, 1e9, 1.5e9, 2.5e9, 4e9, 6e9, 10e9, 15e9, 25e9, 40e9}
	for _, d := range append(r.gateways(), gateway("with linkpaced", append(slices.Clip(r.Gateways[0]), "--cc", "linkpaced"))) {
		all = append(all, contestant{d.name, func(ctx context.Context, _ *bed) (first []reading, err error) {
			highest, err := climb(ladder, 1e9, func(rate units.Rate) (bool, error) {
				at, err := r.take(ctx, contestant{turn: func(ctx context.Context, b *bed) ([]reading, error) { return b.fill(ctx, d, rate) }})
				if first == nil {
					first = at
				}
				return err == nil && at[0].value >= 95 && at[1].value == 0, err
			})
			return append(first, reading{"highest rate with 95% utilisation", "Gbit/s", float64(highest) / 1e9, ""}), err
		}})
	}
	return all
}

// climb returns the highest rung that holds, or 0 if none does.
func climb(ladder []units.Rate, start units.Rate, holds func(units.Rate) (bool, error)) (highest units.Rate, err error) {
	for rung, failed := slices.Index(ladder, start), false; rung >= 0 && rung < len(ladder) && (!failed || highest == 0); {
		ok, err := holds(ladder[rung])
		switch {
		case err != nil:
			return 0, err
		case ok:
			highest, rung = ladder[rung], rung+1
		default:
			failed, rung = true, rung-1
		}
	}
	return highest, nil
}

func (b *bed) fill(ctx context.Context, d device, rate units.Rate) ([]reading, error) {
	if err := d.start(ctx, b, link{rate: rate, delay: 5 * time.Millisecond, buffer: 1}, "--buffer", "25%BDP", "--proxy", "lan"); err != nil {
		return nil, err
	}
	before, after, delivered, err := b.loaded(ctx, 4, 4*b.Trial, 5*b.Trial)
	capacity := float64(max(after.Up.CapacityBytes-before.Up.CapacityBytes, 1))
	return []reading{
		{fmt.Sprintf("utilisation of %v by four proxied flows", rate), "%", 100 * float64(after.Up.BytesSent-before.Up.BytesSent) / capacity, ""},
		{"overload drops meanwhile", "frames", float64(after.Up.Drops.Overload + after.Down.Drops.Overload), ""},
		{"goodput meanwhile", "%", 100 * float64(delivered) / capacity, ""},
	}, err
}
