package e2e

import (
	"os"
	"strings"
	"testing"
)

// refused checks that a command ends with one line, which has every given part.
func refused(t *testing.T, p *process, code int, parts ...string) {
	t.Helper()
	eventually(t, "the command is refused", func() bool { return !p.runs() })
	got, message := p.wait(), p.stderr.String()
	if got != code || strings.Count(message, "\n") != 1 || !strings.Contains(message, "; ") || p.stdout.String() != "" {
		t.Errorf("want exit code %d and one line with a cure, got %d:\n%s%s", code, got, message, &p.stdout)
	}
	for _, part := range parts {
		if !strings.Contains(message, part) {
			t.Errorf("%q is missing from: %s", part, message)
		}
	}
}

func TestBadInputChangesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	run(t, r.Gateway, "ethtool -K lan gro on")
	run(t, r.Gateway, "ip link add jumbo mtu 9901 type veth peer jumbo2")
	run(t, r.Gateway, "ip link add filtered type veth peer filtered2")
	run(t, r.Gateway, "tc qdisc add dev filtered clsact")
	run(t, r.Gateway, "tc filter add dev filtered ingress pref 93 u32 match u8 0 0")
	run(t, r.Gateway, "ip link add taken type veth peer taken2")
	other := newRig(t)
	other.Lab = r.Lab
	other.start("--lan taken --wan taken2 --rate 1mbit --buffer 5p --proxy off")
	broken := r.write("broken.yaml", "rate: 10mbit\nbuffer: 25\n")
	trace, kept := r.write("trace", "1\n5\n3\n"), r.write("kept", "1\n")

	before := r.snapshot()
	for _, c := range []struct {
		flags string
		code  int
		parts []string
	}{
		{"--wan eth9", 2, []string{`"eth9"`, "choose", `"wan"`}},
		{"--wan lo", 2, []string{`"lo"`, "Ethernet"}},
		{"--wan lan", 2, []string{"same port", "two different"}},
		{"--wan taken", 1, []string{`"taken"`, "another gateway is running"}},
		{"--wan jumbo", 1, []string{"MTU 9901", "limit of 9900", "lower the MTU"}},
		{"--rate 100", 2, []string{`--rate "100"`, "100mbit"}},
		{"--delay 5parsecs", 2, []string{`"parsecs"`, "20ms"}},
		{"--buffer-down 25%", 2, []string{"--buffer-down", "25%BDP"}},
		{"--queue lifo", 2, []string{"droptail", "randomdrop"}},
		{"--queue policer:burst=10", 2, []string{"burst", "a size from", "a time from"}},
		{"--slot 2s", 2, []string{"--slot", "1 s"}},
		{"--downloads shaped", 2, []string{"queued or paced"}},
		{"--downloads paced", 2, []string{"--rate-down", "98%"}},
		{"--downloads paced --trace-down " + kept, 2, []string{"steady rate", "--rate-down"}},
		{"--cc vegan", 2, []string{"aimd", "reno"}},
		{"--cc aimd:beta_max=2", 2, []string{"beta_max", "0.5 to 0.99"}},
		{"--proxy left", 2, []string{"lan, wan, both or off"}},
		{"--rtt= ", 2, []string{"--rtt"}},
		{"--queue codel:target=5", 2, []string{"target", "a time from"}},
		{"--loss 0.01", 2, []string{"bare number", "0.1%"}},
		{"--jitter 2ms:gamma", 2, []string{"gamma", "distribution"}},
		{"--reorder 1%", 2, []string{"--delay", "late="}},
		{"--trace-down " + trace, 2, []string{"trace:3: 3 comes after 5"}},
		{"--trace /nowhere", 2, []string{"/nowhere", "no such file"}},
		{"--trace /dev/zero", 2, []string{"/dev/zero:1: a line of over"}},
		{"--pcap /nowhere/x", 2, []string{"--pcap", "/nowhere/x"}},
		{"--trace " + kept + " --packet-log " + kept, 2, []string{"--packet-log-up", "in use"}},
		{"--wan taken --pcap " + kept, 1, []string{"another gateway"}},
		{"--on-failure open", 2, []string{"pass or block"}},
		{"--drain 10", 2, []string{"--drain", "bare number"}},
		{"--keep-wire=maybe", 2, []string{"keep-wire", "true, yes"}},
		{"--max-flows 0", 2, []string{"--max-flows", "1 to 1000000"}},
		{"--max-handshakes many", 2, []string{"--max-handshakes", "whole number"}},
		{"--max-relay-memory 512", 2, []string{"bare number", "500MB"}},
		{"--poll spin", 2, []string{"sleep, hybrid or busy"}},
		{"--cpus all", 2, []string{"--cpus", "2,4-7"}},
		{"--cpus 0,1023", 2, []string{"CPU of 0,1023", "choose from"}},
		{"--speed 1gbit", 2, []string{"--speed", "--help"}},
		{"statsu", 2, []string{"statsu", "status"}},
		{"--rate 1tbit --delay 60s --buffer 100GB", 2, []string{"too large for memory", "lower the rate"}},
		{"--config " + broken, 2, []string{"broken.yaml:2", "bare number"}},
		{"--config /nowhere.yaml", 2, []string{"/nowhere.yaml", "--config"}},
		{"--control " + other.socket, 1, []string{"another gateway", "--control"}},
		{"--control " + broken, 1, []string{"not a socket"}},
	} {
		t.Run(c.flags, func(t *testing.T) { refused(t, r.in(t).launch("--rtt 10ms "+c.flags), c.code, c.parts...) })
	}

	// This one fails half way, with the first port already taken over.
	refused(t, r.launch("--rtt 10ms --wan filtered --log-level error --pcap "+kept), 1, "tc filter del dev filtered")
	r.unchanged(before)
	if text, err := os.ReadFile(kept); string(text) != "1\n" {
		t.Errorf("a file now holds %q, %v", text, err)
	}
}

func TestAMissingPrivilegeIsNamed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	before := r.snapshot()
	const nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups"
	ports := "--lan lan --wan wan --rtt 10ms --config /dev/null --control " + r.socket
	for _, c := range [][3]string{
		{nobody, ports, "CAP_NET_ADMIN"},
		{nobody, "--config /dev/null", "sudo"},
		{nobody, "demo", "sudo"},
		{"setpriv --bounding-set -net_raw", ports, "CAP_NET_RAW"},
		{"setpriv --bounding-set -sys_admin", ports, "CAP_SYS_ADMIN"},
		{"prlimit --memlock=65536 setpriv --bounding-set -ipc_lock", ports, "ulimit -l"},
	} {
		refused(t, spawn(t, r.Gateway, "%s %s %s", c[0], shaperd, c[1]), 1, "missing privilege", c[2])
	}
	r.unchanged(before)
	r.start("--rtt 10ms")
	refused(t, spawn(t, nil, "%s %s status --control %s", nobody, shaperd, r.socket), 1, "missing privilege", "sudo")
}

// strace makes a system call fail as it does on a kernel built without the feature.
func TestAMissingKernelFeatureIsNamed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	before := r.snapshot()
	for _, c := range [][3]string{
		{"bpf:error=ENOSYS", "--proxy off", "CONFIG_BPF_SYSCALL"},
		{"bpf:error=ENOSYS", "--cc aimd", "Linux 6.4"},
		{"unshare:error=EINVAL", "--cc reno", "CONFIG_NET_NS"},
	} {
		p := spawn(t, r.Gateway, "strace -f -o /dev/null -e inject=%s %s --lan lan --wan wan --rtt 10ms --config /dev/null --control %s %s",
			c[0], shaperd, r.socket, c[1])
		refused(t, p, 1, c[2])
	}
	r.unchanged(before)
}
