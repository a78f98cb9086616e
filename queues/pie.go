package queues

import (
	"math/rand/v2"
	"time"

	"github.com/shaperd/shaperd/internal/choice"
)

var pieOptions = []choice.Option{
	ecnOption,
	{Name: "target", Default: 0.015, Min: 1e-6, Max: 60, Kind: choice.Time, Help: "queueing delay to steer to"},
	{Name: "update", Default: 0.015, Min: 1e-4, Max: 10, Kind: choice.Time, Help: "time between updates of the probability"},
	{Name: "burst", Default: 0.15, Max: 60, Kind: choice.Time, Help: "how long a burst passes untouched"},
	{Name: "alpha", Default: 0.125, Min: 0.001, Max: 1000, Help: "gain on the distance from the target, in Hz"},
	{Name: "beta", Default: 1.25, Max: 1000, Help: "gain on the change of delay, in Hz"},
	{Name: "mark_max", Default: 0.1, Max: 1, Kind: choice.Percent, Help: "probability above which `ecn` drops after all"},
}

// pie is Proportional Integral controller Enhanced, RFC 8033: section 4, with the
// ECN of 5.1 and the capped step of 5.5. It takes delay from timestamps.
type pie struct {
	*dropTail
	target, period, maxBurst time.Duration
	alpha, beta, markMax     float64
	fullFrame                Bytes
	random                   *rand.Rand

	probability      float64
	waited, oldDelay time.Duration // of the last packet to leave; at the last update
	burst, next      time.Duration
}

func newPIE(b *backlog, o Options) discipline {
	v := o.Discipline.values
	return &pie{
		dropTail: fifoOf(b, o), target: v.Duration("target"), period: v.Duration("update"), maxBurst: v.Duration("burst"),
		alpha: v["alpha"], beta: v["beta"], markMax: v["mark_max"], fullFrame: o.FullFrame, random: o.Rand,
	}
}

func (q *pie) enqueue(p Packet) {
	q.catchUp(p.Arrival)
	calm := q.oldDelay < q.target/2
	if q.probability == 0 && calm && q.delay(p.Arrival) < q.target/2 {
		q.burst = q.maxBurst
	}
	spared := q.burst > 0 || calm && q.probability < 0.2 || q.bytes <= 2*q.fullFrame || !q.fits(p)
	if !spared && q.random.Float64() < q.probability && (q.probability > q.markMax || !q.mark(&p)) {
		q.drop(p, CauseAQM)
		return
	}
	q.dropTail.enqueue(p)
}

func (q *pie) dequeue(now time.Duration) (Packet, bool) {
	q.catchUp(now)
	p, ok := q.dropTail.dequeue(now)
	q.waited = now - p.Arrival
	return p, ok
}

// delay counts the oldest packet's wait too, since in an outage none leaves.
func (q *pie) delay(now time.Duration) time.Duration {
	if q.packets == 0 {
		return 0
	}
	return max(q.waited, now-q.waiting.At(0).Arrival)
}

// catchUp runs the updates that a timer would have.
func (q *pie) catchUp(now time.Duration) {
	for ; q.next <= now; q.next += q.period {
		idle, stuck := q.packets == 0 && q.oldDelay == 0 && q.probability == 0, q.probability == 1 && q.packets > 0 && q.oldDelay > q.target
		if skipped := (now - q.next) / q.period * q.period; idle || stuck { // further updates would change nothing
			q.next, q.burst = q.next+skipped, max(q.burst-skipped, 0)
		}
		q.update(q.delay(q.next))
	}
}

// update is section 4.2.
func (q *pie) update(delay time.Duration) {
	step := q.alpha*(delay-q.target).Seconds() + q.beta*(delay-q.oldDelay).Seconds()
	if q.probability >= 0.1 {
		step = min(step, 0.02)
	} else {
		// Halved below 10%, and quartered again for each further tenth down to 10⁻⁶.
		step /= 2
		for _, bound := range [...]float64{1e-2, 1e-3, 1e-4, 1e-5, 1e-6} {
			if q.probability < bound {
				step /= 4
			}
		}
	}
	if q.probability += step; delay == 0 && q.oldDelay == 0 {
		q.probability *= 0.98
	}
	q.probability = min(max(q.probability, 0), 1)
	q.oldDelay, q.burst = delay, max(q.burst-q.period, 0)
}
