package shaper

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/queues"
)

// Each feature is one way to change a plain link.
var features = []func(*Options){
	func(o *Options) { o.Impairments.Loss = Loss{P: 0.1, R: 0.3, Bad: 0.8, Good: 0.01} },
	func(o *Options) {
		o.Impairments.Jitter = Jitter{Size: ms, Distribution: Distribution(o.Seed % 3), Reorders: o.Seed%2 == 0}
	},
	func(o *Options) { o.Impairments.Reorder = Reorder{Share: 0.2, Late: time.Duration(o.Seed/2%2) * ms} },
	func(o *Options) { o.Impairments.Duplicate = 0.1 },
	func(o *Options) { o.Impairments.Corrupt = 0.1 },
	func(o *Options) { o.ClassDelays = []time.Duration{7 * ms} },
}

var traces = []func(*Options){
	func(*Options) {},
	func(o *Options) { o.Opportunities = &Opportunities{Milliseconds: []uint32{0, 1, 1, 2, 9}} },
	func(o *Options) {
		o.Schedule = &Schedule{
			Times: []time.Duration{0, 10 * ms, 25 * ms}, Length: 30 * ms, Rates: []Rate{2e7, 0, 3e6},
			Delays: []time.Duration{9 * ms, ms, 4 * ms}, Losses: []float64{0, 0.1, 0.2}, Buffers: []queues.Limit{{Packets: 30}, {Bytes: 3000}, {Packets: 9}},
		}
		o.Schedule.Prepare()
	},
}

func disciplines() (all []queues.Discipline) {
	for _, text := range append(queues.Names(), "drophead:ecn", "red:ecn,weight=0.2", "red:weight=0.2", "codel:target=1ms,interval=5ms",
		"codel:ecn,target=1ms,interval=5ms", "fq_codel:ecn,target=1ms,interval=5ms", "pie:ecn,target=1ms,update=1ms,burst=0,alpha=50") {
		d, err := queues.Parse(text)
		if err != nil {
			panic(err)
		}
		all = append(all, d)
	}
	return all
}

var twoHosts = &Fairness{Hosts: 1, Caps: []Rate{2e6}, TenantOf: func(p Packet) queues.Tenant {
	return queues.Tenant{Host: uint16(p.Flow % 2), Cap: uint16(p.Flow % 4 / 3)}
}}

// everyCombination calls f with each queue under each trace and each set of features. With none and with all, it adds a scheduler too.
func everyCombination(base Options, f func(Options)) {
	for _, queue := range disciplines() {
		for _, trace := range traces {
			for set := range 1 << len(features) {
				o := base
				o.Queue, o.Seed = queue, base.Seed+uint64(set)
				trace(&o)
				for i, feature := range features {
					if set>>i&1 != 0 {
						feature(&o)
					}
				}
				if f(o); set == 0 || set == 1<<len(features)-1 {
					o.Fairness = twoHosts
					f(o)
				}
			}
		}
	}
}

// Bytes are whole, so each of two readings may be rounded by one.
func TestNoMoreIsSentBetweenTwoReadingsThanCouldBe(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		o := Options{Rate: 3e6, FullFrame: 1514, Buffer: queues.Limit{Packets: 20}}
		rapid.SampledFrom(traces).Draw(t, "trace")(&o)
		r := newRig(o)
		var at time.Duration
		var sent, capacity float64
		for range 50 {
			at += 2 * time.Duration(rapid.IntRange(1, 2e6).Draw(t, "gap"))
			r.send(rapid.IntRange(0, 3).Draw(t, "packets"), rapid.Uint32Range(60, 1514).Draw(t, "length"), at+1)
			s, c := float64(r.Stats(at).BytesSent), o.BytesBy(r.Now())
			if s < sent || s-sent > c-capacity+2 {
				t.Fatalf("%g bytes of %g", s-sent, c-capacity)
			}
			sent, capacity = s, c
		}
	})
}

func TestEveryCombinationKeepsItsPacketsAndTheirOrder(t *testing.T) {
	type arrival struct {
		Gap, Len, Flow uint32
	}
	for example := range 4 {
		var base Options
		arrivals := rapid.Custom(func(t *rapid.T) []arrival {
			base = Options{
				Rate: Rate(rapid.Int64Range(1e6, 2e7).Draw(t, "rate")), Delay: time.Duration(rapid.Int64Range(0, 5e6).Draw(t, "delay")),
				Buffer: queues.Limit{Bytes: Bytes(rapid.Int64Range(1514, 30000).Draw(t, "buffer"))}, FullFrame: 1514, Seed: rapid.Uint64().Draw(t, "seed"),
			}
			return rapid.SliceOfN(rapid.Make[arrival](), 200, 200).Draw(t, "arrivals")
		}).Example(example)
		everyCombination(base, func(o Options) {
			punctual, late := newRig(o), newRig(o)
			var packets []Packet
			for i, a := range arrivals {
				p := Packet{Ref: uint64(i), Len: 42 + a.Len*977%1473, Traits: queues.Traits{Flow: a.Flow % 4, ECN: queues.ECN(a.Flow % 4 / 2)}}
				if p.Class = uint16(int(p.Flow%2) * len(o.ClassDelays)); i > 0 {
					p.Arrival = packets[i-1].Arrival + time.Duration(a.Gap*7919%1e6)
				}
				for due := punctual.Due(); due <= p.Arrival; due = punctual.Due() {
					before := len(punctual.delivered)
					if punctual.collect(due); slices.ContainsFunc(punctual.delivered[before:], func(d Departure) bool { return d.Due != due }) {
						t.Fatalf("%+v: called at %v, and got %v", o, due, punctual.delivered[before:])
					}
				}
				punctual.Arrive(p)
				late.Arrive(p)
				if packets = append(packets, p); !addsUp(punctual.Stats(0)) {
					t.Fatalf("%+v does not add up: %+v", o, punctual.Stats(0))
				}
			}
			punctual.collect(time.Hour)
			late.collect(time.Hour)
			if !slices.Equal(punctual.delivered, late.delivered) || !slices.Equal(punctual.dropped, late.dropped) {
				t.Fatalf("%+v\npunctual: %v, %v\nlate: %v, %v", o, punctual.delivered, punctual.dropped, late.delivered, late.dropped)
			}
			if problem := judge(o, packets, late); problem != "" {
				t.Fatalf("%+v: %s: %v, dropped %v", o, problem, late.delivered, late.dropped)
			}
		})
	}
}

func addsUp(s Stats) bool { return s.PacketsIn == s.PacketsOut+s.PacketsHeld+s.Drops.Total() }

func judge(o Options, packets []Packet, r *rig) (problem string) {
	seen, last := slices.Clone(r.dropped), map[uint32]uint64{}
	ordered := !o.Impairments.Jitter.Reorders && o.Impairments.Reorder.Share == 0
	for _, d := range r.delivered {
		p := packets[d.Ref]
		switch {
		case ordered && d.Ref < last[p.Flow]:
			return "a flow is out of order"
		case d.Due < p.Arrival+o.LeastDelay():
			return "a packet is early"
		case d.Marked && p.ECN != queues.Capable, uint32(d.FlipBit) >= 8*d.Len:
			return "a packet cannot take what is done to it"
		}
		seen, last[p.Flow] = append(seen, d.Ref), d.Ref
	}
	slices.Sort(seen)
	switch s := r.Stats(0); {
	case len(seen) != len(packets) || len(slices.Compact(seen)) != len(packets) || !addsUp(s) || s.PacketsHeld != 0:
		return "a packet is missing, or there twice"
	case !slices.IsSortedFunc(r.delivered, func(a, b Departure) int { return cmp.Compare(a.Due, b.Due) }):
		return "departures go back in time"
	}
	return ""
}

func TestNoAllocationPerPacket(t *testing.T) {
	everyCombination(Options{Rate: 8e6, Delay: 5 * ms, Buffer: queues.Limit{Packets: 64}, FullFrame: 1514, Capacity: 128}, func(o Options) {
		if o.Seed != 0 && o.Seed != 1<<len(features)-1 {
			return // no feature, and all of them
		}
		// The mean is rounded down, so a stray allocation of the runtime's does not count, and one in each run does.
		const runs = 8
		var links []*Link
		for range 1 + runs { // AllocsPerRun warms up with one call
			links = append(links, New(o, func(uint64) {}))
		}
		allocations := testing.AllocsPerRun(runs, func() {
			for i := range 5000 {
				now := time.Duration(i) * ms / 4
				links[0].Arrive(Packet{Len: 1000, Arrival: now, Traits: queues.Traits{Flow: uint32(i % 50)}})
				links[0].Depart(now)
			}
			links = links[1:]
		})
		if allocations != 0 {
			t.Errorf("%+v: %v allocations", o, allocations)
		}
	})
}

// BenchmarkPacket is the cost of the model alone, for a plain link.
func BenchmarkPacket(b *testing.B) {
	l := New(Options{Rate: 10e9, Delay: ms, Buffer: queues.Limit{Packets: 1000}, Capacity: 4096}, func(uint64) {})
	for now := time.Duration(0); b.Loop(); now += time.Microsecond {
		l.Arrive(Packet{Len: 60, Arrival: now})
		l.Depart(now)
	}
}
