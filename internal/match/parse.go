package match

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// MaxValues is the most values that one condition takes.
const MaxValues = 64

// Conditions are the names that Add knows.
var Conditions = []string{"prefix", "port", "vlan", "dscp"}

// Add gives one of the Conditions more values, which commas separate.
func (c *Class) Add(condition, text string) (err error) {
	for value := range strings.SplitSeq(strings.ToLower(text), ",") {
		switch value = strings.TrimSpace(value); condition {
		case "prefix":
			err = add(&c.Prefixes, value, parsePrefix)
		case "port":
			err = add(&c.Ports, value, rangeOf(1, 65535, "a port"))
		case "vlan":
			err = add(&c.VLANs, value, rangeOf(0, 4095, "a VLAN"))
		default:
			err = add(&c.DSCPs, value, parseDSCP)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func add[T any](values *[]T, text string, parse func(string) (T, error)) error {
	if len(*values) == MaxValues {
		return fmt.Errorf("more than %d values; put the rest in another rule", MaxValues)
	}
	value, err := parse(text)
	if err == nil {
		*values = append(*values, value)
	}
	return err
}

func parsePrefix(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		text += "/" + strconv.Itoa(address.BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	switch {
	case err != nil, prefix.Addr().Is4In6():
		return prefix, errors.New("not a prefix; write one such as 192.0.2.0/24, 192.0.2.7 or 2001:db8::/32")
	case prefix != prefix.Masked():
		return prefix, fmt.Errorf("has bits set beyond its length; write %v for the network, or %v for the host", prefix.Masked(), prefix.Addr())
	}
	return prefix, nil
}

func rangeOf(least, most uint64, what string) func(string) (Range, error) {
	return func(text string) (Range, error) {
		from, to, isRange := strings.Cut(text, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
		last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
		if firstErr != nil || lastErr != nil || first < least || first > last || last > most {
			return Range{}, fmt.Errorf("not %s; use a number from %d to %d, or a rising range such as 10-20", what, least, most)
		}
		return Range{uint16(first), uint16(last)}, nil
	}
}

// dscpNames are those of RFC 2474, 2597, 3246 and 8622.
var dscpNames = func() map[string]uint16 {
	names := map[string]uint16{"ef": 46, "le": 1}
	for class := range uint16(8) {
		names[fmt.Sprint("cs", class)] = 8 * class
		for drop := uint16(1); drop <= 3 && class >= 1 && class <= 4; drop++ {
			names[fmt.Sprint("af", 10*class+drop)] = 8*class + 2*drop
		}
	}
	return names
}()

func parseDSCP(text string) (Range, error) {
	if value, ok := dscpNames[text]; ok {
		return Range{value, value}, nil
	}
	r, err := rangeOf(0, 63, "a DSCP")(text)
	if err != nil {
		return r, fmt.Errorf("%w, or a name such as ef, af21 or cs1", err)
	}
	return r, nil
}
