package experiment

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/shaperd/shaperd/bench/internal/report"
	"github.com/shaperd/shaperd/bench/internal/results"
	"github.com/shaperd/shaperd/bench/internal/testbed"
	"github.com/shaperd/shaperd/internal/host"
)

// Options say how experiments are run.
type Options struct {
	// Dir is where the results go. It is made if it is missing.
	Dir string
	// Resume goes on from the results that are there, and tries the invalid runs again.
	Resume bool
	// Seed, if not nil, takes the place of the scenarios' own.
	Seed *uint64
	// Load scales how much runs side by side. 1 suits most machines, and at 0 each run goes alone.
	Load float64
	// Plots also writes each plot as an SVG file.
	Plots bool
	// Progress, if not nil, is called a few times a second.
	Progress func(Progress)
}

// Progress says how far the runs have come.
type Progress struct {
	Finished, Runs int
	Elapsed, Left  time.Duration
}

// An Outcome sums up the results in the directory.
type Outcome struct {
	// Tables has the main figures of the experiments, as text.
	Tables string
	// Report is the path of the HTML.
	Report                     string
	Finished, Invalid, Planned int
}

// Run makes the runs, and stores each as it finishes. It needs root. If it fails or ctx
// ends once runs have begun, it still returns the outcome of those that are finished.
func Run(ctx context.Context, experiments []*Experiment, o Options) (*Outcome, error) {
	if err := host.Require(host.NetAdmin, host.NetRaw, host.SysAdmin); err != nil {
		return nil, err
	}
	dir, err := openDirectory(o.Dir)
	if err != nil {
		return nil, err
	}
	defer dir.close()
	all, jobs, err := dir.prepareAll(experiments, o)
	if err != nil {
		return nil, err
	}
	for _, r := range all {
		if err := dir.store(r); err != nil {
			return nil, err
		}
	}
	err = runWaves(ctx, schedule(jobs, usable(o.Load)), dir, o.Progress)
	outcome := &Outcome{Tables: report.Text(all)}
	for _, r := range all {
		finished, invalid, planned := r.Count()
		outcome.Finished, outcome.Invalid, outcome.Planned = outcome.Finished+finished, outcome.Invalid+invalid, outcome.Planned+planned
	}
	var written error
	outcome.Report, written = dir.writeReport(o.Plots)
	return outcome, errors.Join(err, written)
}

func runWaves(ctx context.Context, waves []*wave, dir *directory, show func(Progress)) error {
	// No forwarding thread may have to wait for another goroutine to yield.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	if release, err := host.StayAwake(); err == nil { // without it more runs are invalid
		defer func() { _ = release() }()
	}
	defer host.RaisePriority()()
	began, p := time.Now(), Progress{}
	for _, w := range waves {
		p.Runs += len(w.jobs)
	}
	for i, w := range waves {
		links := 0
		for _, j := range w.jobs {
			links += len(j.Links)
		}
		runtime.GOMAXPROCS(len(host.CPUs()) + links)
		done, end := make(chan error, 1), time.Now().Add(w.length())
		go func() { done <- w.run(ctx) }()
		var err error
		for waiting := true; waiting; {
			if p.Elapsed, p.Left = time.Since(began), max(time.Until(end), 0)+lengthOf(waves[i+1:]); show != nil {
				show(p)
			}
			select {
			case err = <-done:
				waiting = false
			case <-time.After(250 * time.Millisecond):
			}
		}
		var stored []*results.Experiment
		for _, j := range w.jobs {
			if !slices.Contains(stored, j.experiment) {
				stored, err = append(stored, j.experiment), errors.Join(err, dir.store(j.experiment))
			}
		}
		if p.Finished += len(w.jobs); err != nil {
			return err
		}
	}
	return nil
}

// run gives each job its run, if that finishes.
func (w *wave) run(ctx context.Context) (err error) {
	process, cpus := w.place(host.CPUs())
	if process != nil {
		release, failed := host.Confine(process)
		defer func() { err = cmp.Or(err, release()) }()
		if failed != nil {
			return failed
		}
	}
	var beds []*testbed.Testbed
	defer func() {
		closed := make([]error, len(beds))
		var closing sync.WaitGroup
		for i, bed := range beds {
			closing.Go(func() { closed[i] = bed.Close() })
		}
		closing.Wait()
		err = cmp.Or(err, cmp.Or(closed...))
	}()
	for _, j := range w.jobs {
		bed, err := testbed.New(ctx, j.Case, j.experiment.Seed+uint64(j.repeat-1), cpus)
		if err != nil {
			return cmp.Or(ctx.Err(), fmt.Errorf("%s: %w", j.experiment.Name, err))
		}
		if beds = append(beds, bed); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	runtime.GC() // now, and not in a run
	time.Sleep(settling)
	runs := make([]*results.Run, len(beds))
	var running sync.WaitGroup
	for i, bed := range beds {
		running.Go(func() { runs[i] = bed.Run() })
	}
	running.Wait()
	for i, run := range runs {
		if run != nil {
			run.Beside = len(beds) - 1
			w.jobs[i].keep(run)
		}
	}
	return ctx.Err()
}
