package linerate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/bench/internal/stream"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/undo"
)

// A bed is four ports in a row, with room for a device between the middle two:
//
//	from ──▶ lan   wan ──▶ to
type bed struct {
	*run
	from, lan, wan, to stream.Port
	lab                *lab.Lab // nil on real ports
	generator          stream.Generator
	sink               *stream.Sink
	// dir is for a turn's sockets and files.
	dir     string
	release undo.Stack
}

// checkPorts refuses real ports that are missing, or in use for anything else.
func checkPorts(o Options) error {
	if (o.From == "") != (o.To == "") || (o.LAN == "") != (o.WAN == "") || o.From == "" && o.LAN != "" {
		return config.Errorf("some ports are missing; give --from and --to, and --lan and --wan too if the device is this machine")
	}
	if o.From == "" {
		return nil
	}
	for _, m := range measures {
		if m.needsHosts && slices.Contains(o.Measures, m.name) {
			return config.Errorf("the measure %s needs the lab's hosts; leave it out, or name no ports", m.name)
		}
	}
	if o.LAN == "" && slices.Contains(o.Measures, "rate") {
		return config.Errorf("the measure rate sets the device's rate; give --lan and --wan too, or leave it out")
	}
	seen := map[int]bool{}
	for _, name := range slices.DeleteFunc([]string{o.From, o.To, o.LAN, o.WAN}, func(name string) bool { return name == "" }) {
		if _, err := datapath.FindPort(name, nil); err != nil {
			return config.Errorf("%w", err)
		}
		link, err := stream.Port{Name: name}.Link()
		if err != nil {
			return err
		}
		addresses, _ := netlink.AddrList(link, netlink.FAMILY_ALL)
		attrs := link.Attrs()
		switch {
		case seen[attrs.Index]:
			return config.Errorf("port %q is named twice; each job needs a port of its own", name)
		case attrs.MasterIndex != 0, attrs.Xdp != nil && attrs.Xdp.Attached, slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IP.IsGlobalUnicast() }):
			return config.Errorf("port %q has an address, a master or an XDP program, so it is in use; choose a spare one", name)
		case attrs.RawFlags&unix.IFF_LOWER_UP == 0:
			return config.Errorf("port %q has no link; plug it in, and run: ip link set dev %[1]s up", name)
		}
		seen[attrs.Index] = true
	}
	return nil
}

func (r *run) newBed() (_ *bed, err error) {
	b := &bed{run: r, from: stream.Port{Name: r.From}, lan: stream.Port{Name: r.LAN}, wan: stream.Port{Name: r.WAN}, to: stream.Port{Name: r.To}}
	defer b.release.RunIfFailed(&err)
	if b.dir, err = os.MkdirTemp("", "shaperbench"); err != nil {
		return nil, fmt.Errorf("%w; set TMPDIR to a writable directory", err)
	}
	b.release.Push(func() error { return os.RemoveAll(b.dir) })
	if r.From != "" {
		return b, nil
	}
	if b.lab, err = lab.New(); err != nil {
		return nil, err
	}
	b.release.Push(b.lab.Close)
	b.from, b.to = stream.Port{Namespace: b.lab.Client.Namespace, Name: lab.HostPort}, stream.Port{Namespace: b.lab.Server.Namespace, Name: lab.HostPort}
	b.lan, b.wan = stream.Port{Namespace: b.lab.Gateway, Name: lab.LAN}, stream.Port{Namespace: b.lab.Gateway, Name: lab.WAN}
	return b, b.lan.Do(func() error {
		_ = namespace.Sysctl(map[string]string{"bridge.bridge-nf-call-iptables": "0"}) // where there is such a thing, it slows a bridge
		return nil
	})
}

// setOffloads changes features of a port until the bed is released.
func (b *bed) setOffloads(p stream.Port, wanted map[string]bool) error {
	change := func(features map[string]bool) (before map[string]bool, err error) {
		err = p.Do(func() error {
			tool, err := ethtool.NewEthtool()
			if err != nil {
				return err
			}
			defer tool.Close()
			all, err := tool.Features(p.Name)
			before = map[string]bool{}
			for name := range features {
				before[name] = all[name]
			}
			return cmp.Or(err, tool.Change(p.Name, features))
		})
		return before, err
	}
	before, err := change(wanted)
	if err != nil {
		return fmt.Errorf("set the offloads of %s: %w; choose another port", p.Name, err)
	}
	b.release.Push(func() error { _, err := change(before); return err })
	return nil
}

// startStream readies the generator and the sink, and waits until frames get from one to the other.
func (b *bed) startStream(ctx context.Context) error {
	to, err := b.to.Link()
	if err != nil {
		return err
	}
	if b.sink, err = stream.NewSink(b.to); err != nil {
		return err
	}
	b.release.Push(b.sink.Close)
	newGenerator := map[string]func(stream.Port, []byte, int) (stream.Generator, error){"pktgen": stream.NewPktgen, "builtin": stream.NewBuiltin}[b.Generator]
	if b.generator, err = newGenerator(b.from, to.Attrs().HardwareAddr, b.generatorCPU); err != nil {
		return err
	}
	b.release.Push(b.generator.Close)
	for deadline := time.Now().Add(20 * time.Second); time.Now().Before(deadline); {
		t, err := b.send(ctx, stream.Load{Lengths: []int{60}, Rate: 1000, Duration: 20 * time.Millisecond}, stream.Untimed)
		if err != nil || t.lost() == 0 {
			return err
		}
	}
	return errors.New("no frame reaches the sink; check the cables")
}

// A trial is one load, and what became of it.
type trial struct {
	sent     stream.Sent
	received stream.Tally
	// cpu is what the device and the sink took.
	cpu time.Duration
}

func (t trial) lost() uint64 { return t.sent.Frames - min(t.received.Frames, t.sent.Frames) }

// send runs a trial, and waits for the last frames.
func (b *bed) send(ctx context.Context, load stream.Load, expected time.Duration) (t trial, err error) {
	if err := b.sink.Reset(expected); err != nil {
		return t, err
	}
	before := cpuTime(b.generatorCPU)
	if t.sent, err = b.generator.Send(ctx, load); err != nil {
		return t, err
	}
	t.cpu = cpuTime(b.generatorCPU) - before
	const quiet = 150 * time.Millisecond // longer than any delay here
	for last, since := uint64(0), time.Now(); err == nil && t.lost() > 0 && time.Since(since) < quiet; time.Sleep(5 * time.Millisecond) {
		if t.received, err = b.sink.Tally(); t.received.Frames != last {
			last, since = t.received.Frames, time.Now()
		}
	}
	return t, err
}
