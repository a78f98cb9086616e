// Package trace reads the files that make a link vary: Mahimahi traces, and CSV
// schedules. It tells them apart by what they hold.
package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/shaperd/shaperd/internal/textfile"
	"github.com/shaperd/shaperd/shaper"
)

// Limits are those of a file, once unpacked.
var limits = textfile.Limits{Lines: 20e6, Size: 1e9, LineSize: 4096}

const (
	maxTime = 30 * 24 * time.Hour
	// maxTitle is the most lines that may come before a header.
	maxTitle = 20
)

// A Trace has either Opportunities or a Schedule.
type Trace struct {
	Opportunities *shaper.Opportunities
	Schedule      *shaper.Schedule
	// Buffers is the schedule's column of that name, which the link must resolve.
	Buffers []shaper.BufferSize
}

// Read reads a file. An error names the file, the line and the cause.
func Read(path string) (*Trace, error) {
	file, err := os.Open(path)
	if err == nil {
		defer func() { _ = file.Close() }() // it was only read
		if info, _ := file.Stat(); info != nil && info.IsDir() {
			err = &fs.PathError{Err: errors.New("it is a directory")}
		} else if info != nil && info.Size() > 2*int64(limits.Size) { // as UTF-16 can be
			return nil, fmt.Errorf("%s is larger than the limit of %v; use a part of it", path, limits.Size)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("read the trace %q: %w; name a readable file", path, errors.Unwrap(err))
	}
	return parse(path, file)
}

// Parse is [Read] for a text. The name is for errors.
func Parse(name, text string) (*Trace, error) { return parse(name, strings.NewReader(text)) }

// A format takes lines that are not blank, and then gives the trace.
type format interface {
	add(line []byte) error
	finish() (*Trace, error)
}

// A reader finds the format, and hands it the lines.
type reader struct {
	format format
	// commented is a header that stood in a comment, as some programs write it.
	commented *schedule
	// number is that of the line, and titles counts those that fitted no format.
	number, titles int
	// unfit is the mistake to report if no line does.
	unfit error
}

func parse(name string, from io.Reader) (*Trace, error) {
	var r reader
	err := textfile.EachLine(name, from, limits, r.add)
	switch {
	case r.format == nil && r.unfit != nil:
		return nil, fmt.Errorf("%s:%w", name, r.unfit)
	case err != nil:
		return nil, err
	case r.format == nil:
		return nil, fmt.Errorf("%s:%d: no data; give a Mahimahi trace, or a CSV schedule with a header", name, max(r.number, 1))
	}
	t, err := r.format.finish()
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", name, r.number, err)
	}
	return t, nil
}

func (r *reader) add(line []byte) error {
	r.number++
	line, comment := cutComment(line)
	blank := len(bytes.TrimSpace(line)) == 0
	switch {
	case !blank && r.format != nil:
		return r.format.add(line)
	case !blank:
		return r.detect(line)
	case r.format == nil && r.number <= 10*maxTitle:
		if s, err := newSchedule(string(comment)); s != nil && err == nil {
			r.commented = s
		}
	}
	return nil
}

// detect takes the lines until the format is known.
func (r *reader) detect(line []byte) error {
	_, isTimestamp := timestamp(line)
	header, err := newSchedule(string(line))
	switch {
	case isTimestamp && r.titles == 0:
		r.format = new(mahimahi)
		return r.format.add(line)
	case header != nil && err == nil:
		r.format = header
		return nil
	case header != nil: // or a title that looks like one
		r.unfit = fmt.Errorf("%d: %w", r.number, err)
	case r.commented != nil && r.unfit == nil:
		r.format = r.commented
		return r.format.add(line)
	case r.unfit == nil:
		r.unfit = fmt.Errorf("%d: %.40q is not a Mahimahi timestamp, and no header follows; "+
			"write whole milliseconds, or a header such as time,rate", r.number, bytes.TrimSpace(line))
	}
	if r.titles++; r.titles > maxTitle {
		return r.unfit
	}
	return nil
}

// push appends by doubling. append alone would copy a long column five times over.
func push[T any](column *[]T, value T) {
	if len(*column) == cap(*column) {
		*column = append(make([]T, 0, 2*len(*column)+1), *column...)
	}
	*column = append(*column, value)
}
