package downloads

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"github.com/shaperd/shaperd/internal/fair"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/shaper"
)

func sharedRig(t *testing.T, buffer int, policy fair.Policy) *rig {
	r := newRig(t, buffer)
	o := r.options
	o.Tenants = &fair.Tenants{Policy: policy, Hosts: fair.NewHosts(), Way: fair.Down}
	r.Change(o, 0)
	return r
}

func hostClass(number byte) match.Class {
	return match.Class{Prefixes: []netip.Prefix{netip.PrefixFrom(lanAddress(number), 32)}}
}

// wantShare expects some flows to get so much of the budget together.
func (r *rig) wantShare(conns []*conn, want float64) tally {
	r.t.Helper()
	received := func() (sum int64) {
		for _, c := range conns {
			sum += c.received
		}
		return sum
	}
	r.run(5 * time.Second)
	before := received()
	_, counted := r.measure(2 * time.Second)
	if got := float64(received()-before) * fullFrame / mss / float64(r.budget.rate.In(2*time.Second)); math.Abs(got-want) > 0.01 {
		r.t.Fatalf("they have %.3f, not %.3f", got, want)
	}
	return counted
}

// unpaced sends frames that no connection has to a host, at a rate.
func (r *rig) unpaced(to byte, rate shaper.Rate) {
	raw := serialise(r.t, netip.MustParseAddrPort("198.51.100.9:443"), netip.AddrPortFrom(lanAddress(to), 9), layers.TCP{ACK: true}, 1200)
	var send func()
	send = func() {
		r.down(raw, func() {}, func() {})
		r.after(rate.TimeFor(shaper.Bytes(len(raw))), send)
	}
	send()
}

func TestAHostWithOneDownloadGetsAsMuchAsOneWithMany(t *testing.T) {
	r := sharedRig(t, 10, fair.Policy{ByHost: true})
	r.bulk(32, path{host: 1})
	r.run(3 * time.Second)
	one := r.bulk(1, path{host: 2})
	r.wantShare(one, 0.5)
	// A known limit: with windows of four segments, some are cut short and booked in full.
	if utilisation, counted := r.measure(2 * time.Second); utilisation < 0.94 || counted.dropped > 0 {
		t.Errorf("%.3f full: %+v", utilisation, counted)
	}
}

func TestWeightsAndCapsCountInTheBudget(t *testing.T) {
	for _, byHost := range []bool{false, true} {
		r := sharedRig(t, 10, fair.Policy{ByHost: byHost, Weights: []fair.Weight{{Class: hostClass(1), Shares: 3}}, Caps: []fair.Cap{{Class: hostClass(3), Rate: 3.92e6}}})
		r.bulk(1, path{host: 2})
		capped := r.bulk(4, path{host: 3})
		r.wantShare(r.bulk(1, path{host: 1}), 0.9*0.75)
		r.wantShare(capped, 0.1)
		r.wantFull(time.Second)
	}
}

func TestDownloadsGoOnAtOnceWhenTheirCapIsLifted(t *testing.T) {
	r := sharedRig(t, 1000, fair.Policy{Caps: []fair.Cap{{Rate: 100e3}}})
	r.bulk(20, path{rtt: 10 * ms})
	r.run(20 * time.Second)
	r.Change(paced(t, 39.2e6, 39.2e6), r.now)
	r.run(500 * ms)
	r.wantFull(500 * ms)
}

func TestWhatCannotBePacedGetsRoomUpToItsHostsShare(t *testing.T) {
	for rate, left := range map[shaper.Rate]float64{3.88e6: 0.9, 30e6: 0.75} {
		r := sharedRig(t, 1000, fair.Policy{ByHost: true})
		r.rate = 1e9
		r.unpaced(9, rate)
		var conns []*conn
		for host := range byte(3) {
			conns = append(conns, r.bulk(2, path{host: 1 + host})...)
		}
		if r.wantShare(conns, left); (r.Stats().ExcessBytes > 0) != (left < 0.9) {
			t.Errorf("%+v", r.Stats())
		}
	}
}

func TestAHostsOwnDownloadsKeepTheFloorOfItsShare(t *testing.T) {
	r := sharedRig(t, 1000, fair.Policy{ByHost: true})
	r.rate = 1e9
	r.unpaced(1, 30e6)
	r.bulk(1, path{host: 2})
	r.wantShare(r.bulk(1, path{host: 1}), 0.25)
}
