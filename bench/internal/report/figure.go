package report

import (
	"bytes"
	"cmp"
	"html/template"
	"image/color"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/shaperd/shaperd/internal/cli"
)

// A Figure is a plot that has been drawn.
type Figure struct {
	// Name is unique in a report, and Caption says what is shown.
	Name, Caption string
	svg           string
}

// WriteSVG writes the plot as a file of its own.
func (f *Figure) WriteSVG(to io.Writer) error {
	_, err := io.WriteString(to, f.svg)
	return err
}

// Inline returns the plot for use in a page. The canvas has escaped every text in it.
func (f *Figure) Inline() template.HTML { return template.HTML(f.svg) }

const width, height = 460, 250 // points

var (
	dashes = [][]vg.Length{nil, {5, 3}, {1.5, 2}, {7, 2, 1.5, 2}}
	shapes = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.SquareGlyph{}, draw.TriangleGlyph{}, draw.CrossGlyph{}}
)

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// brief keeps a user's text from crowding out the plot.
func brief(text string, most int) string {
	if letters := []rune(cli.Printable(text)); len(letters) > most {
		return string(letters[:most-1]) + "…"
	}
	return cli.Printable(text)
}

func (c *chart) draw() (*Figure, error) {
	p, legend := plot.New(), plot.NewLegend()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = brief(c.title, 70), brief(c.xLabel, 60), brief(c.yLabel, 50)
	p.Title.TextStyle.Font, p.X.Label.TextStyle.Font, p.Y.Label.TextStyle.Font = sans(11), sans(10), sans(10)
	p.X.Tick.Label.Font, p.Y.Tick.Label.Font, legend.TextStyle.Font = sans(9), sans(9), sans(9)
	p.Title.Padding, p.Y.Label.Padding, p.X.Label.Padding = 6, 4, 4
	legend.Top, legend.Left, legend.Padding, legend.YOffs = true, true, 3, -20
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{228}
	p.Add(grid)
	room := vg.Length(0)
	for i, l := range c.lines {
		thumbnails, err := c.add(p, i, l)
		if err != nil {
			return nil, err
		}
		if label := brief(l.label, 28); label != "" {
			legend.Add(label, thumbnails...)
			room = max(room, legend.TextStyle.Width(label)+legend.ThumbnailWidth+16)
		}
	}
	c.scale(p)
	canvas := vgsvg.New(width, height)
	whole := draw.New(canvas)
	whole.FillPolygon(color.White, []vg.Point{{}, {X: width}, {X: width, Y: height}, {Y: height}})
	p.Draw(draw.Crop(whole, 4, -room-6, 4, -6))
	legend.Draw(draw.Crop(whole, width-room+4, 0, 0, 0))
	var raw bytes.Buffer
	if _, err := canvas.WriteTo(&raw); err != nil {
		return nil, err
	}
	return &Figure{Caption: strings.TrimSuffix(c.yLabel+" against "+c.xLabel+": "+c.title, ": "), svg: compact(raw.String())}, nil
}

var longNumber = regexp.MustCompile(`[ML]-?\d+\.\d{2,},-?\d+\.\d{2,}`)

// compact drops the prologue, which a page cannot hold, and digits that no screen shows.
func compact(svg string) string {
	_, svg, _ = strings.Cut(svg, "<svg")
	svg = strings.ReplaceAll("<svg"+svg, "font-family:Liberation Sans;", "font-family:Liberation Sans,Arial,Helvetica,sans-serif;")
	return longNumber.ReplaceAllStringFunc(svg, func(pair string) string {
		x, y, _ := strings.Cut(pair, ",")
		return x[:strings.Index(x, ".")+2] + "," + y[:strings.Index(y, ".")+2]
	})
}

// add plots a line, and returns what stands for it in the legend.
func (c *chart) add(p *plot.Plot, number int, l *line) (thumbnails []plot.Thumbnailer, err error) {
	var data struct {
		plotter.XYs
		plotter.YErrors
	}
	aside := 0.0 // keeps the dots of one category apart
	if !c.ordered && len(l.points) > 1 {
		aside = (float64(number) - float64(len(c.lines)-1)/2) * min(0.12, 0.7/float64(len(c.lines)))
	}
	slices.SortStableFunc(l.points, func(a, b point) int { return cmp.Compare(a.x, b.x) })
	for _, at := range l.points {
		data.XYs = append(data.XYs, plotter.XY{X: at.x + aside, Y: at.y})
		data.YErrors = append(data.YErrors, struct{ Low, High float64 }{at.y - at.least, at.most - at.y})
	}
	stroke, dots, err := plotter.NewLinePoints(data)
	if err != nil {
		return nil, err
	}
	if c.ordered {
		stroke.LineStyle = draw.LineStyle{Color: l.colour, Width: 1.2, Dashes: dashes[l.variant%len(dashes)]}
		p.Add(stroke)
		thumbnails = append(thumbnails, stroke)
	}
	if c.ticks == nil {
		return thumbnails, nil
	}
	dots.GlyphStyle = draw.GlyphStyle{Color: l.colour, Radius: 2.8, Shape: shapes[l.variant%len(shapes)]}
	p.Add(dots)
	if slices.ContainsFunc(l.points, func(at point) bool { return at.least < at.most }) {
		bars, err := plotter.NewYErrorBars(data)
		if err != nil {
			return nil, err
		}
		bars.LineStyle, bars.CapWidth = draw.LineStyle{Color: l.colour, Width: 0.7}, 4
		p.Add(bars)
	}
	return append(thumbnails, dots), nil
}

// scale sets the ranges and the ticks, once the lines are in.
func (c *chart) scale(p *plot.Plot) {
	if c.ceiling != 0 && p.Y.Max > c.ceiling/2 {
		p.Y.Min, p.Y.Max = max(min(p.Y.Min-c.ceiling/50, c.ceiling*0.9), 0), max(c.ceiling, p.Y.Max)
	} else if p.Y.Min, p.Y.Max = min(p.Y.Min, 0), p.Y.Max*1.05; p.Y.Max <= 0 {
		p.Y.Max = 1
	}
	p.Y.Tick.Marker, p.X.Tick.Marker = roundTicks{}, roundTicks{}
	if c.ticks == nil {
		return
	}
	const mostLabels = 12
	var ticks plot.ConstantTicks
	letters := 0
	for i, t := range c.ticks {
		if p.X.Min, p.X.Max = min(p.X.Min, t.at), max(p.X.Max, t.at); i%((len(c.ticks)-1)/mostLabels+1) == 0 {
			ticks, letters = append(ticks, plot.Tick{Value: t.at, Label: brief(t.label, 24)}), letters+len(t.label)+2
		}
	}
	switch p.X.Tick.Marker = ticks; {
	case !c.ordered:
		if p.X.Min, p.X.Max = -0.5, float64(len(c.ticks))-0.5; letters > 60 {
			p.X.Tick.Label.Rotation, p.X.Tick.Label.XAlign, p.X.Tick.Label.YAlign = math.Pi/6, draw.XRight, draw.YTop
		}
	case p.X.Min > 0 && p.X.Max >= 16*p.X.Min:
		p.X.Scale = plot.LogScale{}
		p.X.Label.Text += ", logarithmic"
	}
}

// roundTicks steps by 1, 2 or 5 times a power of ten.
type roundTicks struct{}

func (roundTicks) Ticks(least, most float64) (ticks []plot.Tick) {
	rough := (most - least) / 7
	power := math.Pow(10, math.Floor(math.Log10(rough)))
	step := 10 * power
	for _, factor := range []float64{5, 2, 1} {
		if factor*power >= rough {
			step = factor * power
		}
	}
	for n := math.Ceil(least / step); n*step <= most+step/1e6 && len(ticks) < 20; n++ {
		ticks = append(ticks, plot.Tick{Value: n * step, Label: strconv.FormatFloat(n*step, 'f', max(-int(math.Floor(math.Log10(step))), 0), 64)})
	}
	return ticks
}
