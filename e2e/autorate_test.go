package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/control"
)

// awaitEstimate returns once a way's rate has been found within a tenth, with no long queue beyond the gateway.
func (r *rig) awaitEstimate(way func(control.Status) control.Direction, mbit float64) {
	r.t.Helper()
	eventually(r.t, "the rate is found", func() bool {
		a := way(r.status()).Auto
		return a.Found && a.Evidence == "tcp" && float64(a.EstimateBPS) > 0.9e6*mbit && float64(a.EstimateBPS) < 1.1e6*mbit && a.DelaySeconds < 0.02
	})
}

func wayUp(s control.Status) control.Direction   { return s.Up }
func wayDown(s control.Status) control.Direction { return s.Down }

func TestTheRateIsFoundAndFollowed(t *testing.T) {
	type network struct {
		flags, lacks string
		isDown       bool
	}
	sideBySide(t, map[string]network{
		"split uploads":                 {"--cc linkpaced", "", false},
		"unsplit uploads":               {"--proxy off --buffer 100ms", "", false},
		"downloads":                     {"--downloads paced", "", true},
		"downloads, with no timestamps": {"--downloads paced", "tcp_timestamps", true},
	}, func(t *testing.T, n network) {
		r := newVethRig(t)
		provider := r.inFrontOf("--rate auto:max=100mbit "+n.flags, "--proxy off --rate 4mbit --delay 10ms --buffer 1MB")
		atStart := provider.status() // what it forwarded before the gateway's port was up is lost
		for option := range strings.FieldsSeq(n.lacks) {
			r.sysctl(r.Client, "ipv4."+option, "0")
		}
		way := wayUp
		if n.isDown {
			way = wayDown
			r.download(r.Server.IPv6)
		} else {
			r.upload(0)
		}
		r.awaitEstimate(way, 4)
		provider.tell("set --rate 10mbit").succeed()
		r.awaitEstimate(way, 10)
		provider.tell("set --rate 3mbit").succeed()
		r.awaitEstimate(way, 3)
		eventually(t, "the provider's queue has drained", func() bool { return way(provider.status()).QueuedPackets < 5 })
		if s := way(r.status()); s.PacketsIn != s.PacketsOut+s.PacketsHeld+s.Drops.Total() || s.BufferBytes > 100e3 {
			t.Errorf("%+v", s)
		}
		if before, after := way(atStart).Drops, way(provider.status()).Drops; after != before {
			t.Errorf("the provider's drops went from %+v to %+v", before, after)
		}
	})
}

func TestAnEstimateIsShownAndOutlivesAChangeAndARestart(t *testing.T) {
	t.Parallel()
	const flags = "--wan near --rate-up auto:max=100mbit --rate-down 50mbit --cc linkpaced "
	r := newVethRig(t)
	r.inFrontOf(flags, "--proxy off --rate 4mbit --delay 10ms --buffer 1s")
	b := r.upload(0)
	r.awaitEstimate(wayUp, 4)
	b.stop()
	eventually(t, "the link is idle", func() bool { return r.status().Up.Auto.Evidence == "idle" })
	found := r.status().Up.Auto.EstimateBPS
	if said := r.tell("status").succeed(); !strings.Contains(said, "auto: the link carries") || !strings.Contains(said, "kept while the link is idle") {
		t.Error(said)
	}
	r.tell("set --buffer 20ms").succeed()
	if s := r.status(); s.Up.Auto.EstimateBPS != found || s.Down.Auto != nil || s.Down.RateBPS != 50e6 {
		t.Errorf("%+v, %+v", s.Up.Auto, s.Down)
	}

	r.stop()
	if a := r.start(flags).status().Up.Auto; a.EstimateBPS != found || a.Cause != "restart" {
		t.Errorf("%+v, where %d was found", a, found)
	}
	r.tell("set --rate-up 100mbit").succeed() // a given rate holds nothing back, so the provider's buffer fills
	r.tell("set --proxy off").succeed()
	b = r.upload(0)
	r.awaitMore(500e3, b)
	if s := r.status().Up; s.Auto != nil || s.RateBPS != 100e6 || s.QueuedPackets > 0 && s.QueueDelay.MeanSince(control.Delays{}) > 0.005 {
		t.Errorf("%+v", s)
	}

	r.stop()
	files, _ := filepath.Glob(filepath.Join(filepath.Dir(r.socket), "rates-*.json"))
	check(t, os.WriteFile(files[0], []byte(`{"version":1,"up_bps":-1}`), 0o600))
	r.gateway = r.launch(flags).await("cannot be read").await("To see its counters")
	if a := r.status().Up.Auto; a.Found || a.Cause != "start" {
		t.Errorf("%+v", a)
	}
}

// Its own window would hold 150 packets in the modem.
func TestLinkpacedDrainsAModemThatHasFallenBelowTheRate(t *testing.T) {
	t.Parallel()
	r := newVethRig(t).hush()
	modem := r.inFrontOf("--rate 19mbit --cc linkpaced", "--proxy off --rate 20mbit --delay 20ms --buffer 1MB")
	b := r.upload(0)
	r.awaitMore(2e6, b)
	modem.tell("set --rate 5mbit").succeed()
	r.awaitMore(2e6, b)
	var queues []float64
	for range 15 {
		r.awaitMore(60e3, b)
		queues = append(queues, float64(modem.status().Up.QueuedPackets))
	}
	if median(queues) > 20 {
		t.Errorf("packets in the modem: %v", queues)
	}
}
