package linerate

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/bench/internal/stream"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/units"
)

// A link is what a device is asked to be, as far as it can.
type link struct {
	rate  units.Rate
	delay time.Duration
	// buffer is in packets.
	buffer int
}

// A device joins a bed's lan to its wan until the bed is released.
type device struct {
	name string
	// A device that delays also takes a frame's own time to send it. Token buckets do not.
	shapes, delays bool
	// start gives the flags to shaperd only.
	start func(ctx context.Context, b *bed, l link, flags ...string) error
}

var peers = []device{
	{name: "bridge", start: bridged(nil)},
	{name: "tbf", shapes: true, start: bridged(tbf)},
	{name: "htb", shapes: true, start: bridged(htb)},
	{name: "netem", shapes: true, delays: true, start: bridged(netem)},
	{name: "testpmd", start: testpmd},
}

// Peers returns the names of what shaperd is compared with.
func Peers() (names []string) {
	for _, d := range peers {
		names = append(names, d.name)
	}
	return append(names, "haproxy")
}

// gateways returns a device for each command line of shaperd.
func (r *run) gateways() (all []device) {
	for i, words := range r.Gateways {
		name := "shaperd"
		if i > 0 {
			name = fmt.Sprintf("%d: %s", i+1, strings.Join(words, " "))
		}
		all = append(all, gateway(name, words))
	}
	return all
}

func gateway(name string, words []string) device {
	return device{name: name, shapes: true, delays: true, start: func(ctx context.Context, b *bed, l link, flags ...string) error {
		return b.startGateway(ctx, words, l, flags)
	}}
}

// devices returns shaperd and the chosen peers, or else what lies outside the machine.
func (r *run) devices() []device {
	if r.From != "" && r.LAN == "" {
		return []device{{name: "outside", start: func(context.Context, *bed, link, ...string) error { return nil }}}
	}
	return append(r.gateways(), slices.DeleteFunc(slices.Clone(peers), func(d device) bool { return !has(r.Peers, d.name) })...)
}

func (b *bed) startGateway(ctx context.Context, words []string, l link, flags []string) error {
	rate := strconv.FormatInt(int64(l.rate), 10) + "bit"
	if l.rate == units.Unlimited {
		rate = "unlimited"
	}
	ours := []string{
		words[0], "--config", "/dev/null", "--control", b.socket(), "--lan", b.lan.Name, "--wan", b.wan.Name, "--on-failure", "block", "--drain", "0s",
		"--proxy", "off", "--rate", rate, "--delay", fmt.Sprint(l.delay.Microseconds(), "us"), "--buffer", fmt.Sprint(l.buffer, "p"),
	}
	ready := func() bool { _, err := b.status(ctx); return err == nil }
	return b.spawn(ctx, b.lan.Namespace, ready, slices.Concat(ours, flags, words[1:])...)
}

func (b *bed) socket() string { return filepath.Join(b.dir, "control.sock") }

func (b *bed) status(ctx context.Context) (control.Status, error) {
	return control.GetStatus(ctx, b.socket())
}

// pinned are the flags that put shaperd where testpmd runs.
func (b *bed) pinned() []string { return []string{"--cpus", strconv.Itoa(b.deviceCPU)} }

// testpmd forwards between AF_XDP sockets and does nothing else, so it shows what they can do.
func testpmd(ctx context.Context, b *bed, _ link, _ ...string) error {
	path, err := lookPath("dpdk-testpmd", "dpdk-dev")
	if err != nil {
		return err
	}
	words := []string{path, fmt.Sprintf("--lcores=0@%d,1@%d", b.generatorCPU, b.deviceCPU), "--no-pci", "--no-huge", "-m", "1024", "--no-shconf", "--no-telemetry"}
	for i, port := range []stream.Port{b.lan, b.wan} {
		words = append(words, fmt.Sprintf("--vdev=net_af_xdp%d,iface=%s", i, port.Name))
		link, err := port.Link()
		if err != nil {
			return err
		}
		if link.Attrs().RawFlags&unix.IFF_PROMISC == 0 { // testpmd does not put it back
			b.release.Push(func() error { return port.Do(func() error { return netlink.SetPromiscOff(link) }) })
		}
	}
	attached := func() bool { link, err := b.wan.Link(); return err == nil && link.Attrs().Xdp.Attached }
	// With a period for its statistics it does not wait for a key.
	return b.spawn(ctx, b.lan.Namespace, attached, append(words, "--", "--forward-mode=io", "--total-num-mbufs=32768", "--stats-period=1")...)
}
