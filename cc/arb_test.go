package cc

import (
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/units"
)

// The link carries 10 MB of payload a second. Its buffer of 100 ms makes the
// threshold 20 ms, and the noise 5 ms. At an RTT of 100 ms, M is 50 ms.
var arbLink = Link{Rate: 8 * 10e6 * frameSize / mss, Buffer: 1e6 * frameSize / mss}

const ramp, r1, r2, r3 = 0, 1, 2, 3

// An arb is a flow whose packets meet a queue.
type arb struct {
	script
	queue time.Duration
}

// cruise returns a flow in R1 at 4 MB/s, at the start of an interval.
func cruise(t *testing.T, text string, queue time.Duration) *arb {
	a := &arb{script: playOn(t, text, arbLink, 100*ms)}
	a.ack(0, 1, 100*ms)
	a.set("state.now.rate", 4e6)
	a.set("state.now.region", r1)
	a.interval(200, queue)
	a.set("state.raised_us", a.get("state.start.sent_us"))
	return a
}

// interval acknowledges the packets that were sent in 50 ms. The last met the given queue.
func (a *arb) interval(packets uint64, queue time.Duration) {
	a.ack(50*ms+queue-a.queue, packets, 100*ms+queue)
	a.queue = queue
}

// resume starts the first interval that was sent after a cut.
func (a *arb) resume(queue time.Duration) {
	a.ack(100*ms+queue, 400, 100*ms+queue)
	a.queue = queue
}

func (a *arb) is(rate, region uint64) {
	a.t.Helper()
	a.pacing(rate)
	a.want("state.now.region", region)
}

// Rinc is 5% of the fair share, 500 kB/s, and a sixth of it falls to each interval.
func TestARBRaisesItsRateWhileAllArrives(t *testing.T) {
	a := cruise(t, "arb", 0)
	a.interval(200, 0)
	a.is(4_083_333, r1)
	a.interval(200, 4*ms) // noise
	a.is(4_166_666, r1)
	for range 10 {
		a.interval(200, 0)
	}
	a.is(4.5e6, r1) // Ra + Rinc
	a.interval(100, 0)
	a.is(4.5e6, r1) // max(Rs, Ra + Rinc)
	for range 80 {
		a.interval(500, 0)
	}
	a.is(10e6, r1) // Rmax
}

func TestARBHoldsWithinTheSensitivityAndCutsBeyondIt(t *testing.T) {
	a := cruise(t, "arb", 6*ms)
	a.interval(200, 6500*time.Microsecond) // Rr = 200 kB/50.5 ms, and Ra − Δ = 198 kB/50 ms
	a.is(4e6, r1)
	a.interval(200, 19*ms) // Rr = 200 kB/62.5 ms
	a.is(3_040_000, r2)
	a.interval(200, 40*ms) // sent before the cut
	a.is(3_040_000, r2)
	a.resume(0)
	a.interval(152, 0)
	a.is(3_040_000, r1) // no increase on the way out of R2
	a.interval(152, 0)
	a.is(3_040_000+500_000*290/300, r1) // Rinc for the 290 ms since the interval that was cut
}

func TestARBCutsForAQueueThatBuildsUpSlowly(t *testing.T) {
	a := cruise(t, "arb", 19800*time.Microsecond)
	a.interval(200, 20*ms)
	a.is(4e6, r1)
	a.interval(200, 20200*time.Microsecond)
	a.is(3_784_859, r2) // θ·200 kB/50.2 ms
	a.resume(30 * ms)
	a.interval(189, 28*ms) // it drains: wait
	a.is(3_784_859, r1)
}

func TestARBLearnsALongerPath(t *testing.T) {
	a := cruise(t, "arb", 60*ms)
	a.interval(200, 60*ms)
	for _, base := range []uint64{130_000, 145_000, 145_000} {
		a.resume(60 * ms)
		for range 3 {
			if a.interval(200, 60*ms); a.get("state.start.sent_us") == 0 {
				break
			}
		}
		a.want("state.delay.base_us", base)
	}
	a.want("state.now.region", r1)
}

func TestARBIgnoresAQueueOnTheWayBack(t *testing.T) {
	for tick, region := range map[time.Duration]uint64{ms: r1, time.Microsecond: r1, 10 * ms: r2, time.Hour: r2} {
		a := cruise(t, "arb", 0)
		clock := time.Duration(0)
		for i := range 30 {
			clock += 50 * ms // the receiver gets each interval in the time that it took to send
			a.set("socket.rx_opt.rcv_tsval", uint64(clock/tick))
			a.interval(200, time.Duration(i/29)*30*ms)
		}
		a.want("state.now.region", region)
	}
}

func TestARBSeesAForwardQueueDespiteTimestamps(t *testing.T) {
	a := cruise(t, "arb", 0)
	for i := range uint64(30) {
		a.set("socket.rx_opt.rcv_tsval", 50*(i+1)+i/29*30)
		a.interval(200, time.Duration(i/29)*30*ms)
	}
	a.want("state.queue_us", 30_000)
	a.want("state.now.region", r2)
}

func TestARBAfterLossesAndTimeouts(t *testing.T) {
	a := cruise(t, "arb:increase_min=0.25", 0)
	a.interval(75, 0)
	a.call("ssthresh")
	a.is(1.5e6, r3) // Rr is less than half
	a.call("undo_cwnd")
	a.is(4e6, r1)

	a.resume(0)
	a.interval(200, 0)
	a.set("state.now.rate", 4e6)
	a.timeOut(a.get("socket.snd_cwnd"))
	a.is(2e6, r3)
	a.wait(time.Second)
	a.call("set_state", stateLoss) // the timer again
	a.is(1e6, r3)
	a.resume(0)
	a.interval(50, 0)
	a.interval(50, 0)
	a.is(1e6+50_000/3, r1) // a quarter of 5% of 4·Rs, for two intervals of six
}

func TestARBLeavesAnApplicationLimitedRateAlone(t *testing.T) {
	a := cruise(t, "arb", 0)
	a.set("socket.app_limited", 1)
	for range 10 {
		a.interval(10, 0)
	}
	a.is(4e6, r1)
	a.interval(10, 55*ms) // half of it gets through
	a.is(1.9e6, r2)
}

func TestARBSlowsToTheReceiversWindow(t *testing.T) {
	a := cruise(t, "arb", 0)
	a.set("socket.max_packets_out", 400)
	a.set("socket.snd_wnd", 350*mss) // 200 packets arrive, and the edge moves by 150
	for _, path := range []string{"state.edge", "state.start.edge"} {
		a.set(path, a.get("socket.bytes_acked")+400*mss)
	}
	a.interval(200, 0)
	a.is(2_850_000, r2)
}

func TestARBRampsToItsShareOrTheFirstQueue(t *testing.T) {
	s := playOn(t, "arb:burst=4,initial_window=10", arbLink, 100*ms)
	s.pacing(100e3)
	s.ack(100*ms, 10, 100*ms)
	s.pacing(200e3)
	if burst := s.call("min_tso_segs"); burst != 4 {
		t.Errorf("a burst of %d", burst)
	}
	s.ack(50*ms, 10, 100*ms)
	s.ack(56*ms, 15, 106*ms)
	s.pacing(15 * mss * 1000 / 51 * 95 / 100)
	s.want("state.now.region", r2)

	s = playOn(t, "arb", arbLink, 100*ms)
	for range 3 { // other flows
		s.set("state.counted", 0)
		s.ack(0, 0, 100*ms)
	}
	s.set("state.counted", 0)
	s.ack(ms, 1000, 100*ms)
	s.pacing(2.5e6)
	s.want("state.now.region", r1)
}

func TestARBSeesTheQueueOfAFlowThatItsReceiverLimits(t *testing.T) {
	a := cruise(t, "arb", 0)
	a.set("socket.app_limited", 1) // as the relay makes it seem
	a.set("socket.snd_wnd", 200*mss)
	a.set("socket.max_packets_out", 200)
	for i := range 200 {
		a.ack(ms, 1, 100*ms+time.Duration(min(i, 30))*ms)
	}
	if rate := a.get("state.now.rate"); rate >= 4e6 {
		t.Errorf("still %d", rate)
	}
}

func TestBurstsFollowTheRateAndFitTheBuffer(t *testing.T) {
	const frame = 1514
	for text, want := range map[string][3]int64{
		"arb": {1, 16, 2}, "arb:burst=4": {4, 16, 4}, "arb:burst_time=0": {1, 1, 1}, "aimd": {1, 20, 2}, "aimd:pacing=off": {}, "linkpaced": {1, 16, 16},
	} {
		choice, err := Parse(text)
		check(t, err)
		for i, l := range []Link{{Rate: 40e6, Buffer: 62 * frame}, {Rate: 1e9, Buffer: 206 * frame}, {Rate: 1e9, Buffer: 20 * frame}} {
			if got := choice.burstOn(l); got != want[i] {
				t.Errorf("%s on %+v: %d", text, l, got)
			}
		}
	}
}

func TestARBRampsAgainAfterIdle(t *testing.T) {
	a := cruise(t, "arb", 0)
	a.wait(650 * ms)
	a.call("cwnd_event", eventStart) // slow, and not idle
	a.is(4e6, r1)
	a.set("socket.app_limited", 1)
	a.call("cwnd_event", eventStart)
	a.is(1e6, ramp)
	a.wait(time.Hour)
	a.call("cwnd_event", eventStart)
	a.is(50e3, ramp)
}

func TestARBAtTheEndsOfItsRange(t *testing.T) {
	for _, c := range []struct {
		packets uint64 // in an interval
		m, rtt  time.Duration
	}{
		{6, time.Second, 2 * time.Second},       // 48 kbit/s
		{12.5e6, time.Second, 2 * time.Second},  // 100 Gbit/s
		{62500, 5 * ms, 100 * time.Microsecond}, // 100 Gbit/s
		{6, time.Second, ms},                    // an interval is at least four packets
	} {
		rate := c.packets * mss * 1e6 / uint64(c.m.Microseconds())
		link := units.Rate(8 * rate * frameSize / mss)
		s := playOn(t, "arb:noise=0", Link{Rate: link, Buffer: link.In(c.m * 2 / 5)}, c.rtt)
		s.ack(0, 11, c.rtt)
		s.set("state.now.rate", rate/2)
		s.set("state.now.region", ramp)
		s.ack(c.m, c.packets, c.rtt)
		s.ack(c.m, c.packets, c.rtt)
		s.pacing(rate)
		s.ack(c.m+c.m/4, c.packets, c.rtt+c.m/4)
		s.pacing(rate * 4 / 5 * 95 / 100)
	}
}
