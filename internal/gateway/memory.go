package gateway

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/textfile"
	"github.com/shaperd/shaperd/internal/units"
	"github.com/shaperd/shaperd/shaper"
)

const (
	memoryVersion, memorySize = 1, 4096
	// memoryPeriod is how often the rates are stored, for a crash.
	memoryPeriod = 10 * time.Second
)

// A memory keeps the rates that have been found for the next start. It is guarded as the controllers are.
type memory struct {
	// path is empty if there is no place for them.
	path string
	// rates are the latest, and stored those in the file.
	rates, stored rates
	hasFailed     bool
}

// rates has each way's estimate, and then each way's best of late. One that is not known is 0.
type rates [4]shaper.Rate

const best = 2

type memoryFile struct {
	Version  int         `json:"version"`
	Up       shaper.Rate `json:"up_bps"`
	Down     shaper.Rate `json:"down_bps"`
	UpBest   shaper.Rate `json:"up_best_bps"`
	DownBest shaper.Rate `json:"down_best_bps"`
}

func readMemory(path string) (none rates, err error) {
	text, err := textfile.Read(path, memorySize)
	if err != nil {
		return none, err
	}
	var f memoryFile
	switch err := json.Unmarshal([]byte(text), &f); {
	case err != nil:
		return none, fmt.Errorf("%s: %w", path, err)
	case f.Version != memoryVersion:
		return none, fmt.Errorf("%s has version %d, where this shaperd reads %d", path, f.Version, memoryVersion)
	case min(f.Up, f.Down, f.UpBest, f.DownBest) < 0 || max(f.Up, f.Down, f.UpBest, f.DownBest) > units.MaxRate:
		return none, fmt.Errorf("%s has a rate that no link has", path)
	}
	return rates{f.Up, f.Down, f.UpBest, f.DownBest}, nil
}

// store writes the rates, unless they are within a share of those in the file.
func (m *memory) store(tolerance float64) error {
	isNear := func(way int) bool {
		return float64(max(m.rates[way]-m.stored[way], m.stored[way]-m.rates[way])) <= tolerance*float64(m.stored[way])
	}
	if m.path == "" || isNear(up) && isNear(down) {
		return nil
	}
	text, err := json.Marshal(memoryFile{memoryVersion, m.rates[up], m.rates[down], m.rates[best+up], m.rates[best+down]})
	if err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(m.path), ".rates")
	if err != nil {
		return err
	}
	_, err = file.Write(append(text, '\n'))
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), m.path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	m.stored = m.rates
	return nil
}

// recall reads what an earlier gateway has found beyond the wan port, and has ours stored from now on.
func (g *Gateway) recall() {
	if g.config.StateDirectory == "" || g.Lab != nil {
		return
	}
	m := &g.memory
	m.path = filepath.Join(g.config.StateDirectory, fmt.Sprintf("rates-%x.json", []byte(g.ports[down].Address())))
	var err error
	if m.rates, err = readMemory(m.path); err != nil && !errors.Is(err, fs.ErrNotExist) && (g.Up.finds() || g.Down.finds()) {
		g.log.Warn("the last estimate of the rates cannot be read, so they are found anew and it is replaced", zap.Error(err))
	}
	m.stored = m.rates
}

func (g *Gateway) remember(tolerance float64) {
	g.changing.Lock()
	defer g.changing.Unlock()
	err := g.memory.store(tolerance)
	if err != nil && !g.memory.hasFailed {
		g.log.Warn("the estimate of the rates cannot be stored, so a restart finds them anew; let shaperd write there", zap.Error(err))
	}
	g.memory.hasFailed = err != nil
}
