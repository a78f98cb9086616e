// Package record writes what becomes of each packet to a file, without ever making
// the forwarding thread wait. What the disk cannot take is counted as lost.
package record

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/shaperd/shaperd/shaper"
)

// A format appends records to a file's pending bytes, and commits each.
type format interface {
	begin(f *file, start time.Time)
	// wants runs on the forwarding thread.
	wants(e *shaper.Event) bool
	// add is also told how many events were lost since its last call.
	add(f *file, e *entry, frame []byte, lost uint64)
	// pass says that no event before a time is still to come.
	pass(f *file, at time.Duration)
}

// A Recorder keeps one file.
type Recorder struct {
	format format
	// snap is the most that is kept of a frame.
	snap int
	// lag is how late an event can be reported.
	lag   time.Duration
	since func(time.Time) time.Duration
	ring  ring
	file  file

	stop, done chan struct{} // nil before Start
}

const (
	ringEntries = 1 << 17
	ringBytes   = 64 << 20
	// closeWait is how long the last records may take.
	closeWait = 3 * time.Second
)

func open(path string, format format, snap int, lag time.Duration) (*Recorder, error) {
	r := &Recorder{format: format, snap: snap, lag: lag, since: time.Since}
	if err := r.file.open(path, snap > 0); err != nil {
		return nil, fmt.Errorf("write to %q: %w", path, err)
	}
	r.ring.entries, r.ring.frames = make([]entry, ringEntries), make([]byte, min(snap, 1)*ringBytes)
	return r, nil
}

// Path returns the file's name.
func (r *Recorder) Path() string { return r.file.Name() }

// Overwrites reports whether the recorder's file is the regular file at path.
func (r *Recorder) Overwrites(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && os.SameFile(info, r.file.info)
}

// Watcher returns what a direction of the link, 0 for up and 1 for down, must tell
// of its packets. All watchers must be called from one thread.
func (r *Recorder) Watcher(direction int) func(shaper.Event, []byte) {
	e := new(shaper.Event) // one for all calls, since it escapes
	return func(event shaper.Event, frame []byte) {
		if *e = event; r.format.wants(e) && !r.ring.push(event, direction, frame[:min(len(frame), r.snap)]) {
			r.file.lost.Add(1)
		}
	}
}

// Start replaces what the file held. Events are dated from the given time.
func (r *Recorder) Start(start time.Time) {
	r.stop, r.done = make(chan struct{}), make(chan struct{})
	go func() {
		defer close(r.done)
		r.file.cut()
		r.format.begin(&r.file, start)
		r.file.header = len(r.file.pending)
		r.write(start)
	}()
}

func (r *Recorder) write(start time.Time) {
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	var told uint64
	for running, lag := true, r.lag; running; r.file.flush() {
		select {
		case <-ticker.C:
		case <-r.stop:
			running, lag = false, 0
		}
		now := r.since(start)
		r.ring.drain(func(e *entry, frame []byte) {
			lost := r.file.lost.Load() - told
			told += lost
			r.format.add(&r.file, e, frame, lost)
		})
		r.format.pass(&r.file, now-lag)
	}
}

// Stats count events.
type Stats struct {
	Written, Lost uint64
	// Failure is the last error in writing, if there has been one.
	Failure error
}

// Stats may be called from any goroutine.
func (r *Recorder) Stats() Stats {
	s := Stats{Written: r.file.written.Load(), Lost: r.file.lost.Load()}
	if failure := r.file.failure.Load(); failure != nil {
		s.Failure = *failure
	}
	return s
}

// Close writes the last records, once the watchers have fallen silent. Before
// Start it leaves the file as it was found.
func (r *Recorder) Close() error {
	if r.stop == nil {
		if r.file.created {
			return errors.Join(r.file.Close(), os.Remove(r.Path()))
		}
		return r.file.Close()
	}
	close(r.stop)
	_ = r.file.SetWriteDeadline(time.Now().Add(closeWait)) // only a pipe has deadlines
	select {
	case <-r.done:
		return r.file.Close()
	case <-time.After(2 * closeWait):
		return fmt.Errorf("write to %q: the disk does not answer; the file lacks its last records", r.Path())
	}
}
