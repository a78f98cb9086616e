package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// A Progress shows how far a timed run has come: as a bar on a terminal, and
// elsewhere as a line for each fifth, or each minute. A failure to show it is of no consequence.
type Progress struct {
	to    io.Writer
	label string
	total time.Duration
	bar   *progressbar.ProgressBar // nil unless to is a terminal
	next  time.Duration            // when the next line is due
}

const barSteps = 1000

// IsTerminal reports whether w is one.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// NewProgress starts one.
func NewProgress(to io.Writer, label string, total time.Duration) *Progress {
	p := &Progress{to: to, label: label, total: total}
	if IsTerminal(to) {
		p.bar = progressbar.NewOptions(barSteps+1, progressbar.OptionSetWriter(to), progressbar.OptionSetWidth(30),
			progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false),
			progressbar.OptionThrottle(200*time.Millisecond), progressbar.OptionClearOnFinish())
	}
	return p
}

// Revise gives it a new label and length.
func (p *Progress) Revise(label string, total time.Duration) { p.label, p.total = label, total }

// Show moves it on.
func (p *Progress) Show(elapsed time.Duration) {
	share, left := float64(elapsed)/float64(max(p.total, elapsed, 1)), Roughly(max(p.total-elapsed, 0))
	if p.bar != nil {
		p.bar.Describe(fmt.Sprintf("%s, %s left", p.label, left))
		_ = p.bar.Set(int(share * barSteps))
	} else if elapsed >= p.next {
		_, _ = fmt.Fprintf(p.to, "%s: %.0f%%, %s left\n", p.label, 100*share, left)
		p.next += min(p.total/5, time.Minute)
	}
}

// Clear removes the bar.
func (p *Progress) Clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}

// Roughly prints a long time as people say it.
func Roughly(d time.Duration) string {
	switch {
	case d > 0 && d < 2*time.Second:
		return fmt.Sprintf("%.2g s", d.Seconds())
	case d < 100*time.Second:
		return fmt.Sprintf("%.0f s", d.Seconds())
	case d < 100*time.Minute:
		return fmt.Sprintf("%.0f min", d.Minutes())
	}
	if d >= 100*time.Hour {
		return fmt.Sprintf("%.0f days", d.Hours()/24)
	}
	return fmt.Sprintf("%.1f h", d.Hours())
}
