package e2e

import (
	"encoding/binary"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/control"
)

// tell runs a command that talks to the rig's gateway.
func (r *rig) tell(command string) *process {
	return spawn(r.t, nil, "%s %s --control %s", shaperd, command, r.socket)
}

func TestChangesLoseNoPacketAndKeepTheOrder(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 2mbit --delay 40ms --buffer 5000p")
	sender, receiver := r.udp(r.Server.IPv4)
	onDescriptor(t, receiver, func(fd int) error {
		return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUFFORCE, 16<<20)
	})
	trace, sent := r.write("trace", "1\n1\n4\n"), uint32(0)
	for _, change := range []string{
		"--rate 20kbit", "--rate 3mbit --delay 1ms", "--queue randomdrop --overhead ethernet", "--queue fq_codel:target=10s --jitter 1ms --slot 2ms",
		"--trace-up " + trace, "--trace-up= --queue drophead --delay 30ms", "--rate unlimited --delay 0", "--rate 1mbit --buffer 10BDP --rtt auto", "--rate 1gbit --delay 20ms --buffer 1BDP --rtt 40ms",
	} {
		for range 100 { // a backlog for the change to meet
			write(t, sender, append(binary.BigEndian.AppendUint32(nil, sent), make([]byte, 200)...))
			sent++
		}
		r.tell("set " + change).succeed()
	}
	check(t, receiver.SetDeadline(time.Now().Add(patience/4)))
	for want, got := uint32(0), make([]byte, 4); want < sent; want++ {
		if _, err := receiver.Read(got); err != nil || binary.BigEndian.Uint32(got) != want {
			t.Fatalf("got %d in place of %d, %v: %+v", binary.BigEndian.Uint32(got), want, err, r.status().Up)
		}
	}
	if s := r.status().Up; s.RateBPS != 1e9 || s.DelaySeconds != 0.02 || s.Queue != "drophead" || s.PacketsIn != uint64(sent) || s.Drops.Total() != 0 {
		t.Errorf("%+v", s)
	}
}

func TestANewControllerIsForNewFlowsAndANewRateForAll(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 2mbit --delay 5ms --buffer 30ms --cc arb")
	old := r.upload(0)
	r.watch(old, "it runs", func(f control.Flow) bool { return f.BytesAcked > 50e3 })
	before := r.status().Up
	if said := r.tell("set --rate 20mbit --buffer 200%BDP --cc westwood").succeed(); !strings.Contains(said, "buffer 200%BDP = 50 kB") || !strings.Contains(said, "under westwood") {
		t.Error(said)
	}
	r.watch(old, "it goes faster than the old link", func(f control.Flow) bool { return f.Controller == "arb" && f.State["rate_bps"].(float64) > 3e6 })
	if fresh := r.flow(r.upload(0)); fresh.Controller != "westwood" {
		t.Errorf("%+v", fresh)
	}
	r.tell("set --proxy off").succeed()
	r.awaitHandedBack("rule", 2)
	r.connect(r.Client, r.Server, r.Server.IPv4)
	if s := r.status(); s.Proxy.FlowsTotal != 2 || s.Proxy.BypassedTotal != 1 || s.Up.CapacityBytes < before.CapacityBytes || s.Up.BytesSent > s.Up.CapacityBytes {
		t.Errorf("%+v", s)
	}
}

func TestSetSaysWhenATraceOverrulesIt(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.start("--rate 10mbit --delay 1ms --proxy off --trace-up " + r.write("trace", "1\n"))
	for change, want := range map[string]bool{"--rate 2mbit": true, "--rate-up 3mbit": true, "--rate-down 2mbit": false, "--delay 2ms": false} {
		p := r.tell("set " + change)
		if p.succeed(); strings.Contains(p.stderr.String(), "a trace replaces this") != want {
			t.Errorf("%s: %s", change, &p.stderr)
		}
	}
}

func TestABadChangeLeavesAllAsItWas(t *testing.T) {
	t.Parallel()
	r := newRig(t).start("--rate 10mbit --delay 1ms")
	for change, want := range map[string]string{
		"--cc arb --buffer 25":                "a bare number",
		"--cc arb --rate 5mbit --poll busy":   "poll needs a restart",
		"--cc arb --proxy both":               "wan side needs a restart",
		"--cc arb --trace /nowhere":           "/nowhere",
		"--cc arb --rate 10gbit --delay 1s":   "--spare-memory",
		"--rate 5mbit --cc arb:theta=7":       "0.5 to 0.99",
		"--rate 5mbit --delay 0 --reorder 1%": "--reorder",
	} {
		refused(t, r.tell("set "+change), 2, "nothing is changed", want)
	}
	refused(t, r.tell("set"), 2, "nothing to change")
	r.tell("set --loss-down 1%").succeed()
	if s := r.status(); s.Up.RateBPS != 10e6 || s.Up.DelaySeconds != 0.001 || s.Proxy.Controller != "aimd" || s.Up.Impairments != "" || s.Down.Impairments == "" {
		t.Errorf("%+v", s)
	}
}

func TestSIGHUPReadsTheFileAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	r.start("--delay 1ms" + r.file("rate: 10mbit\n"))
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	r.tell("set --buffer 7p").succeed()

	r.file("rate: 20mbit\ndelay: 9ms\nrules: [{port: 81, cc: tahoe}, {port: 82, delay: 100ms}]\n")
	r.gateway.signal(syscall.SIGHUP).await("--delay, which wins")
	if s := r.status().Up; s.RateBPS != 20e6 || s.DelaySeconds != 0.001 || s.Buffer != "25%BDP" {
		t.Errorf("%+v", s)
	}
	if f := r.flow(r.send(r.Client, r.Server, 81, endless)); f.Controller != "tahoe" {
		t.Errorf("%+v", f)
	}
	if f := r.flow(r.send(r.Client, r.Server, 82, endless)); f.MinRTTSeconds < 0.2 {
		t.Errorf("%+v", f)
	}

	r.file("rate: 30mbit\nbufer: 5p\n")
	r.gateway.signal(syscall.SIGHUP).await("did you mean buffer?")
	refused(t, r.tell("reload"), 2, "shaperd.yaml:2:")
	write(t, client, []byte("still here"))
	if n, err := server.Read(make([]byte, 20)); n != 10 || r.status().Up.RateBPS != 20e6 {
		t.Errorf("read %d, %v", n, err)
	}
}
