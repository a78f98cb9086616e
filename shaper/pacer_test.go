package shaper

import (
	"slices"
	"testing"
	"time"

	"github.com/shaperd/shaperd/queues"
)

// senders keep what a pacer has told them.
type senders struct {
	share Rate
	waits []time.Duration
}

func (s *senders) SetShare(share Rate)          { s.share = share }
func (s *senders) Waited(_, wait time.Duration) { s.waits = append(s.waits, wait) }

// On this link a frame of 1000 bytes takes a millisecond, and the buffer holds five.
func pacedLink(rate Rate) (Options, *senders) {
	s := &senders{share: rate}
	return Options{Rate: rate, FullFrame: 1000, Buffer: queues.Limit{Packets: 5}, Pacing: &Pacing{Wait: 3 * ms, Floor: 0.5, Senders: []Senders{s}}}, s
}

func (r *rig) sendPaced(n int, at time.Duration) {
	for range n {
		r.ArrivePaced(Packet{Ref: r.sent, Len: 1000, Arrival: at})
		r.sent++
	}
}

func TestABurstWaitsInThePacerAndOtherTrafficGoesFirst(t *testing.T) {
	o, s := pacedLink(8e6)
	r := newRig(o)
	r.sendPaced(8, 0)
	r.send(1, 500, 1500*time.Microsecond)
	if held := r.Stats(1500 * time.Microsecond); held.PacerPackets != 6 || held.QueuedPackets != 1 || held.PacketsHeld != 9 {
		t.Errorf("%+v", held)
	}
	const half = ms / 2
	r.expectDue(t, ms, 2*ms, 2*ms+half, 3*ms+half, 4*ms+half, 5*ms+half, 6*ms+half, 7*ms+half, 8*ms+half)
	waits := []time.Duration{0, ms, 2*ms + half, 3*ms + half, 4*ms + half, 5*ms + half, 6*ms + half, 7*ms + half}
	if got := r.Stats(time.Hour); r.delivered[2].Ref != 8 || !slices.Equal(s.waits, waits) || got.PacerWait != (Delays{8, 31e6, waits[7]}) || got.QueueDelay.Max != half {
		t.Errorf("%+v, and waits of %v", got, s.waits)
	}
}

func TestAPacerMakesUpOnlyAThirdOfABufferOfAnAbsence(t *testing.T) {
	o, _ := pacedLink(8e6)
	o.Buffer.Packets = 6
	r := newRig(o)
	r.sendPaced(4, 0)
	r.Attend(20 * ms)
	r.expectDue(t, ms, 19*ms, 20*ms, 21*ms)
}

func TestAFullPacerLeavesPacketsToTheBuffer(t *testing.T) {
	o, _ := pacedLink(8e6)
	r := newRig(o)
	if r.sendPaced(1+PacerPackets+5+3, 0); r.Stats(0).Drops != (Drops{Buffer: 3}) || !slices.Equal(r.dropped, []uint64{6, 7, 8}) {
		t.Errorf("%+v, and %v", r.Stats(0), r.dropped)
	}
}

func TestAChangeKeepsWhatThePacerHolds(t *testing.T) {
	o, _ := pacedLink(8e6)
	r := newRig(o)
	r.sendPaced(10, 0)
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
	// wants limits each flow; 0 is a stopped one. The first sends around the pacer, at that rate.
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

// run returns how full the link was, the mean wait in the pacer, and the drops.
func (c *crowd) run(d time.Duration) (utilisation float64, wait time.Duration, drops uint64) {
	before, began := c.Stats(c.now), c.now
	c.sent = make([]int, len(c.wants))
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
			c.next[i] += min(rate, c.told.share).TimeFor(1000)
			c.sendPaced(1, c.now)
		}
		c.sent[i]++
	}
	after := c.Stats(c.now)
	return float64(after.BytesSent-before.BytesSent) / (c.options.BytesBy(c.now) - c.options.BytesBy(began)),
		time.Duration((after.PacerWait.Sum - before.PacerWait.Sum) / float64(after.PacerWait.Count-before.PacerWait.Count)), after.Drops.Total() - before.Drops.Total()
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

func TestOtherTrafficGetsWhatItWantsDownToTheFloor(t *testing.T) {
	o, told := pacedLink(32e6)
	c := newCrowd(o, told, 10)
	c.wants[0] = 12e6
	c.run(time.Second)
	c.expectFull(t, time.Second)
	c.wants[0] = 64e6
	c.run(time.Second)
	if utilisation, wait, _ := c.run(time.Second); utilisation < 0.999 || wait > 5*ms || c.sent[1] < 190 || c.sent[1] > 280 {
		t.Errorf("in a flood: %.3f, a wait of %v, sent %v", utilisation, wait, c.sent)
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
