package plan

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/shaper"
)

const (
	fullFrame = 1514
	// leastBuffer is the fewest packets that are ever advised. TCP sends two or three at once.
	leastBuffer = 5
	// leastWindow is about what a flow needs to recover from a loss without a timeout.
	leastWindow = 10
	// leastTime is how long a buffer must be to ride out an ordinary machine's stalls. linkpaced's pacer is as long.
	leastTime = 3 * time.Millisecond
	linkpaced = "linkpaced"
)

// A Question describes a link and its load.
type Question struct {
	Rate  units.Rate
	RTT   time.Duration
	Flows int
	// Buffer is nil to ask for the smallest that gives the Target, which is a share of the rate.
	Buffer *shaper.BufferSize
	Target float64
}

// A Plan is the answer. Its JSON keys are part of the interface, and docs/planning.md describes them.
type Plan struct {
	RateBPS     int64        `json:"rate_bps"`
	RTTSeconds  float64      `json:"rtt_seconds"`
	Flows       int          `json:"flows"`
	Target      float64      `json:"target"`
	BDPBytes    int64        `json:"bdp_bytes"`
	Controllers []Prediction `json:"controllers"`
	Warnings    []string     `json:"warnings"`
	// Advice names one of the controllers, and Command runs it.
	Advice  string `json:"advice"`
	Command string `json:"command"`
}

// A Prediction is for one controller.
type Prediction struct {
	Name          string  `json:"name"`
	BufferBytes   int64   `json:"buffer_bytes"`
	BufferPackets int     `json:"buffer_packets"`
	BufferBDP     float64 `json:"buffer_bdp"`
	// DelaySeconds is that of the full buffer.
	DelaySeconds       float64 `json:"delay_seconds"`
	Utilisation        float64 `json:"utilisation"`
	Beta               float64 `json:"beta"`
	ConvergenceEpochs  float64 `json:"convergence_epochs"`
	ConvergenceSeconds float64 `json:"convergence_seconds"`
	SlowStartOverflows int     `json:"slow_start_overflows"`
}

// Answer works out the plan.
func (q Question) Answer() Plan {
	bdp := q.Rate.In(q.RTT)
	p := Plan{RateBPS: int64(q.Rate), RTTSeconds: q.RTT.Seconds(), Flows: q.Flows, Target: q.Target, BDPBytes: int64(bdp)}
	for _, m := range models {
		p.Controllers = append(p.Controllers, q.predict(m))
	}
	p.Controllers = append(p.Controllers, q.predictLinkpaced())
	advised := q.advise(p.Controllers)
	p.Advice, p.Warnings = advised.Name, q.warnings(advised)
	p.Command = fmt.Sprintf("sudo shaperd --lan eth1 --wan eth2 --rate %s --rtt %s --buffer %dp --cc %s",
		exactly(int64(q.Rate), "bit", "kbit", "mbit", "gbit"), exactly(int64(q.RTT), "ns", "us", "ms", "s"), advised.BufferPackets, advised.Name)
	return p
}

// exactly writes a number in the largest of some units, which rise by thousands, that loses nothing.
func exactly(n int64, names ...string) string {
	for n%1000 == 0 && len(names) > 1 {
		n, names = n/1000, names[1:]
	}
	return fmt.Sprint(n, names[0])
}

func (q Question) pipe() float64 { return float64(q.Rate) * q.RTT.Seconds() / 8 / fullFrame }

func (q Question) frameTime() float64 { return 8 * fullFrame / float64(q.Rate) }

// givenBuffer returns it in full frames.
func (q Question) givenBuffer() int {
	limit := q.Buffer.Limit(shaper.Load{Rate: q.Rate, RTT: q.RTT, Flows: float64(q.Flows), FullFrame: fullFrame})
	return cmp.Or(limit.Packets, int(limit.Bytes/fullFrame))
}

// bufferFor returns the buffer in full frames.
func (q Question) bufferFor(m model) int {
	if q.Buffer != nil {
		return q.givenBuffer()
	}
	const rounding = 1e-12
	enough := 2 * (q.pipe() + 3*math.Sqrt(float64(q.Flows)))
	return leastBuffer + sort.Search(int(math.Ceil(enough)), func(more int) bool {
		return m.utilisation(q.pipe(), float64(leastBuffer+more), q.Flows) >= q.Target-rounding
	})
}

// predictLinkpaced needs no sawtooth: the pacer keeps the link busy, but for the machine's stalls, and sets the shares.
func (q Question) predictLinkpaced() Prediction {
	const utilisation, settling = 0.995, 50 * time.Millisecond
	frames := leastBuffer
	if q.Buffer != nil {
		frames = q.givenBuffer()
	}
	return Prediction{
		Name: linkpaced, BufferBytes: int64(frames) * fullFrame, BufferPackets: frames, BufferBDP: float64(frames) / q.pipe(),
		DelaySeconds: float64(frames)*q.frameTime() + leastTime.Seconds(), Utilisation: utilisation, Beta: 1, ConvergenceSeconds: settling.Seconds(),
	}
}

func (q Question) predict(m model) Prediction {
	frames := q.bufferFor(m)
	pipe, buffer, frameTime := q.pipe(), float64(frames), q.frameTime()
	epochs, packets := m.convergence(pipe, buffer, q.Flows)
	return Prediction{
		Name: m.name, BufferBytes: int64(frames) * fullFrame, BufferPackets: frames, BufferBDP: buffer / pipe, DelaySeconds: buffer * frameTime,
		Utilisation: m.utilisation(pipe, buffer, q.Flows), Beta: m.tooth(pipe, buffer).beta,
		ConvergenceEpochs: epochs, ConvergenceSeconds: packets * frameTime, SlowStartOverflows: m.overflows(pipe, buffer),
	}
}

// advise picks the default controller if it will do, since it is fair to Reno.
func (q Question) advise(all []Prediction) Prediction {
	named := func(name string) Prediction {
		return all[slices.IndexFunc(all, func(p Prediction) bool { return p.Name == name })]
	}
	if p := named("aimd"); q.Buffer == nil || p.Utilisation >= min(q.Target, named(linkpaced).Utilisation) {
		return p
	}
	return named(linkpaced)
}

func (q Question) warnings(advised Prediction) []string {
	warnings := []string{}
	if n := (model{}).overflows(q.pipe(), float64(advised.BufferPackets)); n > 0 {
		warnings = append(warnings, fmt.Sprintf("An unsplit flow's slow start overflows the advised buffer %s before it fills the link, which slows short transfers. A split one is paced.",
			map[int]string{2: "twice", 3: "three times"}[n]))
	}
	if advised.Name == linkpaced {
		return append(warnings, fmt.Sprintf("aimd needs a larger buffer to fill %s. linkpaced adds a queue of its own, of about 3 ms, which is counted above.", units.FormatShare(q.Target)))
	}
	if window := (q.pipe() + float64(advised.BufferPackets)) / float64(q.Flows); window < leastWindow {
		warnings = append(warnings, fmt.Sprintf("With a window of %.3g packets for each flow, bursts and timeouts cause much loss. --cc linkpaced loses none.", window))
	}
	if advised.DelaySeconds < leastTime.Seconds() {
		warnings = append(warnings, "The buffer lasts under 3 ms. A longer stall of the gateway leaves the link idle, so expect less on a busy or virtual machine.")
	}
	if _, err := shaper.ParseBufferSize(fmt.Sprint(advised.BufferPackets, "p")); err != nil {
		warnings = append(warnings, fmt.Sprintf("shaperd refuses this buffer: %v.", err))
	}
	return warnings
}
