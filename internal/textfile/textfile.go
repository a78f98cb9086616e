// Package textfile reads text as editors on any system save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/shaperd/shaperd/internal/units"
)

var errNotText = errors.New("not UTF-8, or UTF-16 with a byte-order mark; save it as UTF-8")

// Read returns the text of a file of at most limit bytes.
func Read(path string, limit units.Bytes) (_ string, err error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	raw, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err != nil {
		return "", err
	}
	if len(raw) > int(limit) {
		return "", fmt.Errorf("%s is larger than the limit of %v", path, limit)
	}
	return Decode(path, raw)
}

// Decode turns UTF-8, or UTF-16 with a byte-order mark, into UTF-8 whose lines
// end in a line feed. The name is for errors.
func Decode(name string, raw []byte) (string, error) {
	decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w; save it as UTF-8", name, err)
	}
	decoded = bytes.ReplaceAll(bytes.ReplaceAll(decoded, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	text := string(decoded)
	if i := strings.IndexFunc(text, func(r rune) bool { return r == 0 || r == utf8.RuneError }); i >= 0 {
		return "", fmt.Errorf("%s:%d: %w", name, 1+strings.Count(text[:i], "\n"), errNotText)
	}
	return text, nil
}
