package trace

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shaperd/shaperd/internal/choice"
	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/shaper"
)

// minStep is the least time from one row to the next.
const minStep = time.Microsecond

var (
	settings = []string{"rate", "delay", "loss", "buffer"}
	ignored  = []string{"", "note", "comment"}
)

// A schedule reads the rows of a CSV file.
type schedule struct {
	separator byte
	columns   []column
	numbers   numbers
	cells     []string

	shaper.Schedule
	buffers []shaper.BufferSize
	// last is the time of the last row and step its distance from the one before.
	// Rows that change nothing are not stored.
	last, step time.Duration
	values     row
}

type column struct{ name, unit string }

type row struct {
	rate   shaper.Rate
	delay  time.Duration
	loss   float64
	buffer shaper.BufferSize
}

// newSchedule returns nil if the line is not a header, which has a cell named time
// and at least one more.
func newSchedule(line string) (*schedule, error) {
	for _, separator := range []byte{';', '\t', ',', '|'} {
		s := &schedule{separator: separator, numbers: numbers{commas: separator == ';'}}
		for _, cell := range split(nil, line, separator) {
			name, unit := heading(cell)
			s.columns = append(s.columns, column{name, unit})
		}
		if s.has("time") && slices.ContainsFunc(s.columns, func(c column) bool { return c.name != "time" && c.name != "" }) {
			return s, s.checkColumns()
		}
	}
	return nil, nil
}

func (s *schedule) has(name string) bool {
	return slices.ContainsFunc(s.columns, func(c column) bool { return c.name == name })
}

func (s *schedule) checkColumns() error {
	for i, c := range s.columns {
		switch {
		case slices.Contains(ignored, c.name):
		case c.name != "time" && !slices.Contains(settings, c.name):
			return fmt.Errorf("no column is called %.40q; use %s, or call it note to have it ignored", c.name, choice.Or(settings))
		case slices.ContainsFunc(s.columns[:i], func(earlier column) bool { return earlier.name == c.name }):
			return fmt.Errorf("two columns are called %s; keep one", c.name)
		}
	}
	if !slices.ContainsFunc(settings, s.has) {
		return fmt.Errorf("no column changes anything; add %s", choice.Or(settings))
	}
	return nil
}

func (s *schedule) add(line []byte) error {
	if s.Times == nil { // the header so far may have been a title that looked like one
		if again, err := newSchedule(string(line)); again != nil {
			*s = *again
			return err
		}
	}
	if bytes.Count(line, []byte{'"'})%2 != 0 {
		return errors.New("a quote is not closed; keep each row, with its note, on one line")
	}
	s.cells = split(s.cells[:0], string(line), s.separator)
	if !slices.ContainsFunc(s.cells, func(cell string) bool { return cell != "" }) {
		return nil
	}
	if extra := len(s.cells) - len(s.columns); extra > 0 && strings.Join(s.cells[len(s.columns):], "") != "" {
		return fmt.Errorf("%d cells under %d headings; with decimal commas, separate the cells with semicolons", len(s.cells), len(s.columns))
	}
	before := s.values
	for i, c := range s.columns {
		if slices.Contains(ignored, c.name) {
			continue
		}
		if i >= len(s.cells) {
			return fmt.Errorf("the row ends before its %s; give it a cell under each heading", c.name)
		}
		if err := s.set(c, s.cells[i]); err != nil {
			return fmt.Errorf("%s %.40q: %w", c.name, s.cells[i], err)
		}
	}
	if s.Times == nil || s.values != before {
		s.store()
	}
	return nil
}

// set reads one cell. An empty one keeps the value of the row before.
func (s *schedule) set(c column, cell string) (err error) {
	if cell == "" {
		if s.Times == nil || c.name == "time" {
			return errors.New("an empty cell, with no value to keep; fill it in")
		}
		return nil
	}
	if cell, err = s.numbers.spell(cell, c.unit); err != nil {
		return err
	}
	switch c.name {
	case "time":
		err = s.setTime(cell)
	case "rate":
		s.values.rate, err = parseRate(cell)
	case "delay":
		s.values.delay, err = units.ParseDuration(cell, shaper.MaxDelay)
	case "loss":
		s.values.loss, err = units.ParseShare(cell)
	default:
		if s.values.buffer, err = shaper.ParseBufferSize(cell); s.values.buffer.FollowsFlows() {
			return errors.New("a schedule cannot follow the flows; give this size with --buffer")
		}
	}
	if errors.Is(err, units.ErrBare) {
		return fmt.Errorf("%w, or name the unit in the header, as in time (s)", err)
	}
	return err
}

func (s *schedule) setTime(cell string) error {
	at, err := units.ParseDuration(cell, maxTime)
	switch {
	case err != nil:
		return err
	case s.Times == nil && at != 0:
		return errors.New("the first row is not at the start; begin with a row at time 0")
	case s.Times != nil && at < s.last+minStep:
		return fmt.Errorf("not after the row before, at %s; make the times rise, by at least 1us", units.FormatDuration(s.last))
	}
	s.last, s.step = at, at-s.last
	return nil
}

func parseRate(cell string) (rate shaper.Rate, err error) {
	q, err := units.Split(cell)
	if err != nil {
		return 0, fmt.Errorf("%w; write a rate such as 10mbit, or 0 for an outage", err)
	}
	if rate, err = q.Rate(); err == nil && rate != 0 && (rate < units.MinRate || rate > units.MaxRate) {
		return 0, fmt.Errorf("out of range; use a rate from %v to %v, or 0 for an outage", units.MinRate, units.MaxRate)
	}
	return rate, err
}

func (s *schedule) store() {
	push(&s.Times, s.last)
	for _, c := range s.columns {
		switch c.name {
		case "rate":
			push(&s.Rates, s.values.rate)
		case "delay":
			push(&s.Delays, s.values.delay)
		case "loss":
			push(&s.Losses, s.values.loss)
		case "buffer":
			push(&s.buffers, s.values.buffer)
		}
	}
}

func (s *schedule) finish() (*Trace, error) {
	switch {
	case s.Times == nil:
		return nil, errors.New("a header and no rows; add a row at time 0")
	case s.Rates != nil && slices.Max(s.Rates) == 0:
		return nil, errors.New("every rate is 0, so nothing could ever pass; give some row a rate")
	case s.step == 0: // one row lasts for ever, at any length
		s.step = time.Second
	}
	s.Length = s.last + s.step
	s.Prepare()
	return &Trace{Schedule: &s.Schedule, Buffers: s.buffers}, s.numbers.check()
}
