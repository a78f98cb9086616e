package daemon

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
)

// CheckFiles returns an error for each file that a gateway could not use. With a unit, the gateway is that service.
func CheckFiles(c *config.Config, u *Unit) (problems []error) {
	_ = host.OnThread(func() error {
		if u != nil {
			u.dropFileCapabilities()
			for _, path := range slices.Compact([]string{c.File, c.Up.Trace, c.Down.Trace}) {
				problems = append(problems, checkReadable(path))
			}
		}
		for _, o := range outputs(c) {
			problems = append(problems, o.check(u))
		}
		return nil
	})
	return slices.DeleteFunc(problems, func(err error) bool { return err == nil })
}

// dropFileCapabilities leaves the calling thread only the service's rights to other users' files.
func (u *Unit) dropFileCapabilities() {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if unix.Capget(&header, &sets[0]) != nil {
		return
	}
	for name, bit := range map[string]int{
		"cap_dac_override":    unix.CAP_DAC_OVERRIDE,
		"cap_dac_read_search": unix.CAP_DAC_READ_SEARCH,
	} {
		if !slices.Contains(u.list("CapabilityBoundingSet"), name) {
			sets[0].Effective &^= 1 << bit
		}
	}
	_ = unix.Capset(&header, &sets[0]) // a thread may always give capabilities up
}

func access(path string, mode uint32) error {
	return unix.Faccessat(unix.AT_FDCWD, path, mode, unix.AT_EACCESS)
}

// checkReadable leaves a missing file to those who read it.
func checkReadable(path string) error {
	if errors.Is(access(path, unix.R_OK), fs.ErrPermission) {
		return config.Errorf("the service may not read %q, though it runs as root; let root own or read it", path)
	}
	return nil
}

// An output is a recording or the control socket.
type output struct {
	path   string
	socket bool
}

func outputs(c *config.Config) (all []output) {
	for _, path := range c.Recordings() {
		all = append(all, output{path: path})
	}
	if c.Control != "" {
		all = append(all, output{path: c.Control, socket: true})
	}
	return all
}

// checkPlace returns an error that no mount or later file can cure. The unit may be nil.
func (o output) checkPlace(u *Unit) error {
	if u != nil {
		o.path = u.locate(o.path)
	}
	info, err := os.Stat(o.path)
	exists := err == nil
	switch {
	case exists && o.socket && info.Mode().Type() != fs.ModeSocket:
		return config.Errorf("%q exists and is not a socket; give another path with --control", o.path)
	case exists && !o.socket && !info.Mode().IsRegular():
		return nil // a pipe or a device can be written on a read-only mount
	case u == nil:
		return nil
	}
	return u.checkMount(o.path)
}

func (o output) check(u *Unit) error {
	if err := o.checkPlace(u); err != nil {
		return err
	}
	target := o.path
	var made []string
	if u != nil {
		target = u.locate(o.path)
		made = u.directories()
	}
	if o.socket || isMissing(target) {
		target = filepath.Dir(target)
	}
	if o.socket && isMissing(target) && !slices.Contains(made, target) {
		target = filepath.Dir(target) // the gateway makes the socket's own directory
	}
	if slices.Contains(made, target) {
		return nil
	}
	switch err := access(target, unix.W_OK); {
	case err == nil:
		return nil
	case u != nil && errors.Is(err, fs.ErrPermission):
		return config.Errorf("the service may not write %q, though it runs as root; give root %q", o.path, target)
	default:
		return config.Errorf("%q cannot be written: %w; name a file in a directory that can", o.path, err)
	}
}

func isMissing(path string) bool {
	_, err := os.Stat(path)
	return err != nil
}
