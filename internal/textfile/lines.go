package textfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/shaperd/shaperd/internal/units"
)

// Limits bound a text that is read line by line, after any unpacking.
type Limits struct {
	Lines          int
	Size, LineSize units.Bytes
}

// EachLine calls f with every line of a text, without its end. The text may be
// gzipped, and UTF-16 with a byte-order mark. An error starts with name and the
// number of the line. The line is valid only during the call.
func EachLine(name string, from io.Reader, limits Limits, f func(line []byte) error) error {
	number := 1
	if err := eachLine(from, limits, &number, f); err != nil {
		return fmt.Errorf("%s:%d: %w", name, number, err)
	}
	return nil
}

func eachLine(from io.Reader, limits Limits, number *int, f func(line []byte) error) (err error) {
	const cure = "%w; the file is damaged or cut short, so get it again"
	buffered := bufio.NewReaderSize(from, 64<<10)
	from = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" { // a failure comes up again below
		if from, err = gzip.NewReader(buffered); err != nil {
			return fmt.Errorf(cure, err)
		}
	}
	failing := &failureKeeper{Reader: transform.NewReader(from, unicode.BOMOverride(transform.Nop))}
	lines := bufio.NewScanner(failing)
	lines.Buffer(make([]byte, 64<<10), int(limits.LineSize)+2)
	lines.Split(func(data []byte, atEnd bool) (int, []byte, error) {
		return splitLine(data, atEnd && failing.err == nil)
	})
	for size := units.Bytes(0); lines.Scan(); *number++ {
		line := lines.Bytes()
		switch size += units.Bytes(len(line)) + 1; {
		case *number > limits.Lines, size > limits.Size:
			return fmt.Errorf("over the limit of %d lines and %v; use a part of it", limits.Lines, limits.Size)
		case bytes.IndexByte(line, 0) >= 0:
			return errNotText
		case len(line) > int(limits.LineSize):
			return tooLong(limits)
		}
		if err := f(line); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return tooLong(limits)
	}
	if failing.err != nil {
		return fmt.Errorf(cure, failing.err)
	}
	return nil
}

func tooLong(limits Limits) error {
	return fmt.Errorf("a line of over %v; put one record on each line", limits.LineSize)
}

// A failureKeeper tells a text that breaks off from one that ends, whose last
// line needs no line feed.
type failureKeeper struct {
	io.Reader
	err error
}

func (k *failureKeeper) Read(p []byte) (int, error) {
	n, err := k.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		k.err = err
	}
	return n, err
}

// splitLine ends a line at LF, CRLF or CR.
func splitLine(data []byte, atEnd bool) (advance int, line []byte, err error) {
	for i, c := range data {
		switch {
		case c > '\r':
		case c == '\r' && i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		case c == '\n', c == '\r' && (i+1 < len(data) || atEnd):
			return i + 1, data[:i], nil
		}
	}
	if atEnd && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}
