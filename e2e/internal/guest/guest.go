// Package guest runs a gateway's machine under QEMU, so that tests meet real drivers. Its
// cards are cabled to taps, and a third leads to an agent that runs commands.
package guest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/shaperd/shaperd/internal/namespace"
	"github.com/shaperd/shaperd/internal/undo"
)

// Options describe a guest.
type Options struct {
	// Parts is the directory that scripts/guests fills, and Kernel a name in it.
	Parts, Kernel string
	LAN, WAN      Card
	// Programs are copied in, besides busybox.
	Programs []string
	// Lifetime bounds QEMU's.
	Lifetime time.Duration
}

// A Card is a device of QEMU's, with its options, and those of its tap.
type Card struct{ Device, Tap string }

// A Guest runs until Close.
type Guest struct {
	// Namespace holds QEMU, and the taps that are not lent.
	Namespace *os.File
	dir       string
	release   undo.Stack
}

// The ports, which have these names both as taps and in the guest.
const lan, wan, manage = "lan", "wan", "manage"

var slots = map[string]int{lan: 1, wan: 2, manage: 3}

func macOf(port string) string { return fmt.Sprintf("52:54:00:00:00:%02d", slots[port]) }

// Boot returns when the agent answers.
func Boot(o Options) (_ *Guest, err error) {
	g := &Guest{}
	defer g.release.RunIfFailed(&err)
	if g.dir, err = os.MkdirTemp("", "shaperd-guest"); err != nil {
		return nil, err
	}
	g.release.Push(func() error { return os.RemoveAll(g.dir) })
	if g.Namespace, err = namespace.New(); err != nil {
		return nil, err
	}
	g.release.Push(g.Namespace.Close)
	image, err := makeImage(filepath.Join(o.Parts, o.Kernel, "base.cpio"), g.dir, o.Programs)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithTimeout(context.Background(), o.Lifetime)
	// A gateway's own priority counts only inside the guest, which a busy machine would starve as a whole.
	qemu := exec.CommandContext(ctx, "nice", append([]string{"-n", "-5", filepath.Join(o.Parts, "qemu")}, g.arguments(o, image)...)...)
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	qemu.Stderr = os.Stderr
	if err := namespace.Do(g.Namespace, qemu.Start); err != nil {
		stop()
		return nil, err
	}
	ended := make(chan struct{})
	go func() { _ = qemu.Wait(); close(ended) }()
	g.release.Push(func() error { stop(); <-ended; return nil })
	return g, g.awaitAgent(ended)
}

func (g *Guest) arguments(o Options, image string) []string {
	arguments := append(strings.Fields("-M q35 -accel tcg -m 2G -smp 2 -nodefaults -display none -no-reboot"),
		"-serial", "file:"+g.dir+"/console", "-qmp", "unix:"+g.dir+"/qmp,server=on,wait=off",
		"-kernel", filepath.Join(o.Parts, o.Kernel, "vmlinuz"), "-initrd", image,
		"-append", "console=ttyS0 loglevel=5 panic=-1 mitigations=off",
	)
	for i, card := range []Card{o.LAN, o.WAN, {Device: "virtio-net-pci"}} {
		port := [...]string{lan, wan, manage}[i]
		arguments = append(arguments,
			"-netdev", strings.TrimSuffix(fmt.Sprintf("tap,id=%s,ifname=%[1]s,script=no,downscript=no,%s", port, card.Tap), ","),
			"-device", fmt.Sprintf("pcie-root-port,id=slot%d,chassis=%[1]d,addr=%[1]d", slots[port]),
			"-device", fmt.Sprintf("%s,id=%s-card,netdev=%[2]s,bus=slot%d,mac=%s,romfile=", card.Device, port, slots[port], macOf(port)),
		)
	}
	return arguments
}

func (g *Guest) awaitAgent(ended <-chan struct{}) (err error) {
	for deadline := time.Now().Add(3 * time.Minute); time.Now().Before(deadline); {
		select {
		case <-ended:
			return fmt.Errorf("QEMU has ended\n%s", g.Console())
		case <-time.After(200 * time.Millisecond):
		}
		if err = ip(g.Namespace, "link set manage up", "address replace "+hostAddress+"/24 dev manage"); err != nil {
			continue
		}
		if _, err = g.Shell("true"); err == nil {
			return nil
		}
	}
	return fmt.Errorf("the guest does not answer: %w\n%s", err, g.Console())
}

func ip(ns *os.File, commands ...string) error {
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n"))
	return namespace.Do(ns, func() error {
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("ip %q: %w: %s", commands, err, out)
		}
		return nil
	})
}

// Console returns the kernel's warnings so far.
func (g *Guest) Console() string {
	text, _ := os.ReadFile(g.dir + "/console")
	return string(text)
}

// Lend moves a port's tap into a host's namespace under another name, until the returned function is called.
func (g *Guest) Lend(port string, host *os.File, name string) (giveBack func() error, err error) {
	path := func(ns *os.File) string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.Fd()) }
	err = ip(g.Namespace, fmt.Sprintf("link set %s mtu 1500 netns %s name %s", port, path(host), name))
	return func() error {
		return ip(host, fmt.Sprintf("link set %s netns %s name %s", name, path(g.Namespace), port))
	}, err
}

// SetCable plugs a port's cable in, or pulls it.
func (g *Guest) SetCable(port string, in bool) error {
	monitor, err := net.Dial("unix", g.dir+"/qmp")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(monitor, `{"execute":"qmp_capabilities"} {"execute":"set_link","arguments":{"name":"%s-card","up":%t}}`, port, in)
	for answers, in := 0, json.NewDecoder(monitor); err == nil && answers < 2; {
		var message struct{ Return, Error any }
		switch err = in.Decode(&message); {
		case message.Error != nil:
			err = fmt.Errorf("set_link: %v", message.Error)
		case message.Return != nil:
			answers++
		}
	}
	return errors.Join(err, monitor.Close())
}

// Remove has the driver let go of a port, which then vanishes.
func (g *Guest) Remove(port string) error {
	_, err := g.Shell(`card=%s; [ ! -e "$card/driver" ] || basename "$card" >"$card/driver/unbind"`, cardPath(port))
	return err
}

// Restore brings it back, down and with the driver's defaults.
func (g *Guest) Restore(port string) error {
	_, err := g.Shell(`card=%s; basename "$card" >/sys/bus/pci/drivers_probe
		ip link set "$(basename "$(dirname "$(find "$card/" -name ifindex)")")" name %s`, cardPath(port), port)
	return err
}

func cardPath(port string) string {
	return fmt.Sprintf("/sys/bus/pci/devices/0000:%02d:00.0", slots[port])
}

// Reset leaves only the cards, each plugged in, up and with its defaults.
func (g *Guest) Reset() error {
	_, err := g.Shell(`for link in /sys/class/net/*; do
		[ -e "$link/device" ] || [ "${link##*/}" = lo ] || [ ! -d "$link" ] || ip link delete "${link##*/}"
	done`)
	for _, port := range []string{lan, wan} {
		err = errors.Join(err, g.SetCable(port, true), g.Remove(port), g.Restore(port))
	}
	if err == nil {
		_, err = g.Shell("ip link set lan up; ip link set wan up")
	}
	return err
}

// Close ends QEMU.
func (g *Guest) Close() error { return g.release.Run() }
