package e2e

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
	"testing"
)

// startRelease runs a release on ports that need every kind of change. It returns a
// snapshot from before, and a rig whose next gateway is the new binary.
func startRelease(t *testing.T, old release, flags string) (r *rig, before string) {
	r = newRigOf(t, old.shaperd())
	run(t, r.Gateway, "ethtool -K lan gro on")
	run(t, r.Gateway, "ip link set wan down")
	before = r.snapshot()
	r.start(quickLink + flags).carriesTCPAndUDP(r.Server.IPv4)
	r.binary = shaperd
	return r, before
}

// wantShaping checks that the traffic goes through the gateway, and not only through the kernel's wire.
func (r *rig) wantShaping() {
	r.t.Helper()
	r.carriesTCPAndUDP(r.Server.IPv4)
	if s := r.status(); s.Proxy.FlowsTotal != 1 || s.Up.PacketsOut == 0 || s.Down.PacketsOut == 0 {
		r.t.Errorf("the new gateway does not carry the traffic: %+v", s)
	}
}

// wantRestored checks that detach leaves the ports as they were.
func (r *rig) wantRestored(before string) {
	r.t.Helper()
	r.detach("").succeed()
	if err := os.Remove(r.socket); !errors.Is(err, fs.ErrNotExist) { // a killed gateway leaves it
		check(r.t, err)
	}
	r.unchanged(before)
}

func TestAnUpgradeFromAReleaseLosesNoFrame(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		r, before := startRelease(t, old, "--on-failure pass --keep-wire")
		stream := r.numbered()
		packets := r.status().Up.PacketsOut
		eventually(t, "the stream crosses", func() bool { return r.status().Up.PacketsOut > packets+50 })
		r.stop()
		r.start(failOpen)
		eventually(t, "the stream crosses again", func() bool { return r.status().Up.PacketsOut > 50 })
		stream.stop()
		if len(stream.arrivals) != len(stream.sent) {
			t.Errorf("%d of %d datagrams arrived", len(stream.arrivals), len(stream.sent))
		}
		r.wantShaping()
		r.stop()
		r.wantRestored(before)
	})
}

func TestAGatewayTakesOverFromAKilledRelease(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		for _, policy := range []string{"pass", "block"} {
			t.Run(policy, func(t *testing.T) {
				r, before := startRelease(t, old, "--on-failure "+policy)
				stream := r.numbered()
				r.gateway.signal(syscall.SIGKILL).wait()
				r.start(quickLink + "--on-failure " + policy)
				eventually(t, "the stream crosses", func() bool { return r.status().Up.PacketsOut > 50 })
				stream.stop()
				r.wantShaping()
				r.stop()
				r.wantRestored(before)
			})
		}
	})
}

func TestDetachUndoesWhatAReleaseLeft(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
			t.Run(signal.String(), func(t *testing.T) {
				r, before := startRelease(t, old, "--on-failure pass --keep-wire")
				refused(t, r.detach(""), 1, "another gateway is running")
				r.gateway.signal(signal).wait()
				if r.snapshot() == before {
					t.Fatal("the release has left nothing")
				}
				r.wantRestored(before)
			})
		}
	})
}
