package shaper

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/units"
)

// Impairments befall a packet once it has been serialised. The zero value is none.
type Impairments struct {
	Loss    Loss
	Jitter  Jitter
	Reorder Reorder
	// Duplicate and Corrupt are probabilities.
	Duplicate, Corrupt float64
	// Slot, if not 0, has packets arrive together at its multiples, as from a radio or a router with a coarse timer.
	Slot time.Duration
}

// String lists the impairments that are on.
func (i Impairments) String() string {
	var on []string
	add := func(is bool, name string, value any) {
		if is {
			on = append(on, fmt.Sprint(name, " ", value))
		}
	}
	add(i.Loss != Loss{}, "loss", i.Loss)
	add(i.Jitter.Size != 0, "jitter", i.Jitter)
	add(i.Reorder.Share != 0, "reorder", i.Reorder)
	add(i.Duplicate != 0, "duplicate", units.FormatShare(i.Duplicate))
	add(i.Corrupt != 0, "corrupt", units.FormatShare(i.Corrupt))
	add(i.Slot != 0, "slot", units.FormatDuration(i.Slot))
	return strings.Join(on, "; ")
}

// Loss is the Gilbert-Elliott model. A link loses a share Good or Bad of its
// packets, as its state is. After each packet it turns bad with probability P, or
// good again with probability R. With P = 0, losses are independent.
type Loss struct {
	P, R, Bad, Good float64
}

const gilbertElliott = "gemodel"

var lossOptions = []choice.Option{
	{Name: "p", Default: 0.01, Max: 1, Kind: choice.Percent, Help: "chance that a good link turns bad"},
	{Name: "r", Default: 0.25, Max: 1, Kind: choice.Percent, Help: "chance that a bad link turns good"},
	{Name: "bad", Default: 1, Max: 1, Kind: choice.Percent, Help: "loss while it is bad"},
	{Name: "good", Max: 1, Kind: choice.Percent, Help: "loss while it is good"},
}

// ParseLoss reads a percentage, or gemodel[:key=value,…].
func ParseLoss(text string) (Loss, error) {
	name, options, err := choice.Split(text)
	if err != nil {
		return Loss{}, err
	}
	if name == gilbertElliott || name == "ge" || name == "gilbert-elliott" {
		v, err := choice.Parse(name, options, lossOptions)
		return Loss{P: v["p"], R: v["r"], Bad: v["bad"], Good: v["good"]}, err
	}
	share, err := units.ParseShare(text)
	if err != nil {
		return Loss{}, fmt.Errorf("%w, or %s:p=1%%,r=25%%", err, gilbertElliott)
	}
	return Loss{Good: share}, nil
}

func (l Loss) String() string {
	if l.P == 0 {
		return units.FormatShare(l.Good)
	}
	f := units.FormatShare
	return fmt.Sprintf("%s:p=%s,r=%s,bad=%s,good=%s", gilbertElliott, f(l.P), f(l.R), f(l.Bad), f(l.Good))
}

// Jitter varies each packet's delay around its mean.
type Jitter struct {
	// Size is the half-width of a uniform distribution, and otherwise the standard deviation.
	Size         time.Duration
	Distribution Distribution
	// Reorders lets a packet overtake those before it.
	Reorders bool
}

// A Distribution is the shape of jitter.
type Distribution uint8

// The distributions. Normal is cut off at 4 standard deviations, and Pareto, whose
// shape is 3, at 10.
const (
	Uniform Distribution = iota
	Normal
	Pareto
)

var jitterOptions = []choice.Option{
	{Name: "distribution", Words: []string{"uniform", "normal", "pareto"}, Help: "its shape"},
	{Name: "reorder", Words: choice.Switch, Help: "let packets overtake"},
}

// ParseJitter reads TIME[:option,…], as in 2ms:normal,reorder.
func ParseJitter(text string) (Jitter, error) {
	size, options, err := choice.Split(text)
	if err != nil {
		return Jitter{}, err
	}
	var j Jitter
	if j.Size, err = units.ParseDuration(size, 5*time.Second); err != nil {
		return Jitter{}, fmt.Errorf("%w, with any options after it, as in 2ms:normal", err)
	}
	v, err := choice.Parse("jitter", options, jitterOptions)
	j.Distribution, j.Reorders = Distribution(v["distribution"]), v.On("reorder")
	return j, err
}

func (j Jitter) String() string {
	text := strings.ReplaceAll(units.FormatDuration(j.Size), " ", "") + ":" + jitterOptions[0].Words[j.Distribution]
	if j.Reorders {
		text += ",reorder"
	}
	return text
}

// A Pareto variable of shape 3 and scale 1 has this mean and deviation.
const paretoMean, paretoDeviation = 1.5, 0.8660254037844386

// bounds returns the least and the greatest draw.
func (j Jitter) bounds() (least, most time.Duration) {
	in := [...][2]float64{Uniform: {-1, 1}, Normal: {-4, 4}, Pareto: {(1 - paretoMean) / paretoDeviation, 10}}[j.Distribution]
	return time.Duration(in[0] * float64(j.Size)), time.Duration(in[1] * float64(j.Size))
}

func (j Jitter) draw(random *rand.Rand) time.Duration {
	var x float64
	switch j.Distribution {
	case Uniform:
		x = 2*random.Float64() - 1
	case Normal:
		x = random.NormFloat64()
	case Pareto:
		x = (1/math.Cbrt(1-random.Float64()) - paretoMean) / paretoDeviation
	}
	least, most := j.bounds()
	return min(max(time.Duration(x*float64(j.Size)), least), most)
}

// Reorder picks packets to arrive out of turn.
type Reorder struct {
	Share float64
	// Gap is the least number of packets from one that is picked to the next.
	Gap int
	// Late is how long they are held back. If it is 0, they skip the delay instead.
	Late time.Duration
}

var reorderOptions = []choice.Option{
	{Name: "late", Max: 60, Kind: choice.Time, Help: "hold them back by this, where 0 has them skip the delay"},
	{Name: "gap", Default: 1, Min: 1, Max: 1e6, Kind: choice.Whole, Help: "least distance, in packets, between two that are picked"},
}

// ParseReorder reads PERCENTAGE[:key=value,…].
func ParseReorder(text string) (Reorder, error) {
	share, options, err := choice.Split(text)
	if err != nil {
		return Reorder{}, err
	}
	var r Reorder
	if r.Share, err = units.ParseShare(share); err != nil {
		return Reorder{}, err
	}
	v, err := choice.Parse("reorder", options, reorderOptions)
	if r.Share == 0 {
		return Reorder{}, err
	}
	r.Gap, r.Late = int(v["gap"]), v.Duration("late")
	return r, err
}

func (r Reorder) String() string {
	return choice.Join(units.FormatShare(r.Share), choice.Values{"late": float64(r.Late) / 1e9, "gap": float64(max(r.Gap, 1))}, reorderOptions)
}
