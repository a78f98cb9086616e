package cc

import (
	"testing"
	"time"
)

// A pacedScript has a link of a packet a millisecond, and a path of 100 ms.
type pacedScript struct {
	script
	*Feedback
}

func playPaced(t *testing.T) pacedScript { return playPacedOn(t, Link{Rate: 8000 * frameSize}) }

func playPacedOn(t *testing.T, l Link) pacedScript {
	s := playOn(t, "linkpaced", l, 100*ms)
	choice, _ := Parse("linkpaced")
	f, err := newFeedback(s.Maps["feedback"], &Controller{choice: choice})
	check(t, err)
	s.set("socket.max_packets_out", 1000)
	s.set("socket.packets_out", 100)
	s.set("socket.data_segs_out", 100)
	s.set("socket.snd_nxt", 100*mss)
	s.set("socket.write_seq", 1<<30)
	return pacedScript{s, f}
}

// deliver has a packet a millisecond acknowledged, each after a wait in the gateway and a queue beyond it.
func (s pacedScript) deliver(packets int, wait, queue time.Duration) {
	for range packets {
		rtt := 100*ms + wait + queue
		s.Waited(time.Duration(s.get("socket.tcp_mstamp"))*time.Microsecond+ms-rtt, wait)
		for field, n := range map[string]uint64{"delivered": 1, "snd_una": mss, "snd_nxt": mss} {
			s.add("socket."+field, n)
		}
		s.ack(ms, 1, rtt)
		s.set("socket.srtt_us", 8*100000)
		s.call("cong_control")
	}
}

// drop has packets lost, and checks whether the flow then takes the bottleneck to be beyond the gateway.
func (s pacedScript) drop(packets, contended uint64) {
	s.t.Helper()
	s.add("socket.lost", packets)
	s.call("cong_control")
	s.want("state.now.contended", contended)
}

func TestLinkpacedSendsAtItsShareOnceItsWindowAllows(t *testing.T) {
	s := playPaced(t)
	s.pacing(400_000) // four times ten packets in 100 ms
	s.deliver(30, 0, 0)
	s.want("socket.snd_cwnd", 40)
	s.pacing(1_000_000)
	s.SetShare(800 * frameSize)
	s.pacing(100_000)
	s.want("socket.snd_cwnd", 40)
	s.deliver(210, 0, 0)
	s.want("socket.snd_cwnd", 2*10+10)
}

func TestLinkpacedSendsLittleIntoAFade(t *testing.T) {
	s := playPacedOn(t, Link{Rate: 8000 * frameSize, Follows: true})
	s.deliver(400, 0, 0)
	s.want("socket.snd_cwnd", 2*100+3)
	s.set("socket.srtt_us", 8*2_000_000)
	s.call("cong_control")
	s.want("socket.snd_cwnd", 2*140+3)
	s.SetShare(400 * frameSize)
	s.call("cong_control")
	s.want("socket.snd_cwnd", 2*2*7+3)
}

func TestLinkpacedTakesNeitherRandomLossNorThePacersWaitForCongestion(t *testing.T) {
	s := playPaced(t)
	for s.deliver(10, 0, 0); s.get("socket.delivered") < 1000; s.drop(1, 0) {
		s.deliver(50, 8*ms, 0)
	}
	s.want("state.queue_us", 0)
	s.pacing(1_000_000)
}

func TestLinkpacedBacksOffAtALossBehindAStandingQueue(t *testing.T) {
	s := playPaced(t)
	s.deliver(104, 0, 0)
	s.deliver(100, 0, 3*ms) // one round, as after a stall
	s.drop(1, 0)
	s.deliver(100, 0, 3*ms)
	s.drop(1, 0) // excused
	s.deliver(110, 0, 3*ms)
	s.drop(1, 1)
	s.want("socket.snd_cwnd", 83) // β of the 103 that the path carries
	backedOff := s.get("state.now.window")
	s.drop(20, 1)
	s.want("state.now.window", backedOff)
	s.deliver(100+80, 0, 0)
	if grown := s.get("state.now.window") - backedOff; grown < 380_000 || grown > 420_000 { // α = 0.4
		t.Errorf("grown by %d millionths", grown)
	}
	for _, contended := range []uint64{1, 1, 1, 0} {
		s.deliver(150, 0, 0)
		s.drop(1, contended)
	}
}

func TestLinkpacedBacksOffAtManyLossesOrAMark(t *testing.T) {
	s := playPaced(t)
	s.SetShare(16000 * frameSize) // twice what the path carries
	s.deliver(200, 0, 0)
	s.drop(6, 0)
	s.drop(1, 1)
	s.call("undo_cwnd")
	s.want("state.now.contended", 0)
	s.deliver(101, 0, 0)
	s.add("socket.delivered_ce", 1)
	s.drop(0, 1)
}

func TestLinkpacedUndoesNothingOfAnExcusedLoss(t *testing.T) {
	s := playPaced(t)
	s.deliver(20, 0, 0)
	s.call("set_state", stateLoss) // which leaves an old window to go back to
	s.deliver(300, 0, 0)
	window := s.get("state.now.window")
	s.drop(7, 0)
	s.call("undo_cwnd")
	s.want("state.now.window", window)
}

func TestLinkpacedStartsAgainAfterATimeoutOrAnIdleSecond(t *testing.T) {
	s := playPaced(t)
	s.deliver(100, 0, 0)
	s.call("set_state", stateLoss)
	s.drop(100, 0)
	s.want("socket.snd_cwnd", 2)
	s.deliver(50, 0, 0)
	s.want("socket.snd_cwnd", 52)
	s.wait(2 * time.Second)
	s.call("cwnd_event", eventStart)
	s.want("socket.snd_cwnd", 10) // before anything is sent
	s.pacing(400_000)
}

func TestLinkpacedLearnsALongerPath(t *testing.T) {
	s := playPaced(t)
	s.deliver(104, 0, 0)
	for _, want := range []uint64{100_000, 100_000, 160_000} {
		s.deliver(100, 0, 60*ms)
		s.want("state.base_us", want)
		s.wait(10 * time.Second)
	}
	s.want("state.queue_us", 0)
}

func TestLinkpacedHasTheShareOfItsGroup(t *testing.T) {
	const flow = 0xfedcba98
	s := playPaced(t)
	s.set("socket.sk.sk_priority", flow)
	s.deliver(30, 0, 0)
	s.SetShare(800 * frameSize)
	s.pacing(100_000)
	s.SetGroupShare(flow-memberSets, 1, 80*frameSize) // of the same set
	s.SetGroupShare(flow, 4095, 1600*frameSize)
	s.pacing(200_000)
	s.SetGroupShare(7, 4095, 2400*frameSize)
	s.pacing(300_000)
}

func TestLinkpacedTakesOutOnlyItsOwnWait(t *testing.T) {
	s := playPaced(t)
	s.set("socket.sk.sk_priority", 5)
	for _, c := range []struct {
		flow       uint32
		wait, want time.Duration
	}{{5, 16 * ms, 16 * ms}, {6, 32 * ms, 16 * ms}, {5, 0, 0}} {
		sent := time.Duration(s.get("socket.tcp_mstamp"))*time.Microsecond + 10*ms - 150*ms
		s.FlowWaited(c.flow, sent+ms/2, c.wait)
		s.ack(10*ms, 1, 150*ms)
		s.want("state.wait_us", uint64(c.want.Microseconds()))
	}
}

func TestLinkpacedInACrowdHasAWindowOfThree(t *testing.T) {
	s := playPaced(t)
	s.set("socket.data_segs_out", 0)
	s.SetShare(16 * frameSize) // since it began
	s.call("cong_control")
	s.want("socket.snd_cwnd", 3)
}
