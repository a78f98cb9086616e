package cc

import (
	"testing"
	"time"

	"github.com/shaperd/shaperd/internal/units"
)

func TestWestwoodFiltersInTwoStages(t *testing.T) {
	s := play(t, "westwood")
	s.ack(0, 1, 100*ms)
	s.ack(99*ms, 63, 100*ms)
	s.want("state.bandwidth", 0)
	s.ack(ms, 1, 100*ms) // 64 packets in a round trip seed both stages
	s.want("state.bandwidth", 640_000)
	s.ack(100*ms, 128, 100*ms) // the first stage goes to 720,000
	s.want("state.bandwidth", 650_000)
	s.ack(100*ms, 128, 100*ms) // and then to 790,000
	s.want("state.bandwidth", 667_500)
}

func TestWestwoodSamplesForAtLeast50ms(t *testing.T) {
	s := play(t, "westwood")
	s.ack(0, 1, ms)
	s.ack(49*ms, 49, ms)
	s.want("state.bandwidth", 0)
	s.set("socket.sacked_out", 1) // counts as delivered
	s.ack(ms, 0, ms)
	s.want("state.bandwidth", 1e6)
}

// steady brings either Westwood's estimate to a window each round trip.
func (s script) steady(window uint64, rtt time.Duration) {
	s.window(window)
	s.ack(0, window, rtt)
	s.ack(max(rtt, 50*ms), window*uint64(max(rtt, 50*ms)/rtt), rtt)
}

var westwoods = []string{"westwood", "paced-westwood"}

func TestWestwoodFallsBackToThePipe(t *testing.T) {
	for _, name := range westwoods {
		for _, c := range []struct {
			pipe uint64
			rtt  time.Duration
		}{
			{330, 100 * ms},
			{12, 2 * time.Second},          // 48 kbit/s
			{25e6, 2 * time.Second},        // 100 Gbit/s
			{1250, 100 * time.Microsecond}, // 100 Gbit/s
		} {
			s := play(t, name+":beta_min=0")
			s.steady(c.pipe, c.rtt)
			s.want("state.bandwidth", c.pipe*mss*1e6/uint64(c.rtt.Microseconds()))
			s.window(c.pipe * 3)
			s.sample(3*c.rtt, c.rtt)
			s.lose(c.pipe)
			s.undo(c.pipe * 3)
			s.timeOut(c.pipe)
			s.window(5)
			s.lose(5) // a loss never raises the window
		}
	}
}

func TestWestwoodFallsNoFurtherThanReno(t *testing.T) {
	for _, name := range westwoods {
		s := play(t, name)
		s.steady(10, 100*ms)
		s.window(100)
		s.lose(50)
	}
}

func TestWestwoodGrowsAsRenoAndHalvesWithoutAnEstimate(t *testing.T) {
	for _, name := range westwoods {
		s := play(t, name)
		s.grow(10 + 11)
		s.lose(6)
	}
}

func TestAHostDoesNotDragTheEstimateDown(t *testing.T) {
	for _, name := range westwoods {
		for field, value := range map[string]uint64{"socket.app_limited": 1, "socket.snd_wnd": mss} {
			s := play(t, name)
			s.steady(100, 100*ms)
			s.set(field, value)
			for range 20 {
				s.ack(time.Second, 1, 100*ms)
			}
			s.want("state.bandwidth", 1e6)
		}
	}
}

func TestABSE(t *testing.T) {
	s := play(t, "paced-westwood")
	s.steady(100, 100*ms)
	// The ACKs of 100 packets come in 50 ms. Over the last round trip that is 200
	// packets in 150 ms, so Th = 0.6·1e6 + 0.4·1333333. The window holds no queue,
	// so T is one ACK gap, and s = 2e6. U = 0.4·1e6 = Umax, so τ = 11 RTT, and the
	// estimate moves by 2·50/(2·1100 + 50) of 1e6.
	s.ack(50*ms, 100, 100*ms)
	s.want("state.throughput", 1_133_333)
	s.want("state.sample", 2e6)
	s.want("state.bandwidth", 1_044_444)
	// The same again: U = 0.6·Umax, so τ = 7 RTT.
	s.ack(50*ms, 100, 100*ms)
	s.want("state.instability", 240_000)
	s.want("state.bandwidth", 1_044_444+(2_000_000-1_044_444)*100/1450)
	// In a window of 1000 nearly all is queue, so T is nearly a round trip.
	s.window(1000)
	s.ack(10*ms, 130, 100*ms)
	s.want("state.sample", 3e6) // 330 packets in 110 ms, and not 130 in 10
}

func TestPacedWestwoodPacesSlowStartOnly(t *testing.T) {
	for text, want := range map[string]uint64{"paced-westwood:": 2e6, "paced-westwood:alpha=1.5,": 1.5e6, "paced-westwood:alpha=1,": 1e6} {
		s := play(t, text+"pacing=off")
		s.steady(100, 100*ms)
		s.pacing(0)
		s.set("socket.snd_ssthresh", 1000)
		s.pacing(want)
		s.timeOut(100)
		s.pacing(want / 100) // α windows a round trip
	}
}

func TestPacedWestwoodOutrunsTheLinkOnlyWithItsWindow(t *testing.T) {
	s := playOn(t, "paced-westwood", windowLink, 100*ms)
	s.steady(80, 100*ms)
	s.set("socket.snd_ssthresh", 1000)
	s.pacing(1e6)
	s.set("socket.snd_cwnd", 120)
	s.pacing(1.2e6)
	s.set("socket.snd_wnd", 110*mss)
	s.pacing(1.1e6)
}

func TestPacedWestwoodFollowsARiseInSlowStartQuickly(t *testing.T) {
	s := play(t, "paced-westwood")
	s.steady(100, 100*ms)
	s.set("socket.snd_ssthresh", 1000)
	s.ack(25*ms, 50, 100*ms) // Δt = 2τ
	s.want("state.bandwidth", 2e6)
}

func TestPacedControllersStartWithABurstThatFits(t *testing.T) {
	for _, name := range append([]string{"paced-reno", "arb:initial_window=10"}, pacedWindows...) {
		for frames, want := range map[int64]uint64{1: 2, 4: 5, 60: 10} {
			s := playOn(t, name, Link{Rate: 40e6, Buffer: units.Bytes(frames * frameSize)}, 100*ms)
			s.set("socket.snd_ssthresh", 1000)
			s.set("socket.data_segs_out", 9)
			s.grow(1)
			s.call("cong_control")
			s.want("socket.snd_cwnd", want)
		}
	}
}
