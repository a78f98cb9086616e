package report

import (
	"image/color"
	"slices"
	"strings"

	"github.com/shaperd/shaperd/bench/internal/results"
)

func rgb(hex uint32) color.RGBA {
	return color.RGBA{uint8(hex >> 16), uint8(hex >> 8), uint8(hex), 255}
}

// controllerColours are the same in every report.
var controllerColours = map[string]uint32{
	"reno": 0x555555, "paced-reno": 0x8c6d31, "tahoe": 0xa0a020, "cubic": 0xe69f00, "bbr": 0xd62728,
	"aimd": 0x0060b0, "aimd-switched": 0x56b4e9, "westwood": 0x009e73, "paced-westwood": 0x7fc95a, "arb": 0x9450c8,
	"linkpaced": 0xe0409a,
}

// spareColours go to other controllers, and to lines that are of none.
var spareColours = []uint32{0x111111, 0x00727a, 0x7a1f4f, 0xb0a8c8, 0xc98f7a, 0x2f3f7f}

// A palette has the colour of each controller in a report, by its name without options.
type palette map[string]color.RGBA

func newPalette(all []*results.Experiment) palette {
	p, spares := palette{}, 0
	for _, e := range all {
		for _, part := range e.Parts {
			for _, c := range part.Cases {
				for _, g := range c.Groups {
					name := baseName(g.Controller)
					if _, known := p[name]; known || name == "" {
						continue
					}
					hex, fixed := controllerColours[name]
					if !fixed {
						spares++
						hex = spareColours[len(spareColours)-1-(spares-1)%len(spareColours)]
					}
					p[name] = rgb(hex)
				}
			}
		}
	}
	return p
}

func baseName(controller string) string {
	name, _, _ := strings.Cut(strings.ToLower(controller), ":")
	return strings.TrimSpace(name)
}

// among returns the first of some values that names a controller, or "".
func (p palette) among(values []string) string {
	if i := slices.IndexFunc(values, func(value string) bool { _, ok := p[baseName(value)]; return ok }); i >= 0 {
		return baseName(values[i])
	}
	return ""
}

// paint gives each line its controller's colour. Lines of the same colour get different dashes.
func (p palette) paint(lines []*line) {
	taken, spares := map[color.RGBA]int{}, 0
	for _, l := range lines {
		var known bool
		if l.colour, known = p[baseName(l.controller)]; !known {
			l.colour, spares = rgb(spareColours[spares%len(spareColours)]), spares+1
		}
		l.variant = taken[l.colour]
		taken[l.colour]++
	}
}
