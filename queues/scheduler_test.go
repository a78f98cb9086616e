package queues

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// A site is a scheduler in front of a link on which 1000 bytes take a millisecond.
type site struct {
	*Scheduler
	now, free time.Duration
	sources   []*sender
	// onSent, if not nil, sees each packet that leaves.
	onSent func(Packet)
}

// A sender has one flow. It keeps a window of packets in the scheduler, or sends a burst at each interval.
type sender struct {
	Tenant
	size, flow    uint32
	window, burst int
	interval      time.Duration
	ecn           ECN
	// hops has each packet be of a new flow.
	hops bool

	next                time.Duration
	held                int
	bytes, drops, marks int
	longestWait         time.Duration
}

func newSite(caps ...Rate) *site { return newSiteWith(SchedulerOptions{Caps: caps}) }

func newSiteWith(o SchedulerOptions) *site {
	s := &site{}
	o.Limit, o.Hosts, o.Groups, o.FullFrame, o.Rand = 4096, 1000, 4, 1000, rand.New(rand.NewPCG(1, 2))
	o.Drop = func(p Packet, _ Cause) { s.sources[p.Ref].held--; s.sources[p.Ref].drops++ }
	s.Scheduler = NewScheduler(o)
	s.SetRate(8e6)
	return s
}

func (s *site) add(n int, like sender) (last *sender) {
	for range n {
		last = new(like)
		last.flow, last.next = uint32(len(s.sources))<<20, s.now
		s.sources = append(s.sources, last)
	}
	return last
}

func (s *site) offer(i int) {
	from := s.sources[i]
	from.held++
	if from.hops {
		from.flow++
	}
	s.Enqueue(Packet{Ref: uint64(i), Arrival: s.now, Traits: Traits{Size: from.size, Flow: from.flow, ECN: from.ecn}}, from.Tenant)
}

// run forgets the senders' counts, and then runs for a time.
func (s *site) run(d time.Duration) {
	const step = 50 * time.Microsecond
	for _, from := range s.sources {
		from.bytes, from.drops, from.marks, from.longestWait = 0, 0, 0, 0
	}
	for end := s.now + d; s.now < end; s.now += step {
		for i, from := range s.sources {
			for n := from.window - from.held; n > 0; n-- {
				s.offer(i)
			}
			for ; from.interval != 0 && from.next <= s.now; from.next += from.interval {
				for range max(from.burst, 1) {
					s.offer(i)
				}
			}
		}
		for s.free <= s.now && s.Due() <= s.now {
			if p, _, ok := s.Dequeue(s.now); ok {
				s.send(p)
			}
		}
	}
}

func (s *site) send(p Packet) {
	from := s.sources[p.Ref]
	from.held--
	from.bytes += int(p.Size)
	from.longestWait = max(from.longestWait, s.now-p.Arrival)
	if p.ECN == Marked {
		from.marks++
	}
	s.free = s.now + time.Duration(p.Size)*time.Microsecond
	if s.onSent != nil {
		s.onSent(p)
	}
}

var bulk = sender{size: 1000, window: 2}

func (s sender) of(t Tenant) sender { s.Tenant = t; return s }

// wantShares runs for two seconds, of which the senders are to have had these shares.
func (s *site) wantShares(t *testing.T, shares map[*sender]float64) {
	t.Helper()
	s.run(time.Second)
	s.run(2 * time.Second)
	for from, want := range shares {
		if got := float64(from.bytes) / 2e6; math.Abs(got-want) > 0.003 {
			t.Errorf("%+v has %.4f, not %.4f", from, got, want)
		}
	}
}

func TestFlowsGetEqualBytesWhateverTheirPackets(t *testing.T) {
	s := newSite()
	s.wantShares(t, map[*sender]float64{s.add(2, bulk): 1.0 / 3, s.add(1, sender{size: 650, window: 2}): 1.0 / 3})
}

func TestHostsGetEqualSharesAndTheirFlowsSplitThose(t *testing.T) {
	s := newSite()
	modest := s.add(1, sender{Tenant: Tenant{Host: 3}, size: 1000, interval: 10 * ms})
	s.wantShares(t, map[*sender]float64{s.add(1, bulk.of(Tenant{Host: 1})): 0.45, s.add(30, bulk.of(Tenant{Host: 2})): 0.015, modest: 0.1})
}

func TestAWeightCountsWithinAHostAndBetweenHosts(t *testing.T) {
	for _, other := range []uint16{0, 1} {
		s := newSite()
		s.wantShares(t, map[*sender]float64{s.add(1, bulk.of(Tenant{Weight: 3})): 0.75, s.add(1, bulk.of(Tenant{Host: other})): 0.25})
	}
	s := newSite()
	s.wantShares(t, map[*sender]float64{s.add(1, bulk.of(Tenant{Weight: 0.01})): 0.01 / 1.01, s.add(1, bulk): 1 / 1.01})
}

func TestAGroupCountsForItsCrowdAndLosesNothing(t *testing.T) {
	s := newSite()
	s.SetCrowd(1, 3)
	paced := s.add(1, sender{Tenant: Tenant{Group: 1}, size: 1000, window: 2000})
	if s.wantShares(t, map[*sender]float64{paced: 0.75, s.add(1, bulk): 0.25}); paced.drops != 0 || paced.longestWait < longestWait {
		t.Errorf("%+v", paced)
	}
}

func TestACapHoldsItsFlowsTogetherAndLeavesTheRest(t *testing.T) {
	s := newSite(8e6, 1.6e6)
	first, second := s.add(1, bulk.of(Tenant{Host: 1, Cap: 2})), s.add(1, bulk.of(Tenant{Host: 2, Cap: 2}))
	s.wantShares(t, map[*sender]float64{first: 0.1, second: 0.1})
	s.wantShares(t, map[*sender]float64{first: 0.1, second: 0.1, s.add(1, bulk.of(Tenant{Host: 1})): 0.8})
}

func TestShortPacketsDoNotEscapeACap(t *testing.T) {
	s := newSite(800e3)
	s.wantShares(t, map[*sender]float64{s.add(1, sender{Tenant: Tenant{Cap: 1}, size: 100, interval: ms / 2, hops: true}): 0.1})
}

var voice = sender{size: 200, interval: 20 * ms}

// The call is twice its share in the crowd. It waits only for the packet that is being sent.
func TestAThinFlowWaitsForNoCrowd(t *testing.T) {
	for _, crowd := range []sender{{size: 1000, window: 10}, {size: 1000, window: 10, Tenant: Tenant{Group: 1}}, {size: 100, window: 1}} {
		s := newSite()
		call := s.add(1, voice)
		s.run(time.Second)
		s.add(200, crowd)
		if s.run(establishedAge); call.longestWait > ms || call.drops > 0 {
			t.Errorf("beside %+v: %+v", crowd, call)
		}
		if s.run(2 * time.Second); crowd.size > thinSize && (call.longestWait > ms || call.drops > 0) {
			t.Errorf("later, beside %+v: %+v", crowd, call)
		}
	}
}

func TestABurstWithinItsShareGoesFirstAndWhole(t *testing.T) {
	s := newSite()
	s.add(50, bulk.of(Tenant{Host: 1}))
	video := s.add(1, sender{size: 1000, burst: 5, interval: 33 * ms})
	s.run(time.Second)
	if s.run(time.Second); video.longestWait > 5*ms || video.drops > 0 {
		t.Errorf("%+v", video)
	}
}

func TestABurstOnAnIdleLinkPassesWhole(t *testing.T) {
	s := newSite()
	from := s.add(1, sender{size: 1000, burst: 100, interval: 300 * ms})
	if s.run(3 * time.Second); from.drops > 0 || from.bytes != 1e6 {
		t.Errorf("%+v", from)
	}
}

func TestAFloodGetsItsHostsShareAndFillsNothing(t *testing.T) {
	for name, flood := range map[string]sender{
		"one flow": {size: 1000, interval: ms / 10}, "that allows marks": {size: 1000, interval: ms / 10, ecn: Capable},
		"short packets": {size: 100, interval: ms / 50}, "new flows": {size: 100, interval: ms / 50, hops: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite()
			victim, call := s.add(1, bulk), s.add(1, voice)
			flooder := s.add(1, flood.of(Tenant{Host: 1}))
			s.wantShares(t, map[*sender]float64{victim: 0.49, call: 0.01})
			if victim.drops+call.drops > 0 || call.longestWait > ms || flooder.longestWait > longestWait || s.Len() > 4096/4*3+1 {
				t.Errorf("%+v, %+v, %+v; %d are held", victim, call, flooder, s.Len())
			}
		})
	}
}

func TestNoHostsKeepAnotherOutOfTheStore(t *testing.T) {
	flood := sender{size: 1000, interval: ms / 10}
	for name, fill := range map[string]func(*site){
		"one stuck under a cap, and a flood": func(s *site) {
			s.add(400, sender{Tenant: Tenant{Host: 1, Cap: 1}, size: 1000, interval: 50 * ms})
			s.add(1, flood.of(Tenant{Host: 2}))
		},
		"thousands of established flows": func(s *site) { s.add(5000, sender{Tenant: Tenant{Host: 1}, size: 1000, interval: 100 * ms}) },
		"a paced crowd":                  func(s *site) { s.add(500, sender{Tenant: Tenant{Host: 1, Group: 1}, size: 1000, interval: 10 * ms}) },
	} {
		s := newSite(100e3)
		call, upload := s.add(1, voice), s.add(1, sender{Tenant: Tenant{Host: 3, Group: 2}, size: 1000, interval: 20 * ms})
		fill(s)
		if s.run(1500 * ms); call.drops+upload.drops > 0 {
			t.Errorf("%s: %+v, %+v", name, call, upload)
		}
	}
}

func TestThinFlowsLeaveHalfOfACapAndKeepToALowWeight(t *testing.T) {
	thin := sender{size: 500, interval: ms, hops: true}
	s := newSite(1.6e6)
	s.add(20, sender{Tenant: Tenant{Host: 1, Cap: 1}, size: 500, interval: 20 * ms})
	upload := s.add(1, bulk.of(Tenant{Host: 2, Cap: 1}))
	const turnsInHalf = 5 * 100e3 / (20*500 + 1000)
	if s.run(5 * time.Second); float64(upload.bytes) < 0.95*turnsInHalf*1000 {
		t.Errorf("%+v", upload)
	}
	s = newSite()
	s.wantShares(t, map[*sender]float64{s.add(1, thin.of(Tenant{Host: 1, Weight: 0.25})): 0.2, s.add(1, bulk): 0.8})
}

func TestNewFlowsDoNotMakeALiveOneNew(t *testing.T) {
	s := newSite()
	call := s.add(1, voice)
	s.add(1, sender{Tenant: Tenant{Host: 1}, size: 100, interval: ms / 50, hops: true})
	if s.run(time.Second); s.store.find(uint64(call.flow), s.now).born != 0 {
		t.Error("it has been forgotten")
	}
}

func TestAFlowsQueueIsBoundedInTime(t *testing.T) {
	s := newSite()
	flood := s.add(1, sender{size: 1000, interval: ms / 5, ecn: Capable})
	for _, most := range []time.Duration{longestQueue, 50 * ms} { // by then it has ignored many marks
		if s.run(time.Second); flood.longestWait > most+ms || flood.marks == 0 {
			t.Errorf("%+v", flood)
		}
	}
}

// As in TestCoDelFollowsItsControlLaw.
func TestEachFlowHasCoDelWithECN(t *testing.T) {
	s := newSite()
	var marks []time.Duration
	s.onSent = func(p Packet) {
		if p.ECN == Marked {
			marks = append(marks, s.now)
		}
	}
	s.add(1, sender{size: 1000, window: 20, ecn: Capable})
	if s.run(400 * ms); !slices.Equal(marks, []time.Duration{105 * ms, 205 * ms, 276 * ms, 334 * ms, 384 * ms}) {
		t.Error(marks)
	}
}

func TestOnALongPathCoDelWaitsForARoundTrip(t *testing.T) {
	s := newSiteWith(SchedulerOptions{RTT: 600 * ms})
	from := s.add(1, sender{size: 1000, window: 40, ecn: Capable})
	if s.run(630 * ms); from.marks != 0 {
		t.Errorf("%+v", from)
	}
	if s.run(ms); from.marks != 1 {
		t.Errorf("%+v", from)
	}
}

func TestUnderDualPI2AnL4SFlowIsMarkedAtTheStep(t *testing.T) {
	queue, _ := Parse("dualpi2")
	for window, want := range map[int]int{2: 0, 4: 48} {
		s := newSiteWith(SchedulerOptions{Queue: queue})
		from := s.add(1, sender{size: 500, window: window, ecn: Scalable})
		if s.run(25 * ms); from.marks < want-1 || from.marks > want {
			t.Errorf("%d in flight: %+v", window, from)
		}
	}
}

func TestASchedulerAccountsForEachPacketAndKeepsEachFlowsOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random, caps := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)), []Rate{1e6, 50e3}
		var now time.Duration
		gone, last, flows := map[uint64]bool{}, map[uint32]uint64{}, rapid.Uint32Range(1, 40).Draw(t, "flows")
		leave := func(p Packet) {
			if gone[p.Ref] {
				t.Fatalf("%d has left twice", p.Ref)
			}
			gone[p.Ref] = true
		}
		s := NewScheduler(SchedulerOptions{Limit: 128, Hosts: 2, Groups: 6, Caps: caps, FullFrame: 1000, Rand: random, Drop: func(p Packet, _ Cause) { leave(p) }})
		serve := func() {
			now = max(now, s.Due())
			if p, _, ok := s.Dequeue(now); ok {
				if leave(p); p.Ref < last[p.Flow] {
					t.Fatalf("%d has been overtaken", p.Ref)
				}
				last[p.Flow] = p.Ref
			} else if s.Due() <= now {
				t.Fatal("nothing came, and something is due")
			}
		}
		load := rapid.Float64Range(0.3, 1).Draw(t, "load")
		const packets = 1000
		for ref := uint64(0); ref < packets; {
			now += time.Duration(random.IntN(2000)) * time.Microsecond
			if random.Float64() > load && s.Len() > 0 {
				serve()
				continue
			}
			flow := random.Uint32N(flows)
			tenant := Tenant{Host: uint16(flow % 3), Cap: uint16(flow % 6 / 2), Weight: float32(flow % 2 * 5)}
			if random.IntN(3) == 0 {
				tenant.Group = uint16(1 + flow%6)
			}
			s.Enqueue(Packet{Ref: ref, Arrival: now, Traits: Traits{Size: 60 + random.Uint32N(941), Flow: flow}}, tenant)
			if ref++; s.Len() > 128 || s.Len() != int(ref)-len(gone) {
				t.Fatalf("it holds %d of %d, and %d have left", s.Len(), ref, len(gone))
			}
		}
		for s.Len() > 0 {
			serve()
		}
		if len(gone) != packets || s.Flows() != 0 || s.Due() != math.MaxInt64 {
			t.Fatalf("%d have left, %d flows remain, and it is due at %v", len(gone), s.Flows(), s.Due())
		}
	})
}

// churn returns a function that passes one packet through a scheduler in which so many flows have a backlog.
func churn(hosts, flows int) func() {
	s := NewScheduler(SchedulerOptions{Limit: 4 * flows, Hosts: hosts, FullFrame: 1514, Rand: rand.New(rand.NewPCG(1, 2)), Drop: func(Packet, Cause) {}})
	offer := func(flow uint64) {
		s.Enqueue(Packet{Ref: flow, Traits: Traits{Size: 1514, Flow: uint32(flow * 2654435761)}}, Tenant{Host: uint16(flow % uint64(hosts))})
	}
	for i := range 2 * flows {
		offer(uint64(i % flows))
	}
	return func() {
		p, _, _ := s.Dequeue(0)
		offer(p.Ref)
	}
}

func TestASchedulerAllocatesNothing(t *testing.T) {
	if n := testing.AllocsPerRun(10000, churn(100, 1000)); n > 0 {
		t.Error(n)
	}
}

func BenchmarkScheduler(b *testing.B) {
	for _, hosts := range []int{10, 1000} {
		b.Run(fmt.Sprint(hosts, "-hosts"), func(b *testing.B) {
			pass := churn(hosts, 10*hosts)
			for b.Loop() {
				pass()
			}
		})
	}
}
