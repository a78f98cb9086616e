package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/shaperd/shaperd/internal/textfile"
)

// maxFile is the size of the largest file that is read.
const maxFile = 1e9

// WriteJSON writes the whole of an experiment.
func (e *Experiment) WriteJSON(to io.Writer) error { return json.NewEncoder(to).Encode(e) }

// Read reads what [Experiment.WriteJSON] has written. For a missing file the error is [os.ErrNotExist].
func Read(path string) (*Experiment, error) {
	text, err := textfile.Read(path, maxFile)
	if errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	var e *Experiment
	if err == nil {
		e, err = parse([]byte(text))
	}
	if err != nil {
		return nil, fmt.Errorf("read the results %q: %.300w", path, err)
	}
	return e, nil
}

var errDamaged = errors.New("they are not as shaperbench writes them; move the file away")

func parse(raw []byte) (*Experiment, error) {
	var head struct{ Version int }
	if json.Unmarshal(raw, &head) == nil && head.Version > Version {
		return nil, fmt.Errorf("they are of version %d, and this shaperbench reads %d; use a newer one", head.Version, Version)
	}
	e := &Experiment{}
	if err := json.Unmarshal(raw, e); err != nil {
		return nil, fmt.Errorf("%w, so %w", err, errDamaged)
	}
	if e.Version != Version || e.Parts == nil || slices.ContainsFunc(e.Parts, damaged) {
		return nil, errDamaged
	}
	return e, nil
}

// damaged reports whether a part would lead its reader out of bounds.
func damaged(p *Part) bool {
	if p == nil || len(p.Cases) == 0 {
		return true
	}
	for _, a := range p.Axes {
		if len(a.Variables) == 0 || slices.ContainsFunc(a.Steps, func(step []string) bool { return len(step) != len(a.Variables) }) {
			return true
		}
	}
	return slices.ContainsFunc(p.Cases, func(c *Case) bool {
		return c == nil || !slices.EqualFunc(c.Steps, p.Axes, func(step int, a Axis) bool { return step >= 0 && step < len(a.Steps) }) ||
			slices.ContainsFunc(c.Runs, func(r *Run) bool {
				return r == nil || slices.ContainsFunc(r.Series, func(s Series) bool { return len(s.Values) != len(r.Seconds) })
			})
	})
}
