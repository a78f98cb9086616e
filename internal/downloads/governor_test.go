package downloads

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/shaper"
)

const endless = 1 << 40

// bulk starts senders that always have data, 20 ms apart.
func (r *rig) bulk(n int, p path) (conns []*conn) {
	for range n {
		conns = append(conns, r.connect(p).write(endless))
		r.run(20 * ms)
	}
	return conns
}

// wantFull expects what a budget of 99% of 98% gives.
func (r *rig) wantFull(d time.Duration) tally {
	r.t.Helper()
	utilisation, counted := r.measure(d)
	if utilisation < 0.96 || utilisation > 0.98 || counted.dropped > 0 {
		r.t.Fatalf("%.1f%% full: %+v", 100*utilisation, counted)
	}
	return counted
}

func TestSendersFillATinyBufferWithoutLoss(t *testing.T) {
	for name, p := range map[string]path{
		"plain": {}, "near": {rtt: 10 * ms}, "far": {rtt: 300 * ms}, "IPv6": {ipv6: true}, "opened from the wan": {push: true},
		"no timestamps": {unstamped: true}, "a fine scale": {scale: 7}, "wrapping": {isn: math.MaxUint32 - 1e6},
	} {
		for _, flows := range []int{1, 8, 50} {
			t.Run(fmt.Sprint(name, "/", flows), func(t *testing.T) {
				r := newRig(t, min(5*flows, 10))
				conns := r.bulk(flows, p)
				r.run(4*time.Second + 30*p.rtt)
				for _, c := range conns {
					c.longestSilence = 0
				}
				counted := r.wantFull(time.Second)
				if meanSize := counted.bytes / counted.packets; meanSize < 1450 {
					t.Errorf("frames have %d bytes on average", meanSize)
				}
				for _, c := range conns {
					if c.longestSilence > c.rtt+100*ms || c.mostRepeats >= duplicateThreshold {
						t.Errorf("a sender had no ACK for %v, or one %d times again", c.longestSilence, c.mostRepeats)
					}
				}
			})
		}
	}
}

// Every 10 s BBR all but stops for a while, and then uses the window that it had.
func TestASenderThatPausesFindsItsShareFree(t *testing.T) {
	for _, rtt := range []time.Duration{75 * ms, 300 * ms} {
		r := newRig(t, 10)
		paused := r.bulk(2, path{rtt: rtt, runsBBR: true})[0]
		r.run(3 * time.Second)
		r.bulk(6, path{rtt: rtt})
		r.run(6 * time.Second)
		utilisation, counted := r.measure(bbrMemory)
		if utilisation < 0.95 || counted.dropped > counted.packets/1000 || paused.bbr.pauseEnd < counted.began {
			t.Errorf("at %v, with a pause until %v: %.3f full, %+v", rtt, paused.bbr.pauseEnd, utilisation, counted)
		}
	}
}

// A grant that is booked and not used leaves the link idle. That is no room for more such grants.
func TestSendersThatAreLimitedElsewhereLeaveNoGaps(t *testing.T) {
	r := newRig(t, 10)
	r.bulk(3, path{rtt: 300 * ms, cwndMax: 60})
	r.bulk(5, path{rtt: 300 * ms})
	r.run(8 * time.Second)
	r.wantFull(3 * time.Second)
}

func TestCrowdsFillFivePackets(t *testing.T) {
	for _, flows := range []int{8, 50} {
		r := newRig(t, 5)
		r.bulk(flows, path{})
		r.run(4 * time.Second)
		r.wantFull(time.Second)
	}
}

// A known limit: where hosts send few ACKs and the way up has room for no more, the grants outgrow a tiny buffer.
func TestACrowdWithFewACKsOverflowsTenPackets(t *testing.T) {
	r := newRig(t, 10)
	r.Change(paced(t, 39.2e6, 2e6), 0)
	r.bulk(50, path{stretch: 8})
	r.run(4 * time.Second)
	if utilisation, counted := r.measure(3 * time.Second); utilisation < 0.8 || counted.dropped == 0 {
		t.Errorf("%.2f full, and %d dropped; if the limit is gone, take it out of the manual", utilisation, counted.dropped)
	}
}

// A unit of such a window is nearly six segments.
func TestACoarseScaleFillsTenPackets(t *testing.T) {
	for _, flows := range []int{1, 8} {
		r := newRig(t, 10)
		r.bulk(flows, path{scale: 13})
		r.run(3 * time.Second)
		r.wantFull(time.Second)
	}
}

func TestALoneSlowStartLosesNothing(t *testing.T) {
	for _, p := range []path{{}, {push: true}, {unstamped: true}} {
		r := newRig(t, 5)
		r.bulk(1, p)
		if _, counted := r.measure(700 * ms); counted.dropped > 0 {
			t.Errorf("%+v: %+v", p, counted)
		}
		r.wantFull(200 * ms)
	}
}

func TestUnequalRoundTripsDoNotCollide(t *testing.T) {
	r := newRig(t, 10)
	for i := range time.Duration(40) {
		r.bulk(1, path{rtt: 20*ms + i*i*70*time.Microsecond})
	}
	r.run(8 * time.Second)
	r.wantFull(3 * time.Second)
}

func TestSharesAreEqualWhateverTheRoundTrip(t *testing.T) {
	r := newRig(t, 10)
	near, far := r.bulk(1, path{rtt: 25 * ms})[0], r.bulk(1, path{rtt: 100 * ms})[0]
	r.run(15 * time.Second)
	before := [2]int64{near.received, far.received}
	r.wantFull(2 * time.Second)
	if ratio := float64(near.received-before[0]) / float64(far.received-before[1]); math.Abs(ratio-1) > 0.01 {
		t.Errorf("the near flow gets %.2f times as much", ratio)
	}
}

// The sender's limit is worth a quarter of the link.
func TestCreditThatOneFlowLeavesGoesToTheOthers(t *testing.T) {
	for name, p := range map[string]path{"cwnd": {cwndMax: 60}, "cwnd, no timestamps": {cwndMax: 60, unstamped: true}, "receiver": {window: 60 * mss}} {
		t.Run(name, func(t *testing.T) {
			alone := newRig(t, 1000)
			alone.gone = true
			plain := alone.bulk(1, p)[0]
			r := newRig(t, 1000)
			limited := r.bulk(1, p)[0]
			r.bulk(1, path{})
			alone.run(3 * time.Second)
			r.run(3 * time.Second)
			plainBefore, before := plain.received, limited.received
			alone.run(3 * time.Second)
			if utilisation, _ := r.measure(3 * time.Second); utilisation < 0.94 {
				t.Errorf("the link is %.3f full", utilisation)
			}
			if ratio := float64(limited.received-before) / float64(plain.received-plainBefore); ratio < 0.97 {
				t.Errorf("it gets %.2f of what it would", ratio)
			}
		})
	}
}

func TestASenderWhoseRoundTripGrowsIsNoSlower(t *testing.T) {
	for _, p := range []path{{cwndMax: 80}, {cwndMax: 80, unstamped: true}} {
		r := newRig(t, 1000)
		c := r.bulk(1, p)[0]
		for r.run(2 * time.Second); c.rtt < 200*ms; r.run(40 * ms) { // as a queue far away fills
			c.rtt += ms
		}
		r.run(2 * time.Second)
		before := c.received
		r.run(10 * c.rtt)
		if segments := (c.received - before) / c.size(); segments < 780 {
			t.Errorf("%+v: %d segments in ten round trips", p, segments)
		}
	}
}

func TestTheBudgetLeavesRoomForWhatCannotBePaced(t *testing.T) {
	r := newRig(t, 10)
	r.udp(16e6, 6*time.Second)
	r.bulk(4, path{})
	r.run(4 * time.Second)
	r.wantFull(time.Second)
	r.run(9 * time.Second)
	r.wantFull(time.Second)
}

func TestSettingTheSameRateChangesNothing(t *testing.T) {
	var tallies [2]tally
	for i := range tallies {
		r := newRig(t, 1000)
		r.Change(paced(t, 2e6, 2e6), 0)
		r.udp(800e3, time.Hour)
		r.bulk(2, path{})
		for range 1000 {
			if r.run(5 * ms); i == 1 {
				r.SetRates(2e6, 2e6, r.now)
			}
		}
		tallies[i] = r.tally
	}
	if tallies[0] != tallies[1] {
		t.Errorf("%+v", tallies)
	}
}

func TestADebtIsOfBytesWhateverTheRate(t *testing.T) {
	b := budget{floor: 0.5}
	b.set(100e3, 0)
	b.owe(4*fullFrame, 0)
	if b.set(10e6, 0); (b.debt - b.rate.TimeFor(4*fullFrame)).Abs() > time.Microsecond {
		t.Errorf("it takes %v", b.debt)
	}
	b.owe(1e6, 0)
	if b.set(2e6, 0); b.debt != b.mostDebt() {
		t.Errorf("after a fall it takes %v", b.debt)
	}
}

func TestDataThatWasGrantedIsNotChargedAgain(t *testing.T) {
	r := newRig(t, 1000)
	r.bulk(1, path{})
	r.run(3 * time.Second)
	before := r.Stats().UnpacedBytes
	r.SetRates(39.2e6, 39.2e6, r.now)
	for range 1000 {
		r.run(5 * ms)
		r.SetRates(500e3, 39.2e6, r.now)
	}
	if got := r.Stats().UnpacedBytes - before; got > 0 {
		t.Errorf("%d bytes", got)
	}
}

func TestNothingIsUnusedBeforePacingBegins(t *testing.T) {
	g := New()
	if g.Change(paced(t, 40e6, 40e6), time.Hour); g.Unused(time.Hour) != 0 {
		t.Errorf("%v", g.Unused(time.Hour))
	}
}

func TestWhatNoSenderWantsIsCounted(t *testing.T) {
	r := newRig(t, 10)
	r.udp(10e6, time.Hour)
	unused := func() shaper.Rate {
		before := r.Unused(r.now)
		r.run(time.Second)
		return shaper.Rate(8 * (r.Unused(r.now) - before))
	}
	if got, want := unused(), r.budget.rate-10e6; math.Abs(float64(got-want)) > 0.01*float64(want) {
		t.Errorf("%v beside UDP alone, and not %v", got, want)
	}
	r.bulk(4, path{})
	r.run(4 * time.Second)
	if got := unused(); got > r.budget.rate/100 {
		t.Errorf("%v beside downloads", got)
	}
}

// Otherwise the search for the rate would take a busy machine for senders that want no more.
func TestWhatALateCallerLeavesIsNotCounted(t *testing.T) {
	r := newRig(t, 10)
	r.bulk(8, path{})
	r.run(3 * time.Second)
	before := r.Unused(r.now)
	if got := r.Unused(r.now+20*ms) - before; got > 2*fullFrame {
		t.Errorf("%d bytes", got)
	}
}

func TestAFloodLeavesThePacedFlowsTheirFloor(t *testing.T) {
	r := newRig(t, 1000)
	r.rate = 1e9
	r.udp(100e6, time.Hour)
	c := r.bulk(1, path{})[0]
	r.run(2 * time.Second)
	before := c.received
	r.run(time.Second)
	if share := float64(c.received-before) * 8 * fullFrame / mss / (39.2e6 * grantedShare); math.Abs(share-0.5) > 0.01 {
		t.Errorf("it has %.2f of the budget", share)
	}
}

func TestAnIdleConnectionSavesUpNoBurst(t *testing.T) {
	for _, keeps := range []bool{false, true} {
		for _, times := range [][2]time.Duration{{3 * time.Second, 0}, {3 * time.Second, time.Second}, {0, 0}} {
			pause, think := times[0], times[1]
			r := newRig(t, 12)
			c := r.connect(path{keepsWindow: keeps})
			r.run(c.rtt + ms)
			for range 3 {
				c.fetch(2e6, think)
				for r.run(2*c.rtt + think); c.received < c.written; {
					r.run(ms)
				}
				r.run(pause)
			}
			if r.dropped > 0 || c.longestBurst > 11 || c.received != 6e6 {
				t.Errorf("window kept: %v, %v: a burst of %d; %+v", keeps, times, c.longestBurst, r.tally)
			}
		}
	}
}

// A player's server often keeps its window, or its pacing rate, while it is idle.
func TestALongReplyAfterAPauseTakesOneRoundTripMore(t *testing.T) {
	for _, rtt := range []time.Duration{10 * ms, 40 * ms, 75 * ms, 150 * ms} {
		for _, runsBBR := range []bool{false, true} {
			r := newRig(t, 10)
			r.udp(1e6, time.Hour)
			c := r.connect(path{rtt: rtt, keepsWindow: true, runsBBR: runsBBR, offloads: true})
			r.run(rtt + ms)
			const size = 2_000_000
			sending := (r.budget.rate - 1e6).TimeFor(size * fullFrame / mss)
			for i := range 4 {
				asked := r.now
				c.fetch(size, 0)
				r.run(2 * time.Second)
				if took := c.finished - asked; r.dropped > 0 || i > 0 && took > sending+2*rtt+20*ms {
					t.Errorf("at %v, BBR %v: fetch %d takes %v, and %d are dropped", rtt, runsBBR, i, took, r.dropped)
				}
			}
		}
	}
}

func TestFetchesAreHardlyLaterThanThroughADeepBuffer(t *testing.T) {
	for _, size := range []int64{10e3, 100e3, 1e6} {
		for _, rtt := range []time.Duration{10 * ms, 75 * ms} {
			for _, p := range []path{{rtt: rtt}, {rtt: rtt, unstamped: true}} {
				took := func(gone bool) time.Duration {
					r := newRig(t, 3000)
					r.gone = gone
					c := r.connect(p)
					r.run(rtt + ms/10)
					c.fetch(size, 0)
					r.run(2 * time.Second)
					return c.finished
				}
				if with, without := took(false), took(true); with == 0 || with > without*11/10 {
					t.Errorf("%d bytes, %+v: %v, and %v on a cable", size, p, with, without)
				}
			}
		}
	}
}

func TestRepliesOnAWarmConnectionAreHardlyLaterEither(t *testing.T) {
	for _, size := range []int64{10e3, 30e3, 100e3, 1e6} {
		for _, rtt := range []time.Duration{10 * ms, 40 * ms, 75 * ms} {
			for _, think := range []time.Duration{0, 5 * ms} {
				took := func(gone bool, buffer int) (last time.Duration) {
					r := newRig(t, buffer)
					r.gone = gone
					c := r.connect(path{rtt: rtt, scale: 7})
					r.run(rtt + ms/10)
					for range 6 {
						asked := r.now
						c.fetch(size, think)
						for r.run(rtt + think + ms); c.received < c.written; {
							r.run(ms)
						}
						last = c.finished - asked
					}
					if r.dropped > 0 {
						t.Errorf("%d bytes at %v and %v: %+v", size, rtt, think, r.tally)
					}
					return last
				}
				if with, without := took(false, 12), took(true, 3000); with > without*11/10 {
					t.Errorf("%d bytes at %v and %v: %v, and %v on a cable", size, rtt, think, with, without)
				}
			}
		}
	}
}

func TestAReplyThatIsExpectedAndDoesNotComeHoldsNothingUp(t *testing.T) {
	for scale := uint8(7); scale <= 14; scale++ {
		for _, size := range []int64{30e3, 200e3, 1e6} {
			r := newRig(t, 1000)
			c := r.connect(path{rtt: 20 * ms, scale: scale})
			r.run(c.rtt + ms)
			for range 3 {
				c.fetch(size, 0)
				for r.run(c.rtt + ms); c.received < c.written; {
					r.run(ms)
				}
			}
			for range 6 { // the host goes on talking
				c.acknowledge(100)
				r.run(30 * ms)
			}
			if c.acked != c.written || c.edge-c.acked > 10*mss+1<<scale {
				t.Errorf("scale %d, %d bytes: %d are not acknowledged, and the window is %d", scale, size, c.written-c.acked, c.edge-c.acked)
			}
		}
	}
}

func TestASteadyStreamOfShortWritesIsNotHeldUp(t *testing.T) {
	for _, write := range []int64{1000, 25000} {
		r := newRig(t, 1000)
		c := r.connect(path{})
		interval := shaper.Rate(16e6).TimeFor(shaper.Bytes(write))
		for r.now < 4*time.Second {
			r.run(interval)
			if c.write(write); r.now > 3*time.Second && c.sent < c.written {
				t.Fatalf("writes of %d: at %v %d bytes wait in the sender", write, r.now, c.written-c.sent)
			}
		}
	}
}

func TestAddedACKsTakeUnderATenthOfASlowWayUp(t *testing.T) {
	const up = 2e6
	for _, p := range []path{{}, {stretch: 8}, {rtt: 10 * ms}} {
		for _, flows := range []int{1, 8} {
			r := newRig(t, 10)
			r.Change(paced(t, 39.2e6, up), 0)
			r.bulk(flows, p)
			r.run(3 * time.Second)
			utilisation, counted := r.measure(3 * time.Second)
			if share := float64(counted.wireACKs-counted.hostACKs) * ackFrame * 8 / 3 / up; share > 0.1 || utilisation < 0.95 {
				t.Errorf("%d of %+v: they take %.2f, and the link is %.2f full", flows, p, share, utilisation)
			}
		}
	}
}

// Each of them has a grant every 0.6 s.
func TestACrowdHasEveryACKInTime(t *testing.T) {
	r := newRig(t, 100000)
	var conns []*conn
	for range 1000 {
		conns = append(conns, r.connect(path{rtt: 10 * ms}).write(endless))
		r.run(4 * ms)
	}
	r.run(20 * time.Second)
	for _, c := range conns {
		c.longestSilence, c.finished = 0, time.Duration(c.received)
	}
	r.run(2 * time.Second)
	for _, c := range conns {
		if c.longestSilence > 150*ms || c.received == int64(c.finished) {
			t.Fatalf("no ACK for %v, or no data", c.longestSilence)
		}
	}
}

func TestEverySenderIsToldTheTruthWhenPacingEnds(t *testing.T) {
	r := newRig(t, 100000)
	conns := r.bulk(50, path{rtt: 10 * ms, cwndMax: 20})
	r.run(time.Second)
	r.Change(Options{}, r.now)
	r.run(10 * ms)
	for _, c := range conns {
		if c.edge-c.acked != c.window || r.Stats().Followed != 0 {
			t.Fatalf("a window of %d; %+v", c.edge-c.acked, r.Stats())
		}
	}
}

func TestExemptConnectionsPassUntouched(t *testing.T) {
	for name, options := range map[string][]layers.TCPOption{
		"MD5": {option(19, 0, 0, 0, 0)}, "TCP-AO": {option(29, 0, 0, 0)}, "MPTCP": {option(30, 0)}, "a rule": nil,
	} {
		r := newRig(t, 1000)
		if options == nil {
			r.options.Rules = []Rule{{Class: match.Class{Ports: []match.Range{{First: 443, Last: 443}}}}}
		}
		c := r.connect(path{synOptions: options})
		r.run(c.rtt)
		if c.edge != math.MaxUint16 {
			t.Errorf("%s: the SYN has a window of %d", name, c.edge)
		}
		c.write(1e6)
		r.run(2 * time.Second)
		if s := r.Stats(); c.received != 1e6 || c.edge-c.acked != c.window || s != (Stats{UnpacedBytes: uint64(r.bytes)}) {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestASenderIsToldAtOnceWhatArrivedInAHang(t *testing.T) {
	r := newRig(t, 100000)
	c := r.bulk(1, path{cwndMax: 300})[0]
	r.run(time.Second)
	r.gone = true
	r.run(time.Second)
	r.gone, c.longestSilence = false, 0
	r.run(2 * time.Second)
	if r.wantFull(time.Second); c.longestSilence > 50*ms {
		t.Errorf("no ACK for %v", c.longestSilence)
	}
}

// The rig checks that the ACK for a retransmission is passed whole.
func TestALossIsMendedInOneACK(t *testing.T) {
	for _, p := range []path{{}, {noSACK: true}, {unstamped: true}} {
		for _, size := range []int64{20 * mss, 20*mss + 100, 200 * mss} {
			r := newRig(t, 1000)
			c := r.connect(p).write(100 * mss)
			r.run(time.Second)
			r.toLose = 1
			c.write(size)
			if r.run(5 * time.Second); c.acked != c.written || c.mended[1]-c.mended[0] < 3*mss {
				t.Errorf("%+v: %d of %d bytes, and a leap over %v", p, c.acked, c.written, c.mended)
			}
		}
	}
}

// A sender with SACK counts only the ACKs that tell it of more data (RFC 6675), so its grants need no pause.
func TestGrantsGoOnAmongTheFirstDuplicatesOnlyWithSACK(t *testing.T) {
	for _, noSACK := range []bool{false, true} {
		r := newRig(t, 300)
		c := r.bulk(1, path{noSACK: noSACK})[0]
		r.run(3 * time.Second)
		f := r.table.flows[key{lan: c.lan, wan: c.wan}]
		for r.toLose = 1; f.duplicates == 0; {
			r.run(10 * time.Microsecond)
		}
		buf := make([]byte, frame.MaxBuilt)
		length, _ := r.Emit(buf, r.now+2*ms)
		if (length == 0) != noSACK {
			t.Fatalf("without SACK: %v, and a grant of %d bytes", noSACK, length)
		}
		if !noSACK {
			if _, h := read(t, buf[:length]); h.SACK == nil {
				t.Error("the grant lacks the host's blocks")
			}
		}
	}
}

func TestTheHostsWindowUpdatesAreNoDuplicates(t *testing.T) {
	r := newRig(t, 1000)
	c := r.connect(path{}).write(1000)
	r.run(time.Second)
	_, counted := r.measure(0)
	for range 5 {
		c.window += 1 << 16
		c.acknowledge(0)
	}
	if r.run(time.Second); r.wireACKs != counted.wireACKs {
		t.Errorf("%d ACKs left", r.wireACKs)
	}
}

func TestAReaderThatPausesGoesOnAtOnceAndWithoutLoss(t *testing.T) {
	r := newRig(t, 10)
	c := r.bulk(1, path{})[0]
	r.run(2 * time.Second)
	window, edge := c.window, c.hostAcked+1e6
	for c.window > 0 {
		c.window = max(edge-c.received, 0) >> c.scale << c.scale
		r.run(ms / 10)
	}
	r.run(2 * time.Second)
	c.window, c.cwnd, c.ssthresh = window, 10, math.Inf(1)
	c.acknowledge(0)
	if _, counted := r.measure(10 * c.rtt); counted.dropped > 0 {
		t.Errorf("%+v", counted)
	}
	r.wantFull(time.Second)
}

func TestAWindowThatTheHostTookBackOpensAgain(t *testing.T) {
	r := newRig(t, 1000)
	c := r.connect(path{})
	r.run(time.Second) // both steps of the initial window have been granted
	window := c.window
	c.window = 0
	c.acknowledge(0)
	r.run(time.Second)
	c.edge, c.window = 0, window
	c.acknowledge(0)
	c.write(100e3)
	if r.run(2 * time.Second); c.received != c.written {
		t.Errorf("%d bytes have arrived", c.received)
	}
}

// A second governor is given the frames of the first, and so does the same.
func TestAFrameAllocatesNothing(t *testing.T) {
	type sighting struct {
		at      time.Duration
		raw     []byte
		fromLAN bool
	}
	var frames []sighting
	r := newRig(t, 10)
	r.record = func(raw []byte, fromLAN bool) { frames = append(frames, sighting{r.now, bytes.Clone(raw), fromLAN}) }
	r.bulk(4, path{})
	r.run(4 * time.Second)

	g, buf, now := newRig(t, 10).Governor, make([]byte, frame.MaxBuilt), time.Duration(0)
	half := len(frames) / 2
	allocations := testing.AllocsPerRun(1, func() { // it calls this once beforehand
		for _, s := range frames[:half] {
			for g.Due() < s.at {
				now = max(now, g.Due())
				g.Emit(buf, now)
			}
			if now = s.at; s.fromLAN {
				g.Out(s.raw, now)
			} else {
				g.In(s.raw, now)
			}
		}
		frames = frames[half:]
	})
	if s := g.Stats(); allocations > 0 || s.SentACKs < 5000 {
		t.Errorf("%v allocations; %+v", allocations, s)
	}
}

func TestADamagedACKIsNotMadeWhole(t *testing.T) {
	r := newRig(t, 1000)
	c := r.bulk(1, path{})[0]
	r.run(time.Second)
	raw := serialise(t, c.lan, c.wan, layers.TCP{ACK: true, Seq: 1, Ack: c.number(c.sent), Window: 1000}, 0)
	raw[len(raw)-7]++
	before := bytes.Clone(raw)
	if !r.Out(raw, r.now) || !bytes.Equal(raw, before) {
		t.Error("it was changed, or kept")
	}
	r.wantFull(time.Second)
}

func TestAFlowWhoseDataGoesAnotherWayIsGivenUp(t *testing.T) {
	r := newRig(t, 1000)
	c := r.bulk(1, path{})[0]
	r.run(time.Second)
	c.acked = c.received
	for range mostUnseen + 1 {
		c.received += 2 * mss
		c.acknowledge(0)
	}
	if s := r.Stats(); s.Followed != 0 {
		t.Errorf("%+v", s)
	}
}

func TestAFloodOfSYNsPushesOutNoOpenConnection(t *testing.T) {
	r := newRig(t, 10)
	c := r.bulk(1, path{})[0]
	r.run(time.Second)
	flood := *c
	for port := range uint16(2 * maxOpening) {
		flood.lan = netip.AddrPortFrom(c.lan.Addr(), 20000+port)
		flood.fromHost(flood.syn(layers.TCP{ACK: true}), 0)
		r.run(ms / 10)
	}
	if s := r.Stats(); s.Followed != maxOpening+1 {
		t.Errorf("%+v", s)
	}
	r.run(time.Second)
	r.wantFull(time.Second)
}

// The rig checks every ACK against what its host has said.
func TestEveryTransferEndsWhateverHappens(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, rapid.IntRange(2, 100).Draw(t, "buffer"))
		r.Change(paced(t, shaper.Rate(rapid.Int64Range(1e6, 100e6).Draw(t, "rate")), shaper.Rate(rapid.Int64Range(1e5, 1e8).Draw(t, "up"))), 0)
		var conns []*conn
		for range rapid.IntRange(1, 4).Draw(t, "flows") {
			conns = append(conns, r.connect(path{
				rtt: time.Duration(rapid.IntRange(1, 200).Draw(t, "rtt")) * ms, scale: rapid.Uint8Range(1, 14).Draw(t, "scale"),
				unstamped: rapid.Bool().Draw(t, "unstamped"), push: rapid.Bool().Draw(t, "push"), keepsWindow: rapid.Bool().Draw(t, "keeps"),
				window: rapid.Int64Range(1<<15, 1<<22).Draw(t, "window"), stretch: rapid.IntRange(1, 10).Draw(t, "stretch"), isn: rapid.Uint32().Draw(t, "isn"),
			}))
		}
		r.run(time.Second)
		for range rapid.IntRange(1, 10).Draw(t, "steps") {
			c, size := rapid.SampledFrom(conns).Draw(t, "flow"), rapid.Int64Range(1, 200e3).Draw(t, "size")
			switch rapid.IntRange(0, 9).Draw(t, "step") {
			case 0:
				r.gone = !r.gone // a hang with a wire, or its end
				for _, c := range conns {
					c.acknowledge(0) // a real sender would retransmit for the ACK that we hold
				}
			case 1, 2, 3:
				c.fetch(size, 0)
			case 4, 5: // a request that follows on the end of a reply
				for deadline := r.now + 2*time.Second; c.received < c.written && r.now < deadline; {
					r.run(ms)
				}
				c.fetch(size, time.Duration(rapid.IntRange(0, 30).Draw(t, "think"))*ms)
			default:
				c.write(size)
			}
			r.run(time.Duration(rapid.IntRange(0, 300).Draw(t, "pause")) * ms)
		}
		r.run(time.Minute)
		for _, c := range conns {
			if c.acked != c.written {
				t.Fatalf("%d of %d bytes are acknowledged; sent %d, edge %d", c.acked, c.written, c.sent, c.edge)
			}
		}
		if !r.gone && r.Due() != shaper.Never {
			t.Fatalf("something is due at %v", r.Due())
		}
	})
}

func TestTheManualListsTheOptions(t *testing.T) {
	manual, err := os.ReadFile("../../docs/downloads.md")
	for _, o := range pacedOptions {
		if !strings.Contains(string(manual), o.Row()) {
			t.Errorf("it lacks %s: %v", o.Row(), err)
		}
	}
}

// Each frame is spliced into a connection that is being paced.
func FuzzFrames(f *testing.F) {
	f.Add([]byte{0, 0, 0, 1, 0, 0, 0, 1, 0x50, 0x10, 0xff, 0xff}, uint16(100), true)
	f.Fuzz(func(t *testing.T, header []byte, data uint16, fromLAN bool) {
		r := newRig(t, 10)
		c := r.bulk(1, path{rtt: 5 * ms})[0]
		delete(r.conns, c.lan.Port())
		for ; len(header) >= 12; header, fromLAN = header[12:], !fromLAN {
			var h frame.Header
			h.Read(append(append([]byte{0, 0, 0, 0}, header[:8]...), 0x50, header[9], header[10], header[11], 0, 0, 0, 0))
			tcp := layers.TCP{
				Seq: h.Seq, Ack: h.Ack, Window: h.Window, ACK: h.Flags.Has(frame.ACK), SYN: h.Flags.Has(frame.SYN),
				FIN: h.Flags.Has(frame.FIN), RST: h.Flags.Has(frame.RST), ECE: h.Flags.Has(frame.ECE),
			}
			if size := int(data) * int(header[8]) % 9000; fromLAN {
				r.out(serialise(t, c.lan, c.wan, tcp, size))
			} else {
				r.In(serialise(t, c.wan, c.lan, tcp, size), r.now)
			}
			r.run(time.Duration(header[8]) * ms / 4)
		}
		r.run(time.Minute)
		if r.Flows(r.now); r.Due() != shaper.Never {
			t.Fatalf("something is due at %v", r.Due())
		}
	})
}

// A lost packet is booked twice, for the governor cannot tell where it was lost. Nothing else may be.
func TestRandomLossCostsASenderOnlyItsRetransmissions(t *testing.T) {
	for _, rtt := range []time.Duration{10 * ms, 75 * ms} {
		for _, loss := range []float64{0.005, 0.02} {
			r, random := newRig(t, 10), rand.New(rand.NewPCG(1, 2))
			r.record = func(_ []byte, fromLAN bool) {
				if !fromLAN && random.Float64() < loss {
					r.toLose++
				}
			}
			r.bulk(1, path{rtt: rtt, runsBBR: true, offloads: true})
			r.run(3 * time.Second)
			if utilisation, counted := r.measure(4 * time.Second); utilisation < 0.965-2*loss || counted.longestQueue > 3*ms {
				t.Errorf("at %v with %v lost: %.3f full, %+v", rtt, loss, utilisation, counted)
			}
		}
	}
}
