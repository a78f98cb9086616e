package e2e

import (
	"io"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/testenv"
)

// startFromFile runs a gateway on the rig's ports, and leaves the rest to a file.
func (r *rig) startFromFile(path string) *rig {
	flags := "--lan lan --wan wan --drain 0s --control " + r.socket
	if filepath.Base(path) == "shaperd.yaml" {
		flags += " --rate 100mbit" // it sets nothing, and a veth's speed would pin gigabytes
	}
	run(r.t, r.Gateway, "ip link set lo up")
	r.gateway = spawn(r.t, r.Gateway, "%s --config %s %s", r.binary, path, flags)
	r.gateway.await("To see its counters")
	return r
}

func TestReleasedConfigurationsKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		examples := filesLike(t, string(old)+"/configs/*.yaml")
		for _, path := range slices.Concat(examples, filesLike(t, releasedData+"/configs/*.yaml")) {
			t.Run(filepath.Base(path), func(t *testing.T) {
				understood := func(binary string) facts {
					r := newRigOf(t, binary).startFromFile(path)
					defer r.stop()
					return r.settingFacts().withoutTraced()
				}
				hasSeed := strings.Contains(fileText(t, path), "seed")
				released := understood(old.shaperd()).where(func(fact string) bool {
					return hasSeed || !strings.Contains(fact, ".seed ")
				})
				stillHold(t, "the status", released, understood(shaperd))
			})
		}
	})
}

func TestReleasedLabKeepsItsDefaults(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	eachRelease(t, func(t *testing.T, old release) {
		understood := func(binary string) facts {
			socket := socketPath(t)
			gateway := spawn(t, nil, "%s --config /dev/null --seed 1 --control %s", binary, socket).await("Ctrl-C")
			status := run(t, nil, "%s status --json --control %s", binary, socket)
			gateway.signal(syscall.SIGTERM).succeed()
			return jsonValues(t, status).where(settingFact.MatchString)
		}
		stillHold(t, "the status", understood(old.shaperd()), understood(shaperd))
	})
}

// ruleFacts states what the rules of rules.yaml do to some connections.
func ruleFacts(t *testing.T, binary string) facts {
	r := newRig(t)
	r.binary = binary
	r.startFromFile(releasedData + "/configs/rules.yaml")
	found := facts{}
	for _, c := range []struct {
		address netip.Addr
		port    uint16
		dscp    int
	}{
		{r.Server.IPv4, 7000, 0},
		{r.Server.IPv4, 7001, 0},
		{r.Server.IPv4, 7011, 0},
		{r.Server.IPv4, 7020, 0},
		{r.Server.IPv6, 7020, 0},
		{r.Server.IPv4, 7030, 8},
		{r.Server.IPv4, 7031, 41},
		{r.Server.IPv4, 7040, 0},
		{r.Server.IPv4, 7050, 0},
	} {
		to := netip.AddrPortFrom(c.address, c.port)
		listener := r.listenAt(r.Server, to)
		var dialer net.Dialer
		if c.dscp != 0 {
			dialer = withDSCP(c.dscp)
		}
		client, err := r.dial(r.Client, dialer, to.String())
		check(t, err)
		write(t, client, []byte("?"))
		_, err = io.CopyN(io.Discard, r.accept(listener), 1)
		check(t, err)

		flows, err := control.GetFlows(t.Context(), r.socket)
		check(t, err)
		fate := "unsplit"
		if i := slices.IndexFunc(flows, func(f control.Flow) bool { return f.WAN == to }); i >= 0 {
			fate = "under " + flows[i].Controller
		}
		found.add("a connection to %v with DSCP %d is %s", to, c.dscp, fate)
	}
	return found
}

func TestReleasedRulesPickTheSameConnections(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		stillHold(t, "rules.yaml", ruleFacts(t, old.shaperd()), ruleFacts(t, shaperd))
	})
}
