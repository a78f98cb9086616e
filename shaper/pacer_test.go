package shaper

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/shaperd/shaperd/queues"
)

// senders keep what a pacer has told them.
type senders struct {
	share Rate
	waits []time.Duration
	// These are set only through grouped.
	groups map[uint32]uint16
	shares map[uint16]Rate
}

func (s *senders) shareOf(flow uint32) Rate { return cmp.Or(s.shares[s.groups[flow]], s.share) }

type grouped struct{ *senders }

func (g grouped) FlowWaited(_ uint32, arrival, wait time.Duration) { g.Waited(arrival, wait) }

func (g grouped) SetGroupShare(flow uint32, group uint16, share Rate) {
	g.groups[flow], g.shares[group] = group, share
}

func (s *senders) SetShare(share Rate)          { s.share = share }
func (s *senders) Waited(_, wait time.Duration) { s.waits = append(s.waits, wait) }

// On this link a frame of 1000 bytes takes a millisecond, and the buffer holds five.
func pacedLink(rate Rate) (Options, *senders) {
	s := &senders{share: rate}
	return Options{Rate: rate, FullFrame: 1000, Buffer: queues.Limit{Packets: 5}, Pacing: &Pacing{Wait: 3 * ms, Floor: 0.5, Senders: []Senders{s}}}, s
}

func (r *rig) sendPaced(n int) { r.sendPacedAs(1, n, 0) }

func (r *rig) sendPacedAs(flow uint32, n int, at time.Duration) {
	for range n {
		r.ArrivePaced(Packet{Ref: r.sent, Len: 1000, Arrival: at, Traits: queues.Traits{Flow: flow}})
		r.sent++
	}
}

func TestABurstWaitsInTheSchedulerAndAThinFlowGoesFirst(t *testing.T) {
	o, s := pacedLink(8e6)
	r := newRig(o)
	r.sendPaced(8)
	r.send(1, 500, 1500*time.Microsecond)
	if held := r.Stats(1500 * time.Microsecond); held.PacerPackets != 7 || held.QueuedPackets != 0 || held.PacketsHeld != 9 {
		t.Errorf("%+v", held)
	}
	const half = ms / 2
	r.expectDue(t, ms, 2*ms, 2*ms+half, 3*ms+half, 4*ms+half, 5*ms+half, 6*ms+half, 7*ms+half, 8*ms+half)
	waits := []time.Duration{0, ms, 2*ms + half, 3*ms + half, 4*ms + half, 5*ms + half, 6*ms + half, 7*ms + half}
	if got := r.Stats(time.Hour); r.delivered[2].Ref != 8 || !slices.Equal(s.waits, waits) || got.PacerWait != (Delays{9, 31.5e6, waits[7]}) || got.QueueDelay.Max != 0 {
		t.Errorf("%+v, and waits of %v", got, s.waits)
	}
}

func TestAPacerMakesUpOnlyAThirdOfABufferOfAnAbsence(t *testing.T) {
	o, _ := pacedLink(8e6)
	o.Buffer.Packets = 6
	r := newRig(o)
	r.sendPaced(4)
	r.Attend(20 * ms)
	r.expectDue(t, ms, 19*ms, 20*ms, 21*ms)
}

func TestPacedPacketsThatFillTheSchedulerLeaveRoomForOthers(t *testing.T) {
	o, _ := pacedLink(8e6)
	r := newRig(o)
	r.sendPaced(2 * PacerPackets)
	before := r.Stats(0)
	if r.send(10, 1000, 0); r.Stats(0).Drops != before.Drops || before.PacerPackets != (PacerPackets+5)*3/4+1 || !addsUp(before) {
		t.Errorf("%+v, and then %+v", before, r.Stats(0))
	}
}

func TestWatchersSeeAPacketArriveBeforeTheSchedulerDropsIt(t *testing.T) {
	arrived, dropped := map[uint64]bool{}, 0
	r := newRig(Options{Rate: 8e6, FullFrame: 1000, Buffer: queues.Limit{Packets: 1}, Fairness: &Fairness{}, Watch: func(e Event) {
		if e.Step == Dropped && arrived[e.Packet.Ref] {
			dropped++
		}
		arrived[e.Packet.Ref] = true
	}})
	r.send(2*PacerPackets, 1000, 0)
	if r.collect(time.Hour); dropped != len(r.dropped) || dropped < PacerPackets || !addsUp(r.Stats(time.Hour)) {
		t.Errorf("%d of %d", dropped, len(r.dropped))
	}
}

func TestACapHoldsOnALinkOfAnyRate(t *testing.T) {
	for _, rate := range []Rate{8e9, Unlimited} {
		capped := &Fairness{Caps: []Rate{800e3}, TenantOf: func(Packet) queues.Tenant { return queues.Tenant{Cap: 1} }}
		r := newRig(Options{Rate: rate, FullFrame: 1000, Buffer: queues.Limit{Packets: 1}, Fairness: capped})
		r.send(3, 1000, 0)
		sending := rate.TimeFor(1000)
		r.expectDue(t, sending, 10*ms+sending, 20*ms+sending)
	}
}

func TestAChangeThatEndsTheSchedulerLosesNothing(t *testing.T) {
	o, _ := pacedLink(8e6)
	r := newRig(o)
	r.sendPaced(100)
	o.Pacing = nil
	r.become(o, ms/2, true)
	if r.collect(time.Hour); len(r.delivered) != 100 || r.delivered[99].Due != 100*ms || r.delivered[99].Ref != 99 {
		t.Errorf("%+v", r.delivered)
	}
}

func TestAChangeKeepsWhatThePacerHolds(t *testing.T) {
	o, _ := pacedLink(8e6)
	r := newRig(o)
	r.sendPaced(10)
	o.Rate = 16e6
	r.become(o, ms/2, true)
	if r.collect(time.Hour); len(r.delivered) != 10 || r.delivered[9].Due != 5*ms+ms/2 || r.delivered[9].Ref != 9 {
		t.Errorf("%+v", r.delivered)
	}
}

// A crowd is flows that each send a packet, read the share, and sleep for as long as it says.
type crowd struct {
	*rig
	told *senders
	// wants limits each flow; 0 is a stopped one. The first is not paced, and sends at that rate.
	wants []Rate
	next  []time.Duration
	sent  []int
	now   time.Duration
}

func newCrowd(o Options, told *senders, flows int) *crowd {
	c := &crowd{rig: newRig(o), told: told, wants: slices.Repeat([]Rate{Unlimited}, 1+flows), next: make([]time.Duration, 1+flows)}
	for i := range c.next {
		c.next[i] = time.Duration(i) * 3 * ms
	}
	c.wants[0] = 0
	return c
}

// run returns how full the link was, the mean wait of the paced packets, and the drops.
func (c *crowd) run(d time.Duration) (utilisation float64, wait time.Duration, drops uint64) {
	before, began := c.Stats(c.now), c.now
	c.sent, c.told.waits = make([]int, len(c.wants)), nil
	for end := c.now + d; ; {
		i := slices.Index(c.next, slices.Min(c.next))
		if c.now = min(c.next[i], end); c.now == end {
			break
		}
		c.collect(c.now)
		switch rate := c.wants[i]; {
		case rate == 0:
			c.next[i] += 10 * ms
			continue
		case i == 0:
			c.send(1, 1000, c.now)
			c.next[i] += rate.TimeFor(1000)
		default:
			c.next[i] += min(rate, c.told.shareOf(uint32(i))).TimeFor(1000)
			c.sendPacedAs(uint32(i), 1, c.now)
		}
		c.sent[i]++
	}
	after := c.Stats(c.now)
	for _, w := range c.told.waits {
		wait += w / time.Duration(len(c.told.waits))
	}
	return float64(after.BytesSent-before.BytesSent) / (c.options.BytesBy(c.now) - c.options.BytesBy(began)),
		wait, after.Drops.Total() - before.Drops.Total()
}

func (c *crowd) expectFull(t *testing.T, d time.Duration) {
	t.Helper()
	if utilisation, wait, drops := c.run(d); utilisation < 0.985 || wait > 5*ms || drops != 0 {
		t.Errorf("%d flows fill %.3f, wait %v and lose %d", len(c.wants)-1, utilisation, wait, drops)
	}
}

func TestAnyNumberOfFlowsFillTheLinkInEqualShares(t *testing.T) {
	for _, flows := range []int{1, 2, 10, 100} {
		o, told := pacedLink(32e6)
		c := newCrowd(o, told, flows)
		c.run(time.Second)
		if c.expectFull(t, 3*time.Second); float64(slices.Min(c.sent[1:])) < 0.95*float64(slices.Max(c.sent)) {
			t.Errorf("sent %v", c.sent)
		}
	}
}

func TestACrowdIsToldItsShareBeforeARoundIsOver(t *testing.T) {
	o, told := pacedLink(8e6)
	r := newRig(o)
	for flow := range uint32(200) {
		r.sendPacedAs(flow, 1, 0)
	}
	if told.share > 8e6/200 || told.share < 8e6/200/4 {
		t.Error(told.share)
	}
}

func TestAShareThatIsNotUsedGoesToTheOthers(t *testing.T) {
	o, told := pacedLink(32e6)
	c := newCrowd(o, told, 20)
	c.run(time.Second)
	clear(c.wants[3:])
	c.wants[2] = 1e6
	c.run(50 * ms)
	if c.expectFull(t, time.Second); c.sent[1] < 3800 {
		t.Errorf("sent %v", c.sent)
	}
}

// wantShares expects flows, by number, to have sent these shares of 32 Mbit/s in two seconds.
func (c *crowd) wantShares(t *testing.T, shares map[int]float64) (utilisation float64) {
	t.Helper()
	c.run(2 * time.Second)
	utilisation, wait, _ := c.run(2 * time.Second)
	for flow, want := range shares {
		if got := float64(c.sent[flow]) / 8000; math.Abs(got/want-1) > 0.05 {
			t.Errorf("flow %d has %.4f, not %.4f; they wait %v", flow, got, want, wait)
		}
	}
	return utilisation
}

func TestAnUnpacedFlowGetsWhatItWantsUpToOneShare(t *testing.T) {
	o, told := pacedLink(32e6)
	c := newCrowd(o, told, 10)
	c.wants[0] = 2e6
	c.run(time.Second)
	c.expectFull(t, time.Second)
	c.wants[0] = 64e6
	c.wantShares(t, map[int]float64{1: 1.0 / 11, 10: 1.0 / 11})
	if utilisation, wait, _ := c.run(time.Second); utilisation < 0.999 || wait > 5*ms {
		t.Errorf("in a flood: %.3f, a wait of %v", utilisation, wait)
	}
}

func TestTheFloorIsWhatOneFlowKeepsAgainstAnother(t *testing.T) {
	for _, floor := range []float64{0.1, 0.5, 0.9} {
		o, told := pacedLink(32e6)
		o.Pacing.Floor = floor
		c := newCrowd(o, told, 1)
		c.wants[0] = 64e6
		c.wantShares(t, map[int]float64{1: floor})
	}
}

func TestEachGroupIsToldItsOwnShare(t *testing.T) {
	type shares = map[int]float64
	for name, c := range map[string]struct {
		flows  int
		tenant func(flow uint32) queues.Tenant
		want   shares
	}{
		"one beside many": {33, func(flow uint32) queues.Tenant { return queues.Tenant{Host: uint16(min(flow, 2))} }, shares{1: 0.5, 2: 0.5 / 32}},
		"many hosts":      {50, func(flow uint32) queues.Tenant { return queues.Tenant{Host: uint16(flow)} }, shares{1: 0.02, 50: 0.02}},
		"weights":         {3, func(flow uint32) queues.Tenant { return queues.Tenant{Weight: float32(flow)} }, shares{1: 1.0 / 6, 3: 0.5}},
		"a cap":           {5, func(flow uint32) queues.Tenant { return queues.Tenant{Host: uint16(flow), Cap: uint16(min(flow-1, 1))} }, shares{1: 0.8, 5: 0.05}},
	} {
		t.Run(name, func(t *testing.T) {
			o, told := pacedLink(32e6)
			told.groups, told.shares, o.Pacing.Senders = map[uint32]uint16{}, map[uint16]Rate{}, []Senders{grouped{told}}
			o.Fairness = &Fairness{Hosts: 50, Caps: []Rate{6.4e6}, TenantOf: func(p Packet) queues.Tenant { return c.tenant(p.Flow) }}
			flows := newCrowd(o, told, c.flows)
			if utilisation := flows.wantShares(t, c.want); utilisation < 0.99 || flows.Stats(flows.now).PacerPackets > 3*uint64(c.flows)+30 {
				t.Errorf("%.3f full: %+v", utilisation, flows.Stats(flows.now))
			}
		})
	}
}

func TestThePacerFollowsAVaryingLink(t *testing.T) {
	s := &Schedule{Times: []time.Duration{0, time.Second, 2 * time.Second, 2200 * ms}, Length: 3 * time.Second, Rates: []Rate{64e6, 8e6, 0, 32e6}}
	s.Prepare()
	o, told := pacedLink(s.MeanRate())
	o.Schedule = s
	c := newCrowd(o, told, 4)
	if utilisation, wait, drops := c.run(6 * time.Second); utilisation < 0.97 || wait > 5*ms || drops != 0 {
		t.Errorf("%.3f, a wait of %v, %d lost", utilisation, wait, drops)
	}
}

func TestAChangeThatKeepsTheRateKeepsTheShares(t *testing.T) {
	o, told := pacedLink(32e6)
	c := newCrowd(o, told, 100)
	c.run(2 * time.Second)
	c.become(o, c.now, true)
	c.expectFull(t, 200*ms)
}
