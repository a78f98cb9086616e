package shaper

import (
	"fmt"
	"strconv"
	"strings"
)

// Overhead is what a frame is charged beyond its length, which runs from the
// destination address to the end of the payload. The zero value charges nothing.
type Overhead struct {
	// Extra is added to every frame. It may be negative.
	Extra int
	// Minimum is the least that a frame is charged.
	Minimum int
}

const (
	ethernetHeader = 14
	maxOverhead    = 1024
)

var framings = map[string]Overhead{
	"ethernet": {Extra: 24, Minimum: 84}, // check sequence 4, preamble 8, gap 12
	"docsis":   {Extra: 4, Minimum: 64},  // check sequence
	"ip":       {Extra: -ethernetHeader},
}

// ParseOverhead reads a number of bytes, or the name of a framing.
func ParseOverhead(text string) (Overhead, error) {
	text = strings.ToLower(strings.Join(strings.Fields(text), ""))
	if o, ok := framings[text]; ok {
		return o, nil
	}
	extra, err := strconv.Atoi(strings.TrimSuffix(text, "b"))
	if err != nil || extra < -ethernetHeader || extra > maxOverhead {
		return Overhead{}, fmt.Errorf("not an overhead; use ethernet, docsis, ip, or a number of bytes from %d to %d",
			-ethernetHeader, maxOverhead)
	}
	return Overhead{Extra: extra}, nil
}

// Charge returns the size on the link of a frame of the given length.
func (o Overhead) Charge(length uint32) uint32 {
	return uint32(max(int(length)+o.Extra, o.Minimum, 1))
}
