package meter

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/shaperd/shaperd/shaper"
)

const (
	ms       = time.Millisecond
	syn, ack = 0x02, 0x10
)

// A connection plays one TCP flow to a meter. The link delays it by 3 ms each way.
type connection struct {
	*Meter
	port uint16
}

func (c connection) frame(direction int, flags byte, sequence, acknowledged uint32, data int) []byte {
	be := binary.BigEndian
	hosts, ports := [2][]byte{{192, 0, 2, 1}, {192, 0, 2, 2}}, [2]uint16{c.port, 80}
	f := be.AppendUint16(append(make([]byte, 12), 8, 0, 0x45, 0), uint16(40+data))
	f = slices.Concat(f, []byte{0, 0, 0, 0, 64, 6, 0, 0}, hosts[direction], hosts[1-direction])
	f = be.AppendUint32(be.AppendUint32(be.AppendUint16(be.AppendUint16(f, ports[direction]), ports[1-direction]), sequence), acknowledged)
	return append(append(f, 0x50, flags), make([]byte, 6+data)...)
}

// cross has a segment arrive at a time, queue for 500 ms, and depart.
func (c connection) cross(at time.Duration, direction int, flags byte, sequence, acknowledged uint32, data int) (departed time.Duration) {
	f, watch := c.frame(direction, flags, sequence, acknowledged, data), c.Watcher(direction)
	watch(shaper.Event{Step: shaper.Arrived, At: at}, f)
	watch(shaper.Event{Step: shaper.Departed, At: at + 503*ms, Delay: 3 * ms}, f)
	return at + 503*ms
}

// open shakes hands, with the client and the server at the given distances.
func (c connection) open(client, server time.Duration) time.Duration {
	at := c.cross(0, 0, syn, 1<<32-2, 0, 0)
	at = c.cross(at+server, 1, syn|ack, 7, 1<<32-1, 0)
	return c.cross(at+client, 0, ack, 1<<32-1, 8, 0)
}

func TestTheRoundTripLeavesOutOurQueueAndWeighsByBytes(t *testing.T) {
	m := New()
	near, far := connection{m, 1000}, connection{m, 1001}
	near.open(ms, 3*ms)
	at := far.open(4*ms, 40*ms)
	if got := m.Read(at).RTT; got != 0 {
		t.Errorf("%v without data", got)
	}
	near.cross(at, 0, ack, 1<<32-1, 8, 280)
	far.cross(at, 1, ack, 8, 1<<32-1, 80)
	if got := m.Read(at).RTT; got != (3*10*ms+50*ms)/4 {
		t.Errorf("got %v", got)
	}
}

func TestALongerPathIsFoundWithinTenSeconds(t *testing.T) {
	c := connection{New(), 1000}
	at, sequence := c.open(ms, 3*ms), uint32(1<<32-1)
	for at < 14*time.Second {
		c.Read(at)
		at = c.cross(at, 0, ack, sequence, 8, 100)
		sequence += 100
		at = c.cross(at+93*ms, 1, ack, 8, sequence, 0)
		if got := c.Read(at).RTT; at < 5*time.Second && got != 10*ms || at > 14*time.Second && got != 100*ms {
			t.Errorf("at %v: %v", at, got)
		}
	}
}

func TestARepeatedSegmentGivesNoSample(t *testing.T) {
	c := connection{New(), 1000}
	c.cross(0, 0, syn, 1<<32-2, 0, 0)
	at := c.open(ms, 3*ms)
	if c.cross(at, 0, ack, 1<<32-1, 8, 100); c.Read(at).RTT != 0 {
		t.Error("a repeated SYN was timed")
	}
}

func TestActiveFlowsAreThoseThatBringData(t *testing.T) {
	m := New()
	for port := range uint16(1000) {
		c := connection{m, port}
		for i := range 3 + port%2*300 { // every other one
			c.Watcher(0)(shaper.Event{At: ms}, c.frame(0, ack, uint32(i), 0, 1))
			c.Watcher(1)(shaper.Event{At: ms}, c.frame(1, ack, 0, uint32(i), 0))
		}
	}
	if now, later := m.Read(time.Second).Flows, m.Read(2*time.Second).Flows; now != [2]int{500, 0} || later != [2]int{} {
		t.Errorf("%v, and then %v", now, later)
	}
}

func TestAnEstimateMovesSmoothlyWithinItsBounds(t *testing.T) {
	e := FirstEstimate()
	for _, c := range []struct{ read, want time.Duration }{{0, FirstRTT}, {time.Minute, MaxRTT}, {1, MinRTT}, {40 * ms, 40 * ms}} {
		for range 80 {
			before := e
			e.Update(Reading{RTT: c.read, Flows: [2]int{100, 0}})
			if change := float64(e.RTT) / float64(before.RTT); change > 1.2501 || change < 0.7999 || e.Flows[0] > 1.57*before.Flows[0] {
				t.Fatalf("from %+v to %+v", before, e)
			}
		}
		if (e.RTT-c.want).Abs() > 2 || e.Flows[0] < 99.99 || e.Flows[1] != 1 {
			t.Errorf("readings of %v gave %+v", c.read, e)
		}
	}
}
