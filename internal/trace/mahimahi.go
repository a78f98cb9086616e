package trace

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/shaperd/shaperd/shaper"
)

// mahimahi reads one timestamp a line.
type mahimahi struct {
	milliseconds []uint32
}

// timestamp reads a whole number, which saturates above the limit.
func timestamp(line []byte) (ms uint64, ok bool) {
	for _, c := range bytes.TrimSpace(line) {
		if c < '0' || c > '9' {
			return 0, false
		}
		ms = min(10*ms+uint64(c-'0'), 1<<40)
	}
	return ms, true
}

func (m *mahimahi) add(line []byte) error {
	ms, ok := timestamp(line)
	switch n := len(m.milliseconds); {
	case !ok:
		return fmt.Errorf("%.40q is not a timestamp; write one whole number of milliseconds on each line", bytes.TrimSpace(line))
	case ms > uint64(maxTime/time.Millisecond):
		return errors.New("beyond the limit of 30 days; count milliseconds from the trace's start")
	case n > 0 && uint32(ms) < m.milliseconds[n-1]:
		return fmt.Errorf("%d comes after %d; sort the lines, as with sort -n", ms, m.milliseconds[n-1])
	}
	push(&m.milliseconds, uint32(ms))
	return nil
}

func (m *mahimahi) finish() (*Trace, error) {
	if m.milliseconds[len(m.milliseconds)-1] == 0 {
		return nil, errors.New("the trace takes no time; end it with a timestamp above 0")
	}
	return &Trace{Opportunities: &shaper.Opportunities{Milliseconds: m.milliseconds}}, nil
}
