package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/units"
)

func (r *rig) check(flags string) (report string, exitCode int) {
	p := spawn(r.t, r.Gateway, "%s check --config /dev/null %s", shaperd, flags)
	exitCode = p.wait()
	return strings.Join(strings.Fields(p.stdout.String()), " "), exitCode
}

func TestCheckFindsEachProblemAndChangesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	run(t, r.Gateway, "ip link add used up mtu 1400 type veth peer unplugged")
	run(t, r.Gateway, "ip address add 198.51.100.1/24 dev used")
	before := r.snapshot()
	for _, c := range []struct {
		flags string
		code  int
		parts []string
	}{
		{"--lan lan --wan wan --rate 10mbit --rtt 40ms --cc arb", 0, []string{"ok privileges", "runs AF_XDP, the proxy and arb", "ok lan lan: driver veth", "25%BDP = 12.5 kB (10 ms)", "ok memory"}},
		{"--lan used --wan wan --rate 20gbit --rtt 1ms --proxy off", 0, []string{"has the address 198.51.100.1/24", "has no carrier; check its cable", "MTUs are 1400 and 1500", "lower the rate"}},
		{"--lan eth8 --wan eth9 --pcap /nowhere/x --proxy off", 2, []string{`PROBLEM lan port "eth8"`, `PROBLEM wan port "eth9"`, "PROBLEM files"}},
		{"--lan lan --wan wan --rate 1tbit --delay 60s --proxy off", 2, []string{"PROBLEM memory", "lower the rate"}},
		{"--listen 203.0.113.9:80 --proxy off", 1, []string{"PROBLEM listen", "built-in lab"}},
		{r.file("rate: 1mbit\nqeue: red\n"), 2, []string{"shaperd.yaml:2:", "did you mean queue?"}},
	} {
		report, code := r.check(c.flags)
		for _, part := range c.parts {
			if code != c.code || !strings.Contains(report, part) {
				t.Errorf("%s: exit code %d, and %q is wanted in: %s", c.flags, code, part, report)
			}
		}
	}
	r.unchanged(before)
	if p := spawn(t, r.Gateway, asNobody+"%s check --config /dev/null --lan lan --wan wan", shaperd); p.wait() != 1 || !strings.Contains(p.stdout.String(), "lacks CAP_NET_ADMIN") {
		t.Error(&p.stdout, &p.stderr)
	}
}

func TestCheckLeavesARunningGatewayAlone(t *testing.T) {
	t.Parallel()
	const flags = quickLink + " --cc linkpaced"
	r := newRig(t).start(flags)
	memory := units.Bytes(r.status().MemoryBytes).String() + " for frames"
	if report, code := r.check("--lan lan --wan wan " + flags); code != 0 || !strings.Contains(report, "a gateway is running") || !strings.Contains(report, memory) {
		t.Errorf("%d, with %s: %s", code, memory, report)
	}
	r.carriesTCPAndUDP(r.Server.IPv4)
}

func TestEveryExampleCarriesTraffic(t *testing.T) {
	t.Parallel()
	examples, _ := filepath.Glob("../configs/*.yaml")
	if len(examples) < 6 {
		t.Fatal(examples)
	}
	r := newRig(t)
	run(t, r.Gateway, "ip link set lo up")
	for _, path := range examples {
		r.start("--keep-wire=false --spare-memory 0B --config " + path)
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		b := pour(client, server, 50e3)
		if <-b.done; b.received.Load() != 50e3 {
			t.Errorf("%s carried %d bytes", path, b.received.Load())
		}
		r.stop()
	}
}
