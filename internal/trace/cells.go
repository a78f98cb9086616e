package trace

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// split appends the cells of a line, trimmed and unquoted. encoding/csv would
// need to know the separator before the header is found.
func split(cells []string, line string, separator byte) []string {
	start, quoted := 0, false
	for i := 0; i <= len(line); i++ {
		switch {
		case i == len(line), line[i] == separator && !quoted:
			cells = append(cells, strings.TrimFunc(line[start:i], func(r rune) bool { return r == '"' || unicode.IsSpace(r) }))
			start = i + 1
		case line[i] == '"':
			quoted = !quoted
		}
	}
	return cells
}

// heading splits a header's cell, such as "Rate (Mbit/s)" or rate_mbps, into a
// name in lower case and a unit.
func heading(cell string) (name, unit string) {
	rest := strings.TrimLeftFunc(cell, unicode.IsLetter)
	unit = strings.TrimRight(strings.TrimLeft(rest, " _-/(["), " )]")
	if lower := strings.ToLower(unit); lower == "pct" || lower == "percent" {
		unit = "%"
	}
	return strings.ToLower(strings.TrimSuffix(cell, rest)), unit
}

// numbers puts the numbers of one file into the form that flags have.
type numbers struct {
	// commas is set where the separator says that a comma is decimal.
	commas             bool
	sawComma, sawPoint bool
	// doubtful is a number such as 1.000 in such a file. One such as 1.5 clears them all.
	doubtful string
	cleared  bool
}

var (
	thousands  = regexp.MustCompile(`^[1-9]\d{0,2}[,.]\d{3}(\D|$)`)
	scientific = regexp.MustCompile(`^[\d.]+[eE][-+]?\d{1,2}$`)
)

// spell gives a cell a decimal point, and the header's unit if it has none.
func (n *numbers) spell(cell, unit string) (string, error) {
	if strings.IndexByte(cell, '.') >= 0 {
		if n.sawPoint = true; n.commas && !n.cleared {
			n.doubtful, n.cleared = cell, !thousands.MatchString(cell)
		}
	}
	if strings.IndexByte(cell, ',') >= 0 {
		if !n.commas && thousands.MatchString(cell) {
			return "", errors.New("the comma may be decimal or mark thousands; use a decimal point and no thousands separator")
		}
		cell, n.sawComma = strings.Replace(cell, ",", ".", 1), true
	}
	if n.sawComma && n.sawPoint {
		return "", errors.New("the file has numbers with commas and with points; use one as the decimal sign, and no thousands separator")
	}
	if last := cell[len(cell)-1]; last < '0' || last > '9' {
		return cell, nil
	}
	if strings.ContainsAny(cell, "eE") && scientific.MatchString(cell) {
		if number, err := strconv.ParseFloat(cell, 64); err == nil {
			cell = strconv.FormatFloat(number, 'f', -1, 64)
		}
	}
	return cell + unit, nil
}

// check returns an error if the file as a whole leaves a number in doubt.
func (n *numbers) check() error {
	if n.doubtful != "" && !n.cleared {
		return fmt.Errorf("between semicolons, the point in %q may mark thousands; use no thousands separator, or write a decimal comma", n.doubtful)
	}
	return nil
}

// cutComment splits a line at its first # outside quotes.
func cutComment(line []byte) (data, comment []byte) {
	for i, quoted := 0, false; i < len(line); i++ {
		if quoted = quoted != (line[i] == '"'); line[i] == '#' && !quoted {
			return line[:i], line[i+1:]
		}
	}
	return line, nil
}
