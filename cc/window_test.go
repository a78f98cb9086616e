package cc

import (
	"testing"
	"time"
)

// The link carries a packet a millisecond, so its pipe is 100 packets. Its buffer is 20.
var windowLink = Link{Rate: 8000 * frameSize, Buffer: 20 * frameSize}

var pacedWindows = []string{"aimd", "aimd-switched", "westwood", "paced-westwood", "tahoe", "newreno"}

// rounds has so many round trips pass, each with one ACK.
func (s script) rounds(n int, rtt time.Duration) {
	for range n {
		s.ack(rtt, 1, rtt)
	}
}

func TestAWindowIsPacedUnlessThatIsOff(t *testing.T) {
	for _, name := range pacedWindows {
		s := playOn(t, name, windowLink, 100*ms)
		s.rounds(1, 100*ms)
		s.set("socket.packets_out", 10)
		for window, want := range map[uint64]uint64{
			46:  600_000,   // 1.2 times the window and four packets
			90:  1_000_000, // no faster than the link
			116: 1_200_000, // unless the window asks for that
		} {
			s.window(window)
			s.pacing(want)
		}
		s.window(16)
		s.set("socket.app_limited", 1)
		s.pacing(800_000)
		s = playOn(t, name+":pacing=off", windowLink, 100*ms)
		s.rounds(1, 100*ms)
		s.pacing(0)
	}
}

// Three packets at once would overflow the one packet of buffer that a slow link may have.
func TestAPipeOfAFewPacketsIsPacedNearTheLinksRate(t *testing.T) {
	for _, name := range pacedWindows {
		s := playOn(t, name, windowLink, 4*ms)
		s.rounds(1, 4*ms)
		s.set("socket.packets_out", 0)
		s.window(4)
		s.pacing(1_250_000)
	}
}

// The bucket holds an eighth of the buffer, which is two packets here.
func TestEvenACKsNeedNoTimerAndABunchOfThemDoes(t *testing.T) {
	s := playOn(t, "aimd", windowLink, 100*ms)
	s.rounds(1, 100*ms)
	s.window(46)
	s.set("socket.packets_out", 44)
	for range 5 {
		s.wait(4 * ms)
		s.pacing(0)
		s.add("socket.data_segs_out", 2)
	}
	s.pacing(600_000)
}

func TestAStallDoesNotSlowThePace(t *testing.T) {
	s := playOn(t, "aimd", windowLink, 100*ms)
	s.rounds(1, 100*ms)
	s.window(46)
	s.ack(10*ms, 1, 150*ms)
	s.pacing(600_000)
}

func TestPacedSlowStartEndsBeforeItOverflowsTheBuffer(t *testing.T) {
	for text, want := range map[string]uint64{"aimd": 110, "aimd:pacing=off": 160} {
		s := playOn(t, text, windowLink, 100*ms)
		s.rounds(1, 100*ms)
		s.set("socket.snd_ssthresh", 1000)
		s.grow(150)
		s.want("socket.snd_cwnd", want)
	}
}

func TestSlowStartEndsAtTheThreshold(t *testing.T) {
	s := play(t, "aimd")
	s.set("socket.snd_ssthresh", 16)
	s.grow(4)
	s.want("socket.snd_cwnd", 14)
	s.call("cong_avoid", 0, 2+16) // two packets reach the threshold, and a window adds one
	s.want("socket.snd_cwnd", 17)
}

func TestAWindowThatIsNotUsedDoesNotGrow(t *testing.T) {
	s := play(t, "aimd")
	s.set("socket.is_cwnd_limited", 0)
	s.set("socket.max_packets_out", 8)
	s.grow(100)
	s.want("socket.snd_cwnd", 10)
	s.set("socket.snd_ssthresh", 1000)
	s.grow(100)
	s.want("socket.snd_cwnd", 16)
}

func TestAWindowCanBeSetUpAsInThePapers(t *testing.T) {
	for _, name := range append(pacedWindows, "paced-reno") {
		s := play(t, name+":growth=acks,initial_window=2,initial_ssthresh=4,window_max=5")
		for _, want := range []uint64{3, 4, 4, 4, 4, 5, 5, 5, 5, 5, 5} {
			s.call("cong_avoid", 0, 2)
			s.want("socket.snd_cwnd", want)
		}
	}
}
