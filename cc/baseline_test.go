package cc

import (
	"testing"
	"time"
)

func TestTahoeStartsAgainFromOnePacket(t *testing.T) {
	s := play(t, "tahoe:pacing=off")
	s.window(40)
	s.set("socket.packets_out", 40)
	s.set("socket.sacked_out", 3)
	s.set("socket.lost_out", 1)
	s.lose(20)
	s.pacing(0)
	s.want("socket.snd_cwnd", 37) // room for the retransmission
	s.set("socket.prr_out", 1)
	s.ack(ms, 0, 100*ms) // a duplicate
	s.pacing(0)
	s.want("socket.snd_cwnd", 1)
	s.ack(ms, 39, 100*ms)
	s.window(20) // as the kernel ends a recovery
	s.call("cwnd_event", eventRecovered)
	s.want("socket.snd_cwnd", 2)
	s.grow(18 + 20)
	s.pacing(0)
	s.want("socket.snd_cwnd", 21)
}

func TestTahoeLeavesTimeoutsAndUndoingToTheKernel(t *testing.T) {
	s := play(t, "tahoe:beta=0.25,pacing=off")
	s.window(40)
	s.lose(10)
	s.undo(40)
	s.pacing(0)
	s.want("socket.snd_cwnd", 40)
	s.timeOut(10)
	s.grow(3)
	s.pacing(0)
	s.want("socket.snd_cwnd", 4)
}

func TestATimeoutEndsTahoesRecovery(t *testing.T) {
	const stateLoss = 4
	s := play(t, "tahoe:pacing=off")
	s.window(40)
	s.lose(20)
	s.set("socket.prr_out", 1)
	s.call("set_state", stateLoss)
	s.window(30)
	s.pacing(0)
	s.want("socket.snd_cwnd", 30)
}

func TestPacedRenoSendsAWindowEachRoundTrip(t *testing.T) {
	s := play(t, "paced-reno")
	s.pacing(0)
	s.window(100)
	s.sample(50*ms, 100*ms)
	s.pacing(2e6)
	s.lose(50)
	s.pacing(1e6)
	s.undo(100)
	s.window(25e6)
	s.sample(2*time.Second, 2*time.Second)
	s.pacing(12.5e9)
}

func TestPacingDoesNotStopTheWindowButAHostDoes(t *testing.T) {
	for field, want := range map[string]uint64{"socket.prr_out": 11, "socket.write_seq": 10, "socket.snd_wnd": 10} {
		s := play(t, "paced-reno")
		s.sample(100*ms, 100*ms)
		s.pacing(100e3)
		s.set("socket.is_cwnd_limited", 0)
		s.set("socket.max_packets_out", 9)
		s.set(field, 0)
		s.grow(10)
		s.want("socket.snd_cwnd", want)
	}
}
