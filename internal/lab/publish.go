package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/undo"
)

const (
	// nameDir is where ip netns looks for names.
	nameDir = "/run/netns"
	// marker is the alias of a lab host's loopback interface.
	marker  = "shaperd lab"
	maxLabs = 1000
)

// Publish names the hosts for ip netns: shaperd-client and shaperd-server, or
// shaperd2-client and so on if those are taken. It reuses names that a killed
// gateway left behind.
func (l *Lab) Publish() error {
	err := shareNameDir()
	for n := 1; err == nil; n++ {
		prefix := "shaperd"
		if n > 1 {
			prefix += strconv.Itoa(n)
		}
		var names undo.Stack
		if err = l.Client.publish(prefix+"-client", &names); err == nil {
			err = l.Server.publish(prefix+"-server", &names)
		}
		if err == nil {
			l.release.Push(names.Run)
			return nil
		}
		if errors.Is(err, fs.ErrExist) && n < maxLabs {
			err = nil
		}
		err = errors.Join(err, names.Run())
	}
	return fmt.Errorf("name the lab's hosts in %s: %w; make it writable, or give --lan and --wan", nameDir, err)
}

// shareNameDir makes the directory a shared mount, as ip netns does. Otherwise a
// name could not be removed while another mount namespace has a copy of it.
func shareNameDir() error {
	if err := os.MkdirAll(nameDir, 0o755); err != nil {
		return err
	}
	share := func() error { return unix.Mount("", nameDir, "", unix.MS_SHARED|unix.MS_REC, "") }
	if err := share(); !errors.Is(err, unix.EINVAL) {
		return err
	}
	if err := unix.Mount(nameDir, nameDir, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
		return err
	}
	return share()
}

func (h *Host) publish(name string, names *undo.Stack) error {
	path := filepath.Join(nameDir, name)
	reclaim(path)
	// The lock lasts as long as this process, and tells others that the name is in use.
	if err := unix.Flock(int(h.Namespace.Fd()), unix.LOCK_EX); err != nil {
		return err
	}
	if err := unix.Mknod(path, unix.S_IFREG, 0); err != nil {
		return err
	}
	names.Push(func() error { return unname(path) })
	h.Name = name
	return unix.Mount(fmt.Sprintf("/proc/self/fd/%d", h.Namespace.Fd()), path, "", unix.MS_BIND, "")
}

// reclaim removes the name if it is that of a lab's host whose gateway is gone.
func reclaim(path string) {
	ns, err := os.Open(path)
	if err != nil {
		return
	}
	defer func() { _ = ns.Close() }()
	if unix.Flock(int(ns.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
		return
	}
	_ = namespace.Do(ns, func() error { // on any failure the name stays taken
		if loopback, err := netlink.LinkByName("lo"); err != nil || loopback.Attrs().Alias != marker {
			return err
		}
		return unname(path)
	})
}

func unname(path string) error {
	_ = unix.Unmount(path, unix.MNT_DETACH) // if it is still mounted, the removal says so
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
