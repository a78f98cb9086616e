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
// elsewhere as a line for each fifth. A failure to show it is of no consequence.
type Progress struct {
	to     io.Writer
	label  string
	total  time.Duration
	bar    *progressbar.ProgressBar // nil unless to is a terminal
	fifths time.Duration            // lines printed so far
}

// NewProgress starts one.
func NewProgress(to io.Writer, label string, total time.Duration) *Progress {
	p := &Progress{to: to, label: label, total: total}
	if file, ok := to.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		p.bar = progressbar.NewOptions64(total.Milliseconds(), progressbar.OptionSetWriter(to),
			progressbar.OptionSetDescription(label), progressbar.OptionSetWidth(30),
			progressbar.OptionThrottle(200*time.Millisecond), progressbar.OptionClearOnFinish())
	}
	return p
}

// Show moves it on.
func (p *Progress) Show(elapsed time.Duration) {
	if p.bar != nil {
		_ = p.bar.Set64(elapsed.Milliseconds())
	} else if elapsed >= p.fifths*p.total/5 {
		_, _ = fmt.Fprintf(p.to, "%s: %d%%\n", p.label, 20*int(p.fifths))
		p.fifths++
	}
}

// Clear removes the bar.
func (p *Progress) Clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
