// Package stream sends numbered, time-stamped frames in the format of the kernel's
// pktgen, and counts them where they arrive.
package stream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shaperd/shaperd/internal/namespace"
)

// A Port is an interface in a namespace, which is nil for the process's own.
type Port struct {
	Namespace *os.File
	Name      string
}

// Link looks the port up.
func (p Port) Link() (link netlink.Link, err error) {
	err = p.Do(func() (err error) { link, err = netlink.LinkByName(p.Name); return err })
	if err != nil {
		return nil, fmt.Errorf("port %q: %w; choose one from: ip link", p.Name, err)
	}
	return link, nil
}

// Do calls f in the port's namespace.
func (p Port) Do(f func() error) error { return namespace.Do(p.Namespace, f) }

// A Load is a stream of UDP frames.
type Load struct {
	// Lengths, without the frame check sequence, are sent in turn.
	Lengths []int
	// Rate is in frames a second, or 0 for as many as the generator can send.
	Rate     float64
	Duration time.Duration
	// Flows is the number of source ports; 0 is one.
	Flows int
}

// MeanLength returns that of the load's frames.
func (l Load) MeanLength() (mean float64) {
	for _, length := range l.Lengths {
		mean += float64(length) / float64(len(l.Lengths))
	}
	return mean
}

// Sent is what a generator did.
type Sent struct {
	Frames  uint64
	Elapsed time.Duration
}

// Rate returns the frames a second.
func (s Sent) Rate() float64 { return float64(s.Frames) / max(s.Elapsed.Seconds(), 1e-9) }

// A Generator sends from one port, on one CPU.
type Generator interface {
	// Send returns when the load, or ctx, has ended.
	Send(ctx context.Context, l Load) (Sent, error)
	Close() error
}

// The frames' addresses are from the range for benchmarks (RFC 2544), and no host has them.
var (
	sourceIP, destinationIP = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.19.0.1")
	sourceMAC               = net.HardwareAddr{2, 0, 0, 0, 0x25, 0x44}
)

const firstPort, discardPort = 1024, 9

var errNothingSent = errors.New("the generator sent nothing; check that its port is up")
