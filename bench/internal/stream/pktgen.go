package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const pktgenDir = "/proc/thread-self/net/pktgen/"

// HasPktgen reports whether the kernel's generator is there, as after modprobe pktgen.
func HasPktgen() bool {
	_, err := os.Stat(pktgenDir)
	return err == nil
}

// A pktgen drives one of the kernel's generator threads. Its methods that touch files
// run in the port's namespace.
type pktgen struct {
	from   Port
	to     net.HardwareAddr
	thread string
}

// NewPktgen gives the port to the kernel's generator on one CPU.
func NewPktgen(from Port, to []byte, cpu int) (Generator, error) {
	g := &pktgen{from: from, to: to, thread: "kpktgend_" + strconv.Itoa(cpu)}
	return g, from.Do(func() error {
		// Starting ours would start any other too.
		if files, _ := os.ReadDir(pktgenDir); slices.ContainsFunc(files, func(f os.DirEntry) bool { return f.Name() != "pgctrl" && !strings.HasPrefix(f.Name(), "kpktgend_") }) {
			return errors.New("pktgen already has a port; write reset to /proc/net/pktgen/pgctrl, or use the built-in generator")
		}
		return command(g.thread, "add_device "+from.Name)
	})
}

func (g *pktgen) Close() error {
	return g.from.Do(func() error { return command(g.thread, "rem_device_all") })
}

// command writes to one of pktgen's files. The write may succeed although the command
// does not: the file's Result line tells.
func command(file, text string) error {
	written := os.WriteFile(pktgenDir+file, []byte(text+"\n"), 0)
	state, err := os.ReadFile(pktgenDir + file)
	if err == nil {
		_, err = result(string(state))
	}
	if err = errors.Join(written, err); err != nil {
		return fmt.Errorf("tell pktgen %q: %w; try the built-in generator", text, err)
	}
	return nil
}

// result returns what follows the OK of the Result line, or else the line as an error.
func result(state string) (string, error) {
	_, line, found := strings.Cut(state, "\nResult: ")
	if rest, ok := strings.CutPrefix(line, "OK:"); ok {
		return rest, nil
	}
	if line, _, _ = strings.Cut(line, "\n"); !found {
		line = "no result"
	}
	return "", fmt.Errorf("it says %.200q", line)
}

var outcome = regexp.MustCompile(`^ (\d{1,12})\(c\d+\+d\d+\) usec, (\d{1,18}) `)

// parseSent reads a port's file after a run.
func parseSent(state string) (Sent, error) {
	rest, err := result(state)
	fields := outcome.FindStringSubmatch(rest)
	if err == nil && fields == nil {
		err = fmt.Errorf("it says %.200q", rest)
	}
	if err != nil {
		return Sent{}, fmt.Errorf("read what pktgen sent: %w; try the built-in generator", err)
	}
	microseconds, _ := strconv.ParseInt(fields[1], 10, 64)
	frames, _ := strconv.ParseUint(fields[2], 10, 64)
	if frames == 0 {
		return Sent{}, errNothingSent
	}
	return Sent{Frames: frames, Elapsed: time.Duration(microseconds) * time.Microsecond}, nil
}

func (g *pktgen) settings(l Load) []string {
	const fastest = 200e6 // frames a second; it only bounds a run that we fail to stop
	pace, count := "delay 0", fastest*l.Duration.Seconds()
	if l.Rate != 0 {
		pace, count = fmt.Sprintf("delay %.0f", 1e9/l.Rate), max(l.Rate*l.Duration.Seconds(), 1)
	}
	size := fmt.Sprint("pkt_size ", l.Lengths[0])
	if len(l.Lengths) > 1 {
		size = "imix_weights"
		for _, length := range l.Lengths {
			size += fmt.Sprintf(" %d,1", length)
		}
	}
	return []string{
		"clone_skb 0", // a clone would repeat its number and time
		fmt.Sprintf("count %.0f", count), pace, size,
		"src_mac " + sourceMAC.String(), "dst_mac " + g.to.String(),
		"src_min " + sourceIP.String(), "src_max " + sourceIP.String(), "dst " + destinationIP.String(),
		fmt.Sprint("udp_src_min ", firstPort), fmt.Sprint("udp_src_max ", firstPort+max(l.Flows, 1)-1),
	}
}

func (g *pktgen) Send(ctx context.Context, l Load) (sent Sent, err error) {
	err = g.from.Do(func() error {
		// Only a port that is added anew forgets its mix of lengths.
		if err := errors.Join(command(g.thread, "rem_device_all"), command(g.thread, "add_device "+g.from.Name)); err != nil {
			return err
		}
		for _, setting := range g.settings(l) {
			if err := command(g.from.Name, setting); err != nil {
				return err
			}
		}
		sent, err = g.run(ctx, l.Duration)
		return err
	})
	return sent, errors.Join(err, ctx.Err())
}

// run returns when the count is reached, the time since the first frame is over, or ctx
// ends. The write that starts pktgen mostly lasts that long, but on a busy machine it
// can return before the first frame, so the port's file decides.
func (g *pktgen) run(ctx context.Context, d time.Duration) (Sent, error) {
	const patience = 30 * time.Second
	control := func(word string) error { return os.WriteFile(pktgenDir+"pgctrl", []byte(word+"\n"), 0) }
	started := make(chan error, 1)
	go func() { started <- g.from.Do(func() error { return control("start") }) }()
	var began time.Time
	for deadline := time.Now().Add(d + patience); ; time.Sleep(20 * time.Millisecond) {
		state, err := os.ReadFile(pktgenDir + g.from.Name)
		sent, unfinished := parseSent(string(state))
		if err != nil || unfinished == nil || errors.Is(unfinished, errNothingSent) || time.Now().After(deadline) {
			return sent, errors.Join(cmp.Or(err, unfinished), control("stop"), <-started)
		}
		if began.IsZero() && !strings.Contains(string(state), "pkts-sofar: 0 ") {
			began = time.Now()
		}
		if !began.IsZero() && (ctx.Err() != nil || time.Since(began) >= d) {
			_ = control("stop") // if this fails, so does the one above
		}
	}
}
