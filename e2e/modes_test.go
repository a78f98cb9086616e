package e2e

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/shaperd/shaperd/internal/control"
)

var modes = []string{"zero-copy", "copy", "generic"}

// bestModes returns what the rig's ports must get, and whether that is because it is named.
func (r *rig) bestModes() (best [2]string, named bool) {
	if r.guest == nil {
		return [2]string{"copy", "copy"}, false
	}
	return r.guest.modes, r.guest.xdp != "auto"
}

func TestEachPortGetsItsModeAndSaysWhy(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	best, named := r.bestModes()
	if slowest := max(slices.Index(modes, best[0]), slices.Index(modes, best[1])); slowest > 0 && !named {
		before := r.snapshot()
		refused(t, r.launch(quickLink+"--log-level error --xdp "+modes[slowest-1]), 2, "cannot have --xdp "+modes[slowest-1], "the driver", "--xdp auto")
		r.unchanged(before)
	}
	foreseen, _ := r.check("--lan lan --wan wan --proxy off --rate 1mbit")
	s := r.start(quickLink).status()
	said := r.tell("status").succeed()
	report, _ := r.check("--lan lan --wan wan --proxy off --rate 1mbit --control " + r.socket)
	for i, p := range [...]control.Port{s.LAN, s.WAN} {
		if p.Mode() != best[i] || (p.Why == "") != (p.ZeroCopy || named) || !strings.Contains(said, p.Why) {
			t.Errorf("want %s, and a reason for a slower mode: %+v\n%s", best[i], p, said)
		}
		if want := p.Name + " should get " + best[i] + " mode"; !named && !strings.Contains(foreseen, want) {
			t.Errorf("%q is missing from: %s", want, foreseen)
		}
		if want := strings.TrimSuffix(p.Name+" is in "+best[i]+" mode: "+p.Why, ": "); !named && !strings.Contains(report, want) {
			t.Errorf("%q is missing from: %s", want, report)
		}
	}
}

func TestARestartChangesTheModeOrElseKeepsTheProgram(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush()
	program := func() string {
		_, id, _ := strings.Cut(run(t, r.Gateway, "ip link show dev lan"), "prog/xdp id ")
		return strings.Fields(id)[0]
	}
	best, named := r.bestModes()
	var id string
	for i, mode := range []string{"auto", "auto", "generic", "auto"} {
		r.start(failOpen + "--xdp " + mode)
		if i == 0 {
			id = program()
		}
		got, kept := r.status().LAN, r.guest == nil || r.guest.lan != vmxnet3 // that driver may have forgotten it
		if generic := mode == "generic" || best[0] == "generic" && !named; (got.XDP == "generic") != generic || kept && program() != id {
			t.Errorf("--xdp %s gives %+v, and program %s after %s", mode, got, program(), id)
		}
		if !r.isLit() || r.status().Up.PacketsOut == 0 {
			t.Errorf("with --xdp %s nothing crosses the link", mode)
		}
		r.gateway.signal(syscall.SIGKILL).wait()
	}
}

func TestStatusSaysWhatAGatewayHasLeft(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	status := func() *process { return spawn(t, r.Gateway, "%s status --control %s", shaperd, r.socket+"2") }
	r.start(quickLink).gateway.signal(syscall.SIGKILL).wait()
	refused(t, status(), 1, "NOTHING CROSSES: port lan is blocked", "no gateway is running")
	if report, _ := r.check("--lan lan --wan wan --proxy off"); !strings.Contains(report, "NOTHING CROSSES") {
		t.Error(report)
	}
	r.start(quickLink + "--keep-wire --on-failure pass")
	if p := status(); p.wait() != 1 || strings.Contains(p.stderr.String(), "KERNEL") {
		t.Errorf("of a gateway with another socket it says: %s", &p.stderr)
	}
	r.freeze(syscall.SIGSTOP)
	refused(t, r.tell("status"), 1, "does not answer", "--on-failure")
	r.gateway.signal(syscall.SIGCONT)
	r.stop()
	refused(t, status(), 1, "ONLY THE KERNEL FORWARDS, unshaped, between lan and wan", "start shaperd")

	// An operator tries something by hand, and ends it with Ctrl-C.
	if r.start(quickLink).gateway.signal(syscall.SIGINT).succeed(); !r.isLit() {
		t.Error("the site has lost its link")
	}
	r.setWANCable(false)
	refused(t, status(), 1, "NOTHING CROSSES: port wan is down")
}
