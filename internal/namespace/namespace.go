// Package namespace makes network namespaces and runs code inside them.
//
// A namespace is an open file, and nil stands for the process's own. One made
// here has no name, so the kernel removes it, with its interfaces, once its file
// and sockets are closed, however the process ends.
package namespace

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/host"
)

const current = "/proc/thread-self/ns/net"

// New makes an empty namespace.
func New() (ns *os.File, err error) {
	err = visit(
		func() error { return unix.Unshare(unix.CLONE_NEWNET) },
		func() (err error) { ns, err = os.Open(current); return err },
	)
	if err != nil {
		return nil, fmt.Errorf("create a network namespace: %w", err)
	}
	return ns, nil
}

// Do calls f inside ns. Sockets that f opens stay there. Goroutines that it
// starts do not.
func Do(ns *os.File, f func() error) error {
	if ns == nil {
		return f()
	}
	return visit(func() error { return enter(ns) }, f)
}

func enter(ns *os.File) error {
	return os.NewSyscallError("setns", unix.Setns(int(ns.Fd()), unix.CLONE_NEWNET))
}

func visit(leave, f func() error) error {
	return host.OnThread(func() error {
		home, err := os.Open(current)
		if err != nil {
			return err
		}
		if err = leave(); err == nil {
			err = f()
		}
		if enter(home) == nil { // or else the thread must end
			runtime.UnlockOSThread()
		}
		return errors.Join(err, home.Close())
	})
}

// Sysctl sets parameters under net., such as "ipv4.tcp_rmem", in the namespace
// that the caller is in. Call it only from inside [Do].
func Sysctl(values map[string]string) error {
	for name, value := range values {
		if err := os.WriteFile("/proc/sys/net/"+strings.ReplaceAll(name, ".", "/"), []byte(value), 0); err != nil {
			return fmt.Errorf("set net.%s in a private namespace: %w", name, err)
		}
	}
	return nil
}

// HasIPv6 reports whether the kernel has IPv6 at all.
func HasIPv6() bool {
	_, err := os.Stat("/proc/sys/net/ipv6")
	return err == nil
}

// SysctlIPv6 is [Sysctl] for parameters under net.ipv6., on a kernel that has them.
func SysctlIPv6(values map[string]string) error {
	if !HasIPv6() {
		return nil
	}
	full := map[string]string{}
	for name, value := range values {
		full["ipv6."+name] = value
	}
	return Sysctl(full)
}

// AddVeth makes a veth pair with one queue each way: name in the caller's
// namespace, and peer in peerNS. Both ends are down.
func AddVeth(name, peer string, peerNS *os.File, mtu int) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.NumRxQueues, attrs.NumTxQueues = name, mtu, 1, 1
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerNamespace = peer, netlink.NsFd(peerNS.Fd())
	if err := netlink.LinkAdd(veth); err != nil {
		return fmt.Errorf("create the veth pair %s and %s: %w", name, peer, err)
	}
	return nil
}

// Up brings up an interface in the caller's namespace, and returns it.
func Up(name string) (netlink.Link, error) {
	link, err := netlink.LinkByName(name)
	if err == nil {
		err = netlink.LinkSetUp(link)
	}
	if err != nil {
		return nil, fmt.Errorf("bring up %s: %w", name, err)
	}
	return link, nil
}
