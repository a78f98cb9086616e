package record

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strconv"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A file takes whole records, and never keeps part of one.
type file struct {
	*os.File
	info    fs.FileInfo
	created bool

	// pending is what has yet to be written. Until the first write it starts with the header.
	pending []byte
	header  int
	events  uint64 // in pending
	size    int64

	written, lost atomic.Uint64 // events
	failure       atomic.Pointer[error]
}

// open does not yet change what the file holds, and does not wait for a pipe's reader.
// A new file that is private can be read only by whoever started shaperd.
func (f *file) open(path string, private bool) (err error) {
	const flags = os.O_WRONLY | unix.O_NONBLOCK
	mode := fs.FileMode(0o644)
	if private {
		mode = 0o600
	}
	if f.File, err = os.OpenFile(path, flags, 0); errors.Is(err, fs.ErrNotExist) {
		f.File, err = os.OpenFile(path, flags|os.O_CREATE|os.O_EXCL, mode)
		f.created = err == nil
	}
	if errors.Is(err, unix.ENXIO) {
		return errors.New("nothing reads this pipe; start its reader first")
	}
	if err != nil {
		return errors.Join(errors.Unwrap(err), errors.New("name a file that can be written"))
	}
	if user, err := strconv.Atoi(os.Getenv("SUDO_UID")); err == nil && f.created {
		_ = f.Chown(user, -1) // or else it stays root's
	}
	f.info, err = f.Stat()
	return err
}

// cut shortens a regular file to what has been written whole.
func (f *file) cut() {
	if f.info.Mode().IsRegular() {
		_ = f.Truncate(f.size) // a disk that refuses this refuses the next write too
		_, _ = f.Seek(f.size, io.SeekStart)
	}
}

// commit ends a record that stands for some events.
func (f *file) commit(events uint64) {
	if f.events += events; len(f.pending) >= 256<<10 {
		f.flush()
	}
}

func (f *file) flush() {
	if len(f.pending) == 0 {
		return
	}
	if n, err := f.Write(f.pending); err != nil {
		err = errors.Unwrap(err) // without the path
		f.failure.Store(&err)
		f.lost.Add(f.events)
		f.cut()
	} else {
		f.size, f.header = f.size+int64(n), 0
		f.written.Add(f.events)
	}
	f.pending, f.events = f.pending[:f.header], 0
}
