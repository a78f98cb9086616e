package e2e

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/shaperd/shaperd/internal/testenv"
)

// snapshot describes all that shaperd could change about the gateway's machine.
func (r *rig) snapshot() string {
	var all strings.Builder
	for _, command := range []string{"ip -details link", "ip route show table all", "ip rule", "tc qdisc show ingress", "tc filter show dev lan ingress", "tc filter show dev lan egress", "ethtool -k lan", "ethtool -k wan"} {
		all.WriteString(run(r.t, r.Gateway, "%s", command))
	}
	if spawn(r.t, r.Gateway, "test -e %s", r.socket).wait() == 0 {
		all.WriteString("a control socket")
	}
	if r.guest != nil { // a card that is reset takes a while over its carrier
		return regexp.MustCompile(`state \w+|NO-CARRIER,|qdisc no\w+|,LOWER_UP`).ReplaceAllString(all.String(), "")
	}
	// The kernel updates the operational state a moment after the carrier, and gives
	// a port its default qdisc when it first comes up.
	return regexp.MustCompile(`state \w+|NO-CARRIER,|qdisc no\w+`).ReplaceAllString(all.String(), "")
}

// unchanged checks the machine against an earlier snapshot.
func (r *rig) unchanged(before string) {
	r.t.Helper()
	if diff := cmp.Diff(before, r.snapshot()); diff != "" {
		r.t.Errorf("the machine has changed:\n%s", diff)
	}
}

func controllers(t testing.TB) []string {
	list, err := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control")
	check(t, err)
	return strings.Fields(string(list))
}

// Not parallel: the kernel's list of controllers is the machine's.
func TestASignalLeavesNothingBehind(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		r := newRig(t)
		run(t, r.Gateway, "ethtool -K lan gro on")
		run(t, r.Gateway, "ip link set wan down")
		before, known := r.snapshot(), controllers(t)
		r.start(quickLink + "--proxy both")
		client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
		if r.snapshot() == before {
			t.Fatal("the snapshot does not see a running gateway")
		}
		eventually(t, "the connection is split", func() bool { return r.status().Proxy.Flows == 2 })
		ours := regexp.MustCompile(`shaperd_\w+`).FindString(strings.Join(r.legs(), ""))
		if slices.Contains(known, ours) || !slices.Contains(controllers(t), ours) {
			t.Fatalf("the controller %q is not new among %v", ours, controllers(t))
		}

		isNew := func(name string) bool { return strings.HasPrefix(name, "shaperd_") && !slices.Contains(known, name) }
		r.gateway.signal(signal).succeed()
		r.unchanged(before)
		eventually(t, "the controllers are gone", func() bool { return !slices.ContainsFunc(controllers(t), isNew) })
		run(t, r.bridge().Gateway, "ip link set wan up")
		exchange(t, client, server, 1e5)
	}
}

var labHost = regexp.MustCompile(`shaperd\d*-(client|server)`)

// startLab runs the gateway with no ports, and returns the names of its hosts.
func startLab(t *testing.T) (gateway *process, client, server string) {
	testenv.NeedRoot(t)
	gateway = spawn(t, nil, "%s --buffer 25%%BDP --config /dev/null --control %s", shaperd, socketPath(t)).await("Ctrl-C")
	names := labHost.FindAllString(gateway.stdout.String(), 2)
	return gateway, names[0], names[1]
}

func named(name string) bool {
	_, err := os.Stat("/run/netns/" + name)
	return err == nil
}

func TestTheLabsSuggestionsWork(t *testing.T) {
	first, client, server := startLab(t)
	second, otherClient, _ := startLab(t)
	if client == otherClient {
		t.Fatalf("two labs share the name %s", client)
	}
	suggestions := regexp.MustCompile(`(?m)^  sudo (.*)$`).FindAllStringSubmatch(first.stdout.String(), -1)
	quicker := strings.NewReplacer("--time 30", "--time 1", "-c 5", "-c 1", "--daemon", "--forceflush")
	var last string
	for _, command := range suggestions {
		if p := spawn(t, nil, "%s", quicker.Replace(command[1])); strings.Contains(command[1], "--server") {
			p.await("listening")
		} else {
			last = p.succeed()
		}
	}
	if len(suggestions) != 4 || !strings.Contains(last, "2 in all") {
		t.Errorf("after %q, status says:\n%s", suggestions, last)
	}
	first.signal(syscall.SIGINT).succeed()
	if named(client) || named(server) || !named(otherClient) {
		t.Errorf("want %s and %s gone, and %s still there", client, server, otherClient)
	}

	second.signal(syscall.SIGKILL).wait()
	third, _, _ := startLab(t)
	fourth, reclaimed, _ := startLab(t)
	third.signal(syscall.SIGTERM).succeed()
	fourth.signal(syscall.SIGTERM).succeed()
	if reclaimed != otherClient || named(otherClient) {
		t.Errorf("a killed lab left %s, and a later one took %s", otherClient, reclaimed)
	}
}

func TestAGatewayStartsAfterAKilledOne(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink)
	r.gateway.signal(syscall.SIGKILL).wait()
	if code := spawn(t, nil, "%s status --control %s", shaperd, r.socket).wait(); code != 1 {
		t.Errorf("status of a dead gateway exits %d", code)
	}
	r.start(quickLink).carriesTCPAndUDP(r.Server.IPv4)
}

func TestDemoComparesUploadsAndDownloads(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	demo := spawn(t, nil, "env PATH=/nowhere %s demo --duration 2s --rate 20mbit --delay 5ms", shaperd)
	const figure = ` +[0-9.]+`
	table := regexp.MustCompile(`plain Reno +shaperd, aimd +shaperd, linkpaced\nutilisation(` + figure + `%){3}\ngoodput(` + figure + ` .bit/s){3}\nloss(` + figure + `%){3}\nqueueing delay(` + figure + ` ms){3}` +
		`(?s:.*)1 download over 20 Mbit/s.*\n\n +plain Reno +shaperd, paced\nutilisation(` + figure + `%){2}\n`)
	if got := demo.succeed(); !table.MatchString(got) || !regexp.MustCompile(`2/5 shaperd, aimd: \d+%, .* left`).MatchString(demo.stderr.String()) {
		t.Errorf("%s%s", &demo.stderr, got)
	}
}
