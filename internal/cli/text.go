package cli

import (
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
)

// Count writes a number and its noun.
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// Printable escapes what a terminal would act on.
func Printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// Shorten cuts a line to a width. It cuts between cells or at least between words, and leaves a mark.
func Shorten(line string, width int) string {
	runes := []rune(line)
	if len(runes) <= width {
		return line
	}
	kept := string(runes[:max(width-1, 0)])
	for _, gap := range []string{"  ", " "} {
		if end := strings.LastIndex(kept, gap); end > len(kept)/2 {
			return kept[:end+1] + "…"
		}
	}
	return kept + "…"
}

// Table lines up the cells of its rows in columns.
func Table(rows ...[]any) string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 3, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = fmt.Sprint(cell)
		}
		_, _ = fmt.Fprintln(w, strings.Join(cells, "\t")) // a Builder cannot fail
	}
	_ = w.Flush()
	return b.String()
}
