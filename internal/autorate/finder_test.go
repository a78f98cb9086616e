package autorate

import (
	"bytes"
	"fmt"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/internal/frame"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

const second = time.Second

// eachWay runs a test with a provider that is narrow one way, and then the other.
func eachWay(t *testing.T, narrow shaper.Options, test func(t *testing.T, r *rig, way int)) {
	for way, name := range []string{"up", "down"} {
		t.Run(name, func(t *testing.T) {
			ways := [2]shaper.Options{provider(100e6, "1s"), provider(100e6, "1s")}
			ways[1-way].Delay, ways[way] = narrow.Delay, narrow
			test(t, newRig(ways[Up], ways[Down]), way)
		})
	}
}

func want(t *testing.T, got result, full float64, median, p95 time.Duration) {
	t.Helper()
	if got.full < full || got.median > median || got.p95 > p95 {
		t.Errorf("%+v", got)
	}
}

func (r *rig) wantCapacity(t *testing.T, way int, rate shaper.Rate) {
	t.Helper()
	if e := r.Estimate(way); math.Abs(float64(e.Capacity)/float64(rate)-1) > 0.1 {
		t.Errorf("at %v: %+v", r.now, e)
	}
}

// A row of a schedule lasts for a time.
type row struct {
	lasts time.Duration
	rate  shaper.Rate
	delay time.Duration
}

func scheduled(buffer string, rows ...row) shaper.Options {
	o, s := provider(8e6, buffer), &shaper.Schedule{}
	for _, r := range rows {
		s.Times, s.Rates, s.Delays = append(s.Times, s.Length), append(s.Rates, r.rate), append(s.Delays, r.delay)
		s.Length += r.lasts
	}
	s.Prepare()
	o.Schedule, o.Rate = s, s.MeanRate()
	return o
}

func TestAFixedRateIsFound(t *testing.T) {
	for _, rate := range []shaper.Rate{2e6, 20e6, 100e6} {
		for _, buffer := range []string{"10p", "50ms", "1s"} {
			for _, flows := range []int{1, 8} {
				t.Run(fmt.Sprint(rate, buffer, flows), func(t *testing.T) {
					eachWay(t, provider(rate, buffer), func(t *testing.T, r *rig, way int) {
						r.start(flows, flow{way: way})
						r.run(4 * second)
						frame := rate.TimeFor(fullFrame) // a ping waits for the one that is being sent
						want(t, r.measure(3 * second)[way], 0.93, 5*ms+frame/2, 15*ms+frame/2)
					})
				})
			}
		}
	}
}

func TestBothWaysAreToldApart(t *testing.T) {
	for _, tick := range []time.Duration{ms, time.Microsecond} {
		r := newRig(provider(5e6, "1s"), scheduled("1s", row{4 * second, 40e6, 22 * ms}, row{9 * second, 10e6, 22 * ms}))
		r.start(1, flow{way: Up, tick: tick})
		r.start(1, flow{way: Down, tick: tick})
		r.run(4 * second)
		for r.now < 5*second { // only the way down slows
			r.run(10 * ms)
			r.wantCapacity(t, Up, 5e6)
		}
		r.wantCapacity(t, Down, 10e6)
	}
}

// Were both to probe at once, the way with the longer frames' time would keep the other at under half.
func TestWithoutTimestampsNeitherWaySinksTheOther(t *testing.T) {
	for _, rates := range [][2]shaper.Rate{{4e6, 12e6}, {5e6, 50e6}, {10e6, 10e6}} {
		for _, flows := range []int{1, 4} {
			r := newRig(provider(rates[Up], "300ms"), provider(rates[Down], "300ms"))
			r.start(flows, flow{way: Down, tick: -1})
			r.start(flows, flow{way: Up, tick: -1})
			r.run(4 * second)
			for _, got := range r.measure(10 * second) {
				want(t, got, 0.88, 10*ms, 60*ms)
			}
		}
	}
}

func TestOtherClocksAndNoneServeAsWell(t *testing.T) {
	for _, tick := range []time.Duration{-1, 4 * ms, 10 * ms, 100 * time.Microsecond} {
		t.Run(tick.String(), func(t *testing.T) {
			eachWay(t, provider(20e6, "1s"), func(t *testing.T, r *rig, way int) {
				r.start(1, flow{way: way, tick: tick})
				r.run(2 * second)
				want(t, r.measure(3 * second)[way], 0.93, 5*ms, 15*ms)
			})
		})
	}
}

func TestPolicersAQMsAndBadLinks(t *testing.T) {
	policer, codel, lossy, jittery := provider(20e6, "10ms"), provider(20e6, "1s"), provider(20e6, "1s"), provider(20e6, "1s")
	policer.Queue, codel.Queue = queue(t, "policer"), queue(t, "codel")
	lossy.Impairments.Loss.Good, jittery.Impairments.Jitter = 0.01, jitter(t, "5ms")
	for name, o := range map[string]shaper.Options{"policer": policer, "codel": codel, "random loss": lossy, "jitter": jittery} {
		t.Run(name, func(t *testing.T) {
			eachWay(t, o, func(t *testing.T, r *rig, way int) {
				r.start(1, flow{way: way})
				r.run(4 * second)
				got := r.measure(10 * second)[way]
				if want(t, got, 0.93, 6*ms, 20*ms); got.loss > o.Impairments.Loss.Good+0.005 {
					t.Errorf("%+v", got)
				}
			})
		})
	}
}

func TestStepsAreFollowed(t *testing.T) {
	for _, buffer := range []string{"10p", "1s"} {
		var rows []row
		for _, rate := range []shaper.Rate{24e6, 6e6, 24e6, 12e6} {
			rows = append(rows, row{5 * second, rate, 22 * ms})
		}
		eachWay(t, scheduled(buffer, rows...), func(t *testing.T, r *rig, way int) {
			r.start(8, flow{way: way})
			want(t, r.measure(20 * second)[way], 0.88, 10*ms, 60*ms)
		})
	}
}

// rateRange runs for a time, and returns the least and the greatest rate since a limit was found.
func (r *rig) rateRange(t *testing.T, way int, d time.Duration) (least, most shaper.Rate) {
	least = math.MaxInt64
	for end := r.now + d; r.now < end; r.run(tick) {
		if e := r.Estimate(way); e.Found {
			least, most = min(least, e.Rate), max(most, e.Rate)
		}
	}
	if most == 0 {
		t.Fatalf("no limit by %v", r.now)
	}
	return least, most
}

// A sender that is held back in its recovery comes back with a burst, and loses again.
func TestATinyBufferIsNotDrainedAsIfItWereDeep(t *testing.T) {
	eachWay(t, provider(40e6, "10p"), func(t *testing.T, r *rig, way int) {
		r.start(1, flow{way: way})
		if least, _ := r.rateRange(t, way, 15*second); least < 32e6 { // it drains up to 7 ms in a round trip
			t.Errorf("it fell to %v", least)
		}
	})
}

func TestASenderThatRecoversIsNotLetPastATinyBuffersRate(t *testing.T) {
	eachWay(t, provider(40e6, "10p"), func(t *testing.T, r *rig, way int) {
		f := r.start(1, flow{way: way})
		r.run(2 * second)
		for f.most = 100; f.most < 140; f.most += 5 { // of a pipe of 145
			if _, most := r.rateRange(t, way, second); most > 41e6 {
				t.Fatalf("with a window of %v it rose to %v", f.most, most)
			}
		}
	})
}

func TestABufferIsNotTakenForATinyOneForEver(t *testing.T) {
	const tinyFor = 5 * second
	o := scheduled("1s", row{tinyFor, 20e6, 22 * ms}, row{time.Hour, 20e6, 22 * ms})
	o.Schedule.Buffers = []queues.Limit{{Packets: 5}, {Packets: 1000}}
	eachWay(t, o, func(t *testing.T, r *rig, way int) {
		r.start(2, flow{way: way})
		if r.run(tinyFor); !r.ways[way].search.losses.isShallow {
			t.Fatal("the tiny buffer has not shown")
		}
		if r.run(shallowMemory + 2*longestWait); r.ways[way].search.losses.isShallow {
			t.Errorf("%+v", r.ways[way].search.losses)
		}
	})
}

func TestOnlyAProbeThatWentTooFarDoublesTheWait(t *testing.T) {
	s := newSearch(Options{Bounds: Bounds{}.Within(1e9), Start: 10e6}, false, 0)
	for _, c := range []struct{ at, until time.Duration }{{0, 400 * ms}, {100 * ms, 500 * ms}, {200 * ms, 600 * ms}, {second, 1800 * ms}} {
		if s.hold(c.at); s.heldUntil != c.until {
			t.Errorf("at %v it holds until %v", c.at, s.heldUntil)
		}
	}
}

func TestSendersThatLeaveATenthStillFindMore(t *testing.T) {
	for _, buffer := range []string{"10p", "1s"} {
		eachWay(t, scheduled(buffer, row{3 * second, 6e6, 22 * ms}, row{time.Minute, 24e6, 22 * ms}), func(t *testing.T, r *rig, way int) {
			r.unused = 0.1
			r.start(8, flow{way: way})
			r.run(6 * second)
			want(t, r.measure(3 * second)[way], 0.88, 5*ms, 15*ms)
		})
	}
}

func TestANewRateAndDelayAfterEachGap(t *testing.T) {
	var rows []row
	for _, r := range []row{{8 * second, 20e6, 15 * ms}, {8 * second, 10e6, 25 * ms}, {8 * second, 30e6, 20 * ms}, {8 * second, 25e6, 30 * ms}} {
		rows = append(rows, row{100 * ms, 0, r.delay}, r)
	}
	eachWay(t, scheduled("1s", rows...), func(t *testing.T, r *rig, way int) {
		r.start(4, flow{way: way})
		want(t, r.measure(32 * second)[way], 0.85, 10*ms, 50*ms)
	})
}

// The cut that drains the gap's queue leaves the link idle, which says nothing of its rate.
func TestTheRateSurvivesAGapAndALongerRouteAtOnce(t *testing.T) {
	for gap := 40 * ms; gap <= 200*ms; gap += 10 * ms {
		eachWay(t, scheduled("1s", row{3 * second, 20e6, 15 * ms}, row{gap, 0, 27 * ms}, row{time.Minute, 10e6, 27 * ms}), func(t *testing.T, r *rig, way int) {
			r.start(1, flow{way: way})
			r.run(4 * second)
			want(t, r.measure(second)[way], 0.85, 10*ms, 50*ms)
		})
	}
}

func TestALongerRouteIsNoQueue(t *testing.T) {
	for _, longer := range []time.Duration{3 * ms, 10 * ms, 60 * ms} {
		eachWay(t, scheduled("1s", row{3 * second, 20e6, 22 * ms}, row{20 * second, 20e6, 22*ms + longer}), func(t *testing.T, r *rig, way int) {
			r.start(16, flow{way: way})
			r.run(5 * second)
			want(t, r.measure(5 * second)[way], 0.95, 5*ms, 15*ms)
		})
	}
}

func TestNorIsOneThatIsOverASecondLonger(t *testing.T) {
	eachWay(t, scheduled("1s", row{3 * second, 20e6, 22 * ms}, row{time.Minute, 20e6, 1200 * ms}), func(t *testing.T, r *rig, way int) {
		r.start(16, flow{way: way})
		r.run(20 * second)
		if e := r.Estimate(way); e.Rate < 10e6 {
			t.Errorf("%+v", e)
		}
	})
}

func TestAnswersThatWereOvertakenLeaveTheUptakeANumber(t *testing.T) {
	s := newSearch(Options{Bounds: Bounds{}.Within(1e9), Start: 10e6}, false, 0)
	s.see(point{passed: second, bytes: 1e6, rtt: 40 * ms}, 1e6, second+40*ms)
	for at := 900 * ms; at < second; at += tick {
		s.see(point{passed: at, delay: 200 * ms, bytes: 9e5, rtt: 40 * ms}, 1e6, at+240*ms)
	}
	if math.IsNaN(s.uptake.share) {
		t.Errorf("%+v", s.uptake)
	}
}

func TestConnectionsFirstSeenBehindAQueueHideNone(t *testing.T) {
	eachWay(t, provider(2e6, "1s"), func(t *testing.T, r *rig, way int) {
		r.start(8, flow{way: way, isOld: true})
		r.run(5 * second)
		want(t, r.measure(5 * second)[way], 0.93, 10*ms, 20*ms)
	})
}

func TestNorDoThoseThatOpenInAnOutage(t *testing.T) {
	o := scheduled("1s", row{58 * ms, 0, 5 * ms}, row{53 * ms, 1e6, 29 * ms}, row{103 * ms, 0, 5 * ms}, row{55 * ms, 14e6, 7 * ms}, row{time.Minute, 5e6, 22 * ms})
	r := newRig(o, provider(20e6, "1s"))
	r.start(7, flow{way: Up})
	r.run(4 * second)
	want(t, r.measure(2 * second)[Up], 0.93, 10*ms, 20*ms)
}

func TestUploadsWhoseACKsAllWaitForATimerAreTimed(t *testing.T) {
	for _, flows := range []int{8, 16} {
		r := newRig(provider(2e6, "1s"), provider(100e6, "1s"))
		r.start(flows, flow{way: Up, ackTimer: 40 * ms})
		r.run(5 * second)
		frame := r.providers[Up].Rate.TimeFor(fullFrame)
		want(t, r.measure(10 * second)[Up], 0.93, 5*ms+frame, 15*ms+2*frame)
	}
}

// A host that first shows its delay with the timer in it never shows less.
func TestSuchUploadsThatWereOpenBeforeLeaveAQueueOfThatTimer(t *testing.T) {
	r := newRig(provider(2e6, "1s"), provider(100e6, "1s"))
	r.start(8, flow{way: Up, ackTimer: 40 * ms, isOld: true})
	r.run(5 * second)
	if got := r.measure(5 * second)[Up]; got.full < 0.93 || got.median < 40*ms || got.median > 55*ms {
		t.Errorf("%+v", got)
	}
}

func TestUploadsThatAwaitTheirACKsAreNoReasonToSendMore(t *testing.T) {
	r := newRig(scheduled("1s", row{3 * second, 20e6, 22 * ms}, row{3 * second, 1e6, 22 * ms}, row{time.Minute, 0, 22 * ms}), provider(100e6, "1s"))
	r.start(32, flow{way: Up})
	r.run(6 * second)
	if _, most := r.rateRange(t, Up, 3*second); most > 2e6 {
		t.Errorf("in an outage it rose to %v", most)
	}
}

func TestMarksSpanALongQueue(t *testing.T) {
	var m marks
	for at := time.Duration(0); at <= 5*second; at += ms {
		m.add(mark{at: at}, uint32(at/ms), 3*ms)
	}
	for at := 100 * ms; at <= 5*second; at += at / 2 {
		if got, ok := m.answer(uint32(at / ms)); !ok || got.at < at*2/3 {
			t.Errorf("at %v the latest is of %v", at, got.at)
		}
	}
}

func TestCreditThatADownloadLeavesIsNeitherRoomNorQueue(t *testing.T) {
	r := newRig(provider(100e6, "1s"), provider(40e6, "1s"))
	f := r.start(1, flow{way: Down})
	r.run(4 * second)
	for f.most = 135; f.most < 200; f.most += 2 { // of a pipe of 145
		if least, most := r.rateRange(t, Down, 100*ms); least < 20e6 || most > 50e6 {
			t.Fatalf("with a window of %v it went from %v to %v", f.most, least, most)
		}
	}
}

func TestChanceClustersOfRandomLossCostLittle(t *testing.T) {
	for seed := range uint64(12) {
		lossy := provider(20e6, "1s")
		lossy.Impairments.Loss.Good, lossy.Seed = 0.01, seed
		r := newRig(provider(100e6, "1s"), lossy)
		r.start(1, flow{way: Down})
		r.run(4 * second)
		want(t, r.measure(10 * second)[Down], 0.96, 5*ms, 15*ms)
	}
}

func TestIdlingAndAnOutageCostNothing(t *testing.T) {
	o := scheduled("1s", row{68 * second, 20e6, 22 * ms}, row{5 * second, 0, 22 * ms}, row{60 * second, 20e6, 22 * ms})
	eachWay(t, o, func(t *testing.T, r *rig, way int) {
		f := r.start(1, flow{way: way})
		r.run(3 * second)
		f.stopped = true
		r.run(time.Minute)
		if r.wantCapacity(t, way, 20e6); r.Estimate(way).Evidence != Idle {
			t.Errorf("%+v", r.Estimate(way))
		}
		r.start(1, flow{way: way})
		r.run(second)
		want(t, r.measure(second)[way], 0.9, 5*ms, 15*ms)
		r.run(9 * second)
		want(t, r.measure(second)[way], 0.9, 5*ms, 15*ms)
	})
}

func TestOneFlowsBottleneckIsNotOurs(t *testing.T) {
	for name, far := range map[string]flow{"a queue": {far: 3e6}, "losses": {farLoss: 30}} {
		t.Run(name, func(t *testing.T) {
			eachWay(t, provider(30e6, "1s"), func(t *testing.T, r *rig, way int) {
				near := r.start(1, flow{way: way})
				r.run(2 * second)
				far.way = way
				r.start(1, far)
				r.run(2 * second)
				want(t, r.measure(3 * second)[way], 0.93, 5*ms, 15*ms)

				// Alone, it cannot be told from a slower link. So the next flow must not have to wait.
				near.stopped = true
				r.run(5 * second)
				r.start(1, flow{way: way})
				r.run(second)
				want(t, r.measure(second)[way], 0.9, 10*ms, 15*ms) // as after a step
			})
		})
	}
}

func TestTrafficThatCannotBeTimedKeepsTheRate(t *testing.T) {
	eachWay(t, provider(20e6, "1s"), func(t *testing.T, r *rig, way int) {
		f := r.start(1, flow{way: way})
		r.run(3 * second)
		f.stopped, r.udp[way] = true, 19e6
		r.run(10 * second)
		if r.wantCapacity(t, way, 20e6); r.Estimate(way).Evidence != Untimed {
			t.Errorf("%+v", r.Estimate(way))
		}
	})
}

func TestItIsNotHeldToTheRateOfAFade(t *testing.T) {
	eachWay(t, scheduled("1s", row{3 * second, 20e6, 22 * ms}, row{3 * second, 2e6, 22 * ms}, row{time.Minute, 20e6, 22 * ms}), func(t *testing.T, r *rig, way int) {
		r.start(2, flow{way: way})
		r.run(5 * second)
		r.wantCapacity(t, way, 2e6)
		r.flows[0].stopped, r.flows[1].stopped = true, true
		r.run(2 * second)
		r.udp[way] = 19e6
		r.run(second)
		r.wantCapacity(t, way, 20e6)
	})
}

func TestALinkThatHasBecomeFasterIsFoundWithoutTCP(t *testing.T) {
	r := newRig(provider(20e6, "1s"), provider(20e6, "1s"))
	r.Change([2]Options{}, 0)
	r.Change([2]Options{Up: {Bounds: Bounds{}.Within(1e9), Start: 1e6, Best: 2e6}}, 0)
	r.udp[Up] = 10e6
	r.run(20 * second)
	r.wantCapacity(t, Up, 2e6)
	r.run(45 * second)
	r.wantCapacity(t, Up, 4e6)
}

// The connection queues at 300 kbit/s somewhere else, and cannot speak for the call.
func TestASmallWitnessDoesNotThrottleACall(t *testing.T) {
	eachWay(t, provider(20e6, "1s"), func(t *testing.T, r *rig, way int) {
		f := r.start(1, flow{way: way})
		r.run(2 * second)
		f.stopped, r.udp[way] = true, 4e6
		r.run(second)
		r.start(1, flow{way: way, far: 300e3, most: 10})
		for range 50 {
			r.run(100 * ms)
			r.wantCapacity(t, way, 20e6)
		}
	})
}

// The sender uses that edge too, so the data beyond the last that was a grant comes early.
func TestAWindowThatWasNoGrantLeavesNoFalseBase(t *testing.T) {
	r := newRig(provider(20e6, "1s"), provider(20e6, "1s"))
	r.start(1, flow{way: Down, tick: -1})
	r.run(2 * second)
	r.grant = Grant{}
	r.run(100 * ms)
	r.grant = awaited
	for range 100 {
		r.run(10 * ms)
		r.wantCapacity(t, Down, 20e6)
	}
}

func TestAStrangersGapsAreNoLoss(t *testing.T) {
	r := newRig(provider(20e6, "1s"), provider(20e6, "1s"))
	r.start(1, flow{way: Down})
	r.run(2 * second)
	for i := range uint32(200) {
		r.In(r.frameOf(&packet{flow: &flow{port: 50 + uint16(i%2)}, Header: frame.Header{Flags: frame.ACK, Seq: 20e3 * i, Data: 1000}}, Down), r.now)
		r.run(10 * ms)
		r.wantCapacity(t, Down, 20e6)
	}
}

func TestWithNoEstimateItIsNotHeldBack(t *testing.T) {
	eachWay(t, provider(100e6, "1s"), func(t *testing.T, r *rig, way int) {
		r.udp[way] = 80e6
		r.run(7 * second / 10)
		if e := r.Estimate(way); e.Rate < 100e6 || e.Found || e.Evidence != Untimed {
			t.Errorf("%+v", e)
		}
	})
}

func TestAnEarlierEstimateIsWhereItBegins(t *testing.T) {
	var f Finder
	f.Change([2]Options{Up: {Bounds: Bounds{1e6, 1e9}, Start: 300e6}}, 0)
	if up := f.Estimate(Up); up.Capacity != 300e6 || up.Cause != Remembered || f.Estimate(Down) != (Estimate{}) {
		t.Errorf("%+v", up)
	}
	f.Change([2]Options{Up: {Bounds: Bounds{1e6, 200e6}, Start: 5e6}}, second)
	if up := f.Estimate(Up); up.Capacity != 200e6 || up.Rate != 200e6 {
		t.Errorf("%+v", up)
	}
}

// Whatever the link has done, the rate keeps to its bounds, and is found again once the link is steady.
func TestNoHistoryLeavesItStuck(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var rows []row
		var wild time.Duration
		for range rapid.IntRange(1, 8).Draw(t, "rows") {
			lasts, rate := time.Duration(rapid.IntRange(10, 800).Draw(t, "lasts"))*ms, shaper.Rate(rapid.IntRange(0, 20).Draw(t, "rate"))*1e6
			rows, wild = append(rows, row{lasts, rate, time.Duration(rapid.IntRange(5, 40).Draw(t, "delay")) * ms}), wild+lasts
		}
		way, ways := rapid.IntRange(Up, Down).Draw(t, "way"), [2]shaper.Options{provider(20e6, "1s"), provider(20e6, "1s")}
		ways[way] = scheduled(rapid.SampledFrom([]string{"10p", "1s"}).Draw(t, "buffer"), append(rows, row{time.Minute, 5e6, 22 * ms})...)
		r, o := newRig(ways[Up], ways[Down]), Options{Bounds: Bounds{500e3, 15e6}}
		r.Change([2]Options{o, o}, 0)
		r.start(rapid.IntRange(1, 8).Draw(t, "flows"), flow{way: way, tick: rapid.SampledFrom([]time.Duration{ms, -1}).Draw(t, "tick")})
		for r.now < wild+6*second {
			if r.run(20 * ms); r.Estimate(way).Rate < o.Bounds.Min || r.Estimate(way).Rate > o.Bounds.Max {
				t.Fatalf("%+v", r.Estimate(way))
			}
			if r.now/(20*ms)%8 == 0 {
				t.Logf("%v: %+v", r.now, r.Estimate(way))
			}
		}
		if got := r.measure(2 * second)[way]; got.full < 0.85 || got.median > 15*ms {
			t.Fatalf("%+v; %+v", got, r.Estimate(way))
		}
	})
}

// A second finder is given the frames of the first, and so does the same.
func TestAFrameAllocatesNothing(t *testing.T) {
	type sighting struct {
		at  time.Duration
		raw []byte
		way int
	}
	var frames []sighting
	r := newRig(provider(10e6, "10p"), provider(20e6, "1s"))
	r.record = func(raw []byte, way int) { frames = append(frames, sighting{r.now, bytes.Clone(raw), way}) }
	r.start(2, flow{way: Up})
	r.start(2, flow{way: Down})
	r.run(4 * second)

	f, half := newRig(r.providers[Up], r.providers[Down]).Finder, len(frames)/2
	allocations := testing.AllocsPerRun(1, func() { // it calls this once beforehand
		for _, s := range frames[:half] {
			if f.Update(s.at); s.way == Up {
				f.Out(s.raw, awaited, s.at)
			} else {
				f.In(s.raw, s.at)
			}
		}
		frames = frames[half:]
	})
	if allocations > 0 || !f.Estimate(Up).Found || !f.Estimate(Down).Found {
		t.Errorf("%v allocations; %+v", allocations, f.Estimate(Up))
	}
}

// Each header is spliced into a connection that is a witness.
func FuzzFrames(f *testing.F) {
	f.Add(bytes.Repeat([]byte{0, 0, 9, 1}, 12))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRig(provider(5e6, "20p"), provider(5e6, "20p"))
		c := r.start(1, flow{})
		r.run(300 * ms)
		for ; len(data) >= 12; data = data[12:] {
			number := func(i int) uint32 { return uint32(data[i]) << (data[i+1] % 32) }
			p := packet{flow: c, Header: frame.Header{
				Seq: number(0), Ack: number(2), TSval: number(4), TSecr: number(6), Flags: frame.Flags(data[8]), Stamped: data[9]&1 != 0, Data: 5 * int(data[10]),
			}}
			if data[9]&2 != 0 {
				p.block = [2]uint32{number(1), number(3)}
			}
			if data[9]&4 != 0 {
				r.In(r.frameOf(&p, Down), r.now)
			} else {
				r.Out(r.frameOf(&p, Up), Grant{data[9]&8 != 0, data[9] >> 4, data[8]&1 != 0}, r.now)
			}
			r.run(time.Duration(data[11]) * ms / 8)
			for way := range r.ways {
				if e := r.Estimate(way); e.Rate < LeastRate || e.Rate > 1e9 || e.Capacity < LeastRate || e.Capacity > 1e9 {
					t.Fatalf("%+v", e)
				}
			}
		}
	})
}
