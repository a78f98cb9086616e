package cc

import (
	"testing"
	"time"
)

// queueUp has a queue stand until the smoothed RTT has reached it, and then one ACK show the RTT without it.
func (s script) queueUp(least, most time.Duration) {
	s.rounds(1, most)
	s.ack(0, 1, least)
}

// Each round has an ACK every 10 ms.
func TestAIMDTakesAQueueThatStandsAndNoStallForRTTmax(t *testing.T) {
	s := play(t, "aimd")
	s.rounds(1, 100*ms)
	for range 20 {
		for _, late := range []time.Duration{0, 0, 0, 50, 40, 30, 20, 10, 0, 0} {
			s.ack(10*ms, 1, (100+late)*ms)
		}
	}
	s.want("state.now.rtt_max_us", 100_000)
	for _, want := range []uint64{116_000, 128_000, 137_000} {
		s.rounds(1, 164*ms)
		s.want("state.now.rtt_max_us", want)
	}
}

func TestRTTmaxStopsWhereBetaDoes(t *testing.T) {
	s := play(t, "aimd")
	s.rounds(1, 100*ms)
	s.rounds(10, time.Second)
	s.want("state.now.rtt_max_us", 200_000)
}

func TestAIMDCanTakeBetaFromTheBuffer(t *testing.T) {
	s := playOn(t, "aimd:estimator=buffer", Link{Rate: windowLink.Rate, Buffer: 60 * frameSize}, 100*ms)
	s.queueUp(100*ms, 110*ms)
	s.window(160)
	s.lose(100)
}

func TestAIMDHalvesAtTheEndOfSlowStart(t *testing.T) {
	s := play(t, "aimd")
	s.queueUp(100*ms, 101*ms)
	s.window(100)
	s.set("socket.snd_ssthresh", 1000)
	s.lose(50)
}

func TestAIMDBacksOffByTheRatioOfRoundTrips(t *testing.T) {
	for _, c := range []struct {
		choice              string
		least, most         time.Duration
		window, beta, alpha uint64
	}{
		{"aimd", 75 * ms, 100 * ms, 750, 750_000, 500_000},
		{"aimd", 100 * ms, 125 * ms, 800, 800_000, 400_000},
		{"aimd", 100 * ms, 101 * ms, 800, 800_000, 400_000},
		{"aimd", 100 * ms, 300 * ms, 500, 500_000, 1_000_000},
		{"aimd:beta_max=0.9", 100 * ms, 101 * ms, 900, 900_000, 200_000},
		{"aimd:beta_min=0.25", 100 * ms, 500 * ms, 250, 250_000, 1_500_000},
		{"aimd", 100 * time.Microsecond, 160 * time.Microsecond, 625, 625_000, 750_000},
		{"aimd", 2 * time.Second, 3200 * ms, 625, 625_000, 750_000},
	} {
		s := play(t, c.choice)
		s.window(1000)
		s.queueUp(c.least, c.most)
		s.lose(c.window)
		s.want("state.now.beta", c.beta)
		s.want("state.now.alpha", c.alpha)
	}
}

func TestAIMDHalvesUntilItHasASample(t *testing.T) {
	s := play(t, "aimd")
	s.sample(-time.Microsecond, 0)
	s.lose(5)
	s.lose(2)
	s.lose(2)
}

func TestAIMDForgetsAnOldQueue(t *testing.T) {
	s := play(t, "aimd")
	s.queueUp(100*ms, 164*ms)
	for _, c := range [][2]uint64{{6097, 156_000}, {6410, 149_000}, {6711, 142_875}} {
		s.window(10000)
		s.lose(c[0])
		s.want("state.now.rtt_max_us", c[1])
	}
}

func TestAIMDGrowsByAlphaEachRoundTrip(t *testing.T) {
	s := play(t, "aimd")
	s.window(125)
	s.queueUp(100*ms, 125*ms)
	s.lose(100)
	s.grow(249) // α = 0.4, so a packet takes two and a half windows
	s.want("socket.snd_cwnd", 100)
	s.grow(1)
	s.want("socket.snd_cwnd", 101)
}

func TestAIMDUndoesASpuriousLoss(t *testing.T) {
	s := play(t, "aimd")
	s.window(100)
	s.queueUp(100*ms, 125*ms)
	s.lose(80)
	s.undo(100)
	s.want("state.now.alpha", 1_000_000)
	s.want("state.now.rtt_max_us", 125_000)
}

// 100 Gbit/s for 2 s is 17 million packets.
func TestAIMDDoesNotOverflow(t *testing.T) {
	s := play(t, "aimd")
	s.window(20e6)
	s.queueUp(2*time.Second, 2500*ms)
	s.lose(16e6)
	s.call("cong_avoid", 0, 40e6)
	s.want("socket.snd_cwnd", 16e6+1)
}

func TestSwitchedAIMDHalvesWhileThePeakMoves(t *testing.T) {
	s := play(t, "aimd-switched:fade=1")
	s.queueUp(100*ms, 101*ms)
	for _, c := range []struct{ peak, window, alpha uint64 }{
		{1000, 500, 1_000_000}, // no earlier peak
		{1100, 825, 500_000},   // up by δ exactly: β = beta_max
		{1211, 605, 1_000_000},
		{1090, 817, 500_000},
		{980, 490, 1_000_000},
	} {
		s.window(c.peak)
		s.lose(c.window)
		s.want("state.now.alpha", c.alpha)
	}
	s.undo(980)
	s.want("state.now.peak", 1090)
}

// round has a window acknowledged in the given time.
func (s script) round(packets uint64, took time.Duration) {
	s.ack(took, packets, 100*ms)
	s.call("cong_avoid", 0, 0)
}

// The RTT samples stay at 100 ms. Only throughput shows that the queue adds 60 ms.
func TestAIMDFindsBetaFromThroughput(t *testing.T) {
	s := play(t, "aimd:estimator=throughput,fade=1")
	epoch := func(before, after time.Duration, window uint64) {
		t.Helper()
		s.window(800)
		s.round(800, before)
		s.round(800, before)
		s.lose(window)
		s.round(1, ms) // the recovery ends
		s.round(window, after)
	}
	epoch(160*ms, 100*ms, 400) // B⁻ = 5000 packets a second and B⁺ = 4000, so β = 0.5·5/4
	epoch(160*ms, 100*ms, 500)
	s.want("state.now.alpha", 750_000)
	epoch(160*ms, 80*ms, 500) // B⁺ = 6250, so β = 0.625·5000/6250. Once, that may be a stall
	epoch(160*ms, 100*ms, 500)
	epoch(160*ms, 80*ms, 500)
	epoch(160*ms, 80*ms, 500) // twice running, it is the new least
	epoch(160*ms, 100*ms, 400)
}

func TestAnIdleSenderTeachesAIMDNothing(t *testing.T) {
	s := play(t, "aimd:estimator=throughput")
	s.window(800)
	s.round(800, 160*ms)
	s.round(800, 160*ms)
	s.lose(400)
	s.set("socket.app_limited", 1)
	s.round(1, ms)
	s.round(10, 100*ms)
	s.want("state.now.rtt_max_us", 0)
}
