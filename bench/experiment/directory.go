package experiment

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/bench/internal/report"
	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/internal/config"
)

// A directory holds NAME.json and NAME.csv for each experiment, and one report of them all.
type directory struct {
	path string
	lock *os.File
}

func openDirectory(path string) (*directory, error) {
	d := &directory{path: path}
	err := makeDirectory(path)
	if err == nil {
		d.lock, err = os.Open(path)
	}
	if err != nil {
		return nil, config.Errorf("make the directory for results: %w; name another with --out", err)
	}
	if errors.Is(unix.Flock(int(d.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		d.close()
		return nil, fmt.Errorf("another shaperbench writes to %q; wait for it, as the two would spoil each other's timing", path)
	}
	return d, nil
}

func (d *directory) close() { _ = d.lock.Close() }

func makeDirectory(path string) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil
	}
	err := os.MkdirAll(path, 0o755)
	giveToUser(path)
	return err
}

// giveToUser lets whoever has called sudo own what was made for them.
func giveToUser(path string) {
	user, userErr := strconv.Atoi(os.Getenv("SUDO_UID"))
	group, groupErr := strconv.Atoi(os.Getenv("SUDO_GID"))
	if userErr == nil && groupErr == nil {
		_ = os.Lchown(path, user, group) // they can read it anyway
	}
}

// prepareAll returns the experiments' results so far, and the runs that those lack.
func (d *directory) prepareAll(experiments []*Experiment, o Options) (all []*results.Experiment, jobs []*job, err error) {
	for _, e := range experiments {
		r, err := d.prepare(e, o)
		if err != nil {
			return nil, nil, err
		}
		all, jobs = append(all, r), append(jobs, e.jobs(r)...)
	}
	return all, jobs, nil
}

// prepare returns an experiment's results so far.
func (d *directory) prepare(e *Experiment, o Options) (*results.Experiment, error) {
	path := filepath.Join(d.path, e.Name()+".json")
	earlier, err := results.Read(path)
	if errors.Is(err, os.ErrNotExist) {
		return e.outline(o.Seed), nil
	}
	if err != nil {
		return nil, config.Errorf("%w", err)
	}
	const cure = "name another directory with --out"
	if finished, _, _ := earlier.Count(); finished == 0 {
		return e.outline(o.Seed), nil
	}
	if !o.Resume {
		return nil, config.Errorf("%q has results already; add --resume to go on from them, or %s", path, cure)
	}
	outline := e.outline(cmp.Or(o.Seed, e.scenario.Seed, &earlier.Seed))
	if outline.Seed != earlier.Seed {
		return nil, config.Errorf("%q has the seed %d; use that, or %s", path, earlier.Seed, cure)
	}
	if err := adopt(outline, earlier); err != nil {
		return nil, config.Errorf("cannot resume %q: %w; %s", path, err, cure)
	}
	return outline, nil
}

func (d *directory) store(r *results.Experiment) error {
	return cmp.Or(d.write(r.Name+".json", r.WriteJSON), d.write(r.Name+".csv", r.WriteCSV))
}

// write replaces a file whole, or not at all.
func (d *directory) write(name string, contents func(io.Writer) error) (err error) {
	path := filepath.Join(d.path, name)
	var text bytes.Buffer
	if err := contents(&text); err != nil {
		return fmt.Errorf("make %q: %w", path, err)
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".part-*")
	if err == nil {
		_, err = file.Write(text.Bytes())
		giveToUser(file.Name())
		if err = cmp.Or(err, file.Chmod(0o644), file.Sync(), file.Close()); err == nil {
			err = os.Rename(file.Name(), path)
		}
		_ = os.Remove(file.Name()) // it is gone if all went well
	}
	if err != nil {
		return fmt.Errorf("write %q: %w; make room or grant access, and add --resume", path, errors.Unwrap(err))
	}
	return nil
}

// writeReport reports on every experiment in the directory. Other JSON files are left alone.
func (d *directory) writeReport(plots bool) (path string, err error) {
	entries, err := os.ReadDir(d.path)
	if err != nil {
		return "", err
	}
	var all []*results.Experiment
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".json"); ok && entry.Type().IsRegular() {
			if r, err := results.Read(filepath.Join(d.path, entry.Name())); err == nil {
				r.Name, all = name, append(all, r)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b *results.Experiment) int {
		return slices.Index(Papers(), a.Name) - slices.Index(Papers(), b.Name)
	})
	page, err := report.New(all)
	if err != nil {
		return "", err
	}
	if plots {
		err = makeDirectory(filepath.Join(d.path, "plots"))
		for _, f := range page.Figures() {
			err = cmp.Or(err, d.write(filepath.Join("plots", f.Name+".svg"), f.WriteSVG))
		}
	}
	const name = "report.html"
	return filepath.Join(d.path, name), cmp.Or(d.write(name, page.WriteHTML), err)
}
