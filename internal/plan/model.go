// Package plan predicts how much of a link each controller fills with a given buffer. It is pure.
package plan

import "math"

// A model is a controller's additive increase and multiplicative decrease. Windows are in
// packets, and pipe is the bandwidth-delay product.
type model struct {
	name string
	// backoff returns β for the peak window of all flows together.
	backoff func(pipe, peak float64) float64
	// increase returns α, the growth of one flow in a round trip.
	increase func(beta float64) float64
	// pacedStart is set if slow start does not send in bursts.
	pacedStart bool
}

// adaptive is Shorten and Leith's β = RTTmin/RTTmax, from a half up to a bound.
func adaptive(most float64) func(pipe, peak float64) float64 {
	return func(pipe, peak float64) float64 { return min(max(pipe/peak, 0.5), most) }
}

func one(float64) float64           { return 1 }
func friendly(beta float64) float64 { return 2 * (1 - beta) }

// Westwood's BWE·RTTmin would be the pipe, whatever the peak. But BWE is a mean that includes the
// recoveries, and so falls short: a loss costs about a tenth of the window.
var models = []model{
	{"reno", adaptive(0.5), one, false},
	{"paced-reno", adaptive(0.5), one, true},
	{"aimd", adaptive(0.8), friendly, true},
	{"aimd-switched", adaptive(0.75), friendly, true},
	{"westwood", adaptive(0.9), one, true},
	{"paced-westwood", adaptive(0.9), one, true},
}

// usable returns what bursts leave of a buffer for the sawtooth. An ACK releases two packets, and a third when the window
// grows. The bursts of n flows add up as √n. And a paced flow may send an eighth of the buffer at once, or half that on average.
func usable(buffer float64, flows int) float64 {
	return max(buffer*15/16-3*math.Sqrt(float64(flows)), 0)
}

// A tooth is one congestion epoch of flows that all back off together.
type tooth struct {
	beta float64
	// sent and capacity are the packets that the link carries in it, and could, if the window grows by one each round trip.
	sent, capacity float64
}

// tooth integrates the sawtooth. A round trip with window w sends w packets, and lasts
// as long as the link needs for the pipe or for w, whichever is more.
func (m model) tooth(pipe, buffer float64) tooth {
	peak := pipe + buffer
	beta := m.backoff(pipe, peak)
	trough := beta * peak
	idle := max(pipe-trough, 0)
	sent := (peak*peak - trough*trough) / 2
	return tooth{beta: beta, sent: sent, capacity: sent + idle*idle/2}
}

// utilisation is the greater of two lower bounds: that for synchronised flows, and that for
// independent ones, whose windows add up to a normal distribution (Mascolo and Vacirca, equation 9).
// There σ of a window is 1/(3√3) of its mean, which is the case β = ½ of this.
func (m model) utilisation(pipe, buffer float64, flows int) float64 {
	buffer = usable(buffer, flows)
	t := m.tooth(pipe, buffer)
	spread := (1 - t.beta) / (1 + t.beta) / math.Sqrt(3)
	sigma := spread * (pipe + buffer) / math.Sqrt(float64(flows))
	return max(t.sent/t.capacity, math.Erf(buffer/(2*math.Sqrt2*sigma)))
}

// convergence returns the epochs in which flows come 95% of the way to their shares, and how
// many packets the link could send in them. Each takes at least a round trip.
func (m model) convergence(pipe, buffer float64, flows int) (epochs, packets float64) {
	t := m.tooth(pipe, buffer)
	epochs = math.Log(0.05) / math.Log(t.beta)
	return epochs, epochs * max(t.capacity/(float64(flows)*m.increase(t.beta)), pipe)
}

// overflows returns how often slow start overruns the buffer before the pipe is full, or 0
// if only once, at its proper end (Razdan, Nandan, Wang, Sanadidi and Gerla, equations 1 and 2).
func (m model) overflows(pipe, buffer float64) int {
	switch share := buffer / (pipe + 1); {
	case m.pacedStart, share >= 1.0/3:
		return 0
	case share >= 1.0/7:
		return 2
	}
	return 3
}
