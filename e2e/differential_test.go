package e2e

import (
	"cmp"
	"context"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// A network is two hosts, and the addresses at which each is reached.
type network struct {
	hosts  [2]scriptedHost
	public [2]lab.Host
}

func networkOf(a, b scriptedHost) network {
	return network{[2]scriptedHost{a, b}, [2]lab.Host{a.host(), b.host()}}
}

// linuxWith is a network whose server has some of its TCP's parameters set.
func linuxWith(value string, names ...string) func(*rig) network {
	return func(r *rig) network {
		for _, name := range names {
			r.sysctl(r.Server, "ipv4."+name, value)
		}
		return networkOf(linuxHost(r.Client), linuxHost(r.Server))
	}
}

var networks = map[string]func(*rig) network{
	"Linux":             linuxWith(""),
	"no SACK":           linuxWith("0", "tcp_sack"),
	"no timestamps":     linuxWith("0", "tcp_timestamps"),
	"no option":         linuxWith("0", "tcp_window_scaling", "tcp_timestamps", "tcp_sack"),
	"ECN":               func(r *rig) network { r.sysctl(r.Client, "ipv4.tcp_ecn", "1"); return linuxWith("1", "tcp_ecn")(r) },
	"the largest scale": linuxWith("4096 131072 1000000000", "tcp_rmem"),
	"a clock of 1 us": func(r *rig) network {
		const microseconds = 1 << 4 // RTAX_FEATURE_TCP_USEC_TS
		check(r.t, namespace.Do(r.Client.Namespace, func() error {
			route := netlink.Route{LinkIndex: r.port(r.Client).Index, Dst: netlink.NewIPNet(r.Server.IPv4.AsSlice()), Features: microseconds}
			return netlink.RouteAdd(&route)
		}))
		return linuxWith("")(r)
	},
	"gVisor, with a clock of 10 ms": func(r *rig) network {
		return networkOf(r.netstackBehind(r.Client, r.Server, 0, 10), linuxHost(r.Server))
	},
	"a strict NAT on each side": func(r *rig) network {
		client, server := r.behind(r.Client, r.Server, 0), r.behind(r.Server, r.Client, 1)
		r.natFor(r.Client, client)
		r.natFor(r.Server, server)
		return network{[2]scriptedHost{linuxHost(client), linuxHost(server)}, [2]lab.Host{r.Client, r.Server}}
	},
}

// playAll plays scripts side by side.
func (n network) playAll(first uint64, count int) (seen [][]string) {
	seen = make([][]string, count)
	var all sync.WaitGroup
	for i := range seen {
		all.Go(func() { seen[i] = play(first+uint64(i), n.hosts, n.public) })
	}
	all.Wait()
	return seen
}

// unsettle has the gateway hand connections back and take them over, until ctx ends.
func (r *rig) unsettle(ctx context.Context, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 1))
	for ctx.Err() == nil {
		time.Sleep(time.Duration(random.IntN(400)) * time.Millisecond)
		settings := map[string]string{
			"proxy":       []string{"off", "lan", "wan", "both", "both", "both"}[random.IntN(6)],
			"split-after": []string{"0B", "0B", "1kB", "30kB"}[random.IntN(4)],
		}
		if _, err := control.Set(r.t.Context(), r.socket, settings); err != nil {
			r.t.Error(err)
			return
		}
	}
}

// Random scripts give their applications the same through the proxy as over a bridge, though here frames are lost,
// overtaken and doubled both in the link and before it. SEED=n plays others.
func TestScriptsEndAsOverABridge(t *testing.T) { compareScripts(t, "") }

func TestScriptsEndAsOverABridgeWithPacedDownloads(t *testing.T) {
	compareScripts(t, " --downloads paced")
}

func compareScripts(t *testing.T, flags string) {
	const scripts, impaired = 40, "--rate 100mbit --delay 2ms --buffer 100p --loss 1% --reorder 1% --duplicate 0.5% --corrupt 0.1% "
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("SEED"), "1"), 10, 32)
	check(t, err)
	allAtOnce(t, networks, func(t *testing.T, build func(*rig) network) { // and alone, for together they take the CPUs
		first := seed*1e6 + uint64(crc32.ChecksumIEEE([]byte(t.Name()))%1e4)*scripts
		bridged := build(newRig(t).bridge())
		var want [][]string
		var others sync.WaitGroup
		others.Go(func() { want = bridged.playAll(first, scripts) })

		r := newRig(t)
		run(t, r.Gateway, "ip link add near type veth peer far")
		(&rig{Lab: r.Lab, t: t, binary: shaperd, socket: socketPath(t)}).start(impaired + "--wan near --proxy off")
		proxied := build(r.start(impaired + "--lan far --proxy both" + flags))
		ctx, stop := context.WithCancel(t.Context())
		others.Go(func() { r.unsettle(ctx, first) })
		got := proxied.playAll(first, scripts)
		stop()
		others.Wait()

		for i := range got {
			if all := strings.Join(want[i], ""); !slices.Equal(got[i], want[i]) || strings.Contains(all, "WRONG") || strings.Contains(all, "HUNG") || strings.Contains(all, "not open") {
				t.Errorf("script %d:\n   bridge: %q\n    proxy: %q", first+uint64(i), want[i], got[i])
			}
		}
		if s := r.status().Proxy; s.FlowsTotal < scripts/4 || s.HandedBack["rule"] == 0 || s.ResetTotal != 0 || s.Bypassed["error"] != 0 {
			t.Errorf("%+v", s)
		}
	})
}
