package main

import (
	"fmt"
	"os"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/shell"
)

// suggestions lists commands to try on a gateway that has just started.
func suggestions(l *lab.Lab, c *config.Config, socket string) (text string) {
	status := "sudo " + shellWord(os.Args[0]) + " status"
	switch {
	case socket == config.LabControl && c.Control == "":
		status += " --lab"
	case socket != config.DefaultControl:
		status += " --control " + shellWord(socket)
	}
	if c.Listen.IsValid() {
		text = "page    " + pageURL(c) + "\n"
	}
	if l == nil {
		return text + "\nTo see its counters:  " + status + "\n"
	}
	intro := "No ports are named, so this"
	if c.Lab {
		intro = "This"
	}
	return text + "\n" + intro + fmt.Sprintf(` is the built-in lab. Its hosts use plain Reno.

  %[1]s (%[3]v, %[4]v) ─ shaperd ─ %[2]s (%[5]v, %[6]v)

Try these in another terminal:

  sudo ip netns exec %[1]s ping -c 5 %[5]v
  sudo ip netns exec %[2]s iperf3 --server --one-off --daemon
  sudo ip netns exec %[1]s iperf3 --client %[5]v --time 30
  %[7]s

Ctrl-C stops shaperd and removes the lab.
`, l.Client.Name, l.Server.Name, l.Client.IPv4, l.Client.IPv6, l.Server.IPv4, l.Server.IPv6, status)
}

func pageURL(c *config.Config) string { return "http://" + c.Listen.String() + "/" }

func shellWord(text string) string { return shell.Word(cli.Printable(text)) }
