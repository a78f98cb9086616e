package gateway

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/datapath"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/host"
)

// LastingMistake returns what will make every [Start] fail until the configuration is changed, given how one
// has failed. In doubt it returns nil: a port, its speed, memory and a file system can all come later.
func LastingMistake(c *config.Config, failure error) error {
	_, mistake := checkSettings(c)
	if mistake != nil && !errors.As(mistake, new(syscall.Errno)) { // a trace that cannot be read may yet be mounted
		return mistake
	}
	lacksMode := errors.As(failure, new(datapath.ModeError)) // and each attempt may reset a card
	if errors.Is(failure, datapath.ErrSamePort) || lacksMode || kernelLacksController(c, failure) {
		return failure
	}
	return nil
}

// checkSettings finds the mistakes that do not depend on the ports.
func checkSettings(c *config.Config) (links [2]*Link, err error) {
	if !c.InLab() && c.LAN == c.WAN {
		return links, config.Errorf("%w, %q; name two different ports", datapath.ErrSamePort, c.LAN)
	}
	if links, err = ReadLinks(c); err != nil {
		return links, err
	}
	if _, err := maxFlows(c); err != nil {
		return links, err
	}
	if err := host.CheckCPUs(c.CPUs); err != nil {
		return links, config.Errorf("--cpus: %w", err)
	}
	for _, l := range links {
		measuresRTT := l.asked.AutoRTT || cmp.Or(l.asked.RTT, links[up].Delay+links[down].Delay) == 0
		if l.scheduledBuffers != nil && measuresRTT {
			if err := l.resolveScheduledBuffers(); err != nil {
				return links, err
			}
		}
	}
	return links, checkRecordingPaths(c)
}

// checkRecordingPaths returns an error if a recording is a directory, or would overwrite another setting's file.
func checkRecordingPaths(c *config.Config) error {
	taken := []string{c.File, c.Up.Trace, c.Down.Trace}
	for _, path := range c.Recordings() {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return config.Errorf("%q is a directory; name a file in it", path)
		}
		if slices.ContainsFunc(taken, func(other string) bool { return overwrites(path, other) }) {
			return config.Errorf("%q is in use for another setting; give it a file of its own", path)
		}
		taken = append(taken, path)
	}
	return nil
}

// overwrites reports whether two paths are one regular file, or will be.
func overwrites(path, other string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return filepath.Clean(path) == filepath.Clean(other)
	}
	otherInfo, err := os.Stat(other)
	return err == nil && info.Mode().IsRegular() && os.SameFile(info, otherInfo)
}

// kernelLacksController reports whether the failure is that of loading a controller, which still cannot be loaded.
func kernelLacksController(c *config.Config, failure error) bool {
	if c.Proxy == "off" || isShortage(failure) {
		return false
	}
	choices := []cc.Choice{c.Controller}
	for _, r := range c.Rules {
		if r.Proxy != nil && r.Proxy.Split {
			choices = append(choices, r.Proxy.Controller)
		}
	}
	return slices.ContainsFunc(choices, func(choice cc.Choice) bool {
		controller, err := cc.New(cc.Options{Choice: choice})
		if err != nil {
			attempt, _, _ := strings.Cut(err.Error(), ": ") // the rest differs from one attempt to the next
			return strings.HasPrefix(failure.Error(), attempt) && !isShortage(err)
		}
		_ = controller.Close() // it is only descriptors
		return false
	})
}

func isShortage(err error) bool {
	var errno syscall.Errno
	return errors.As(err, &errno) && slices.Contains([]syscall.Errno{
		syscall.ENOMEM, syscall.EAGAIN, syscall.EINTR, syscall.EMFILE, syscall.ENFILE, syscall.ENOSPC, syscall.EBUSY,
		syscall.EPERM, // how older kernels report that locked memory is short
	}, errno)
}
